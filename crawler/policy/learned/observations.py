"""A visit as the detectors see it, with what is new in it to its host."""

from functools import cached_property
from zlib import crc32

from lru import LRU

from frontrank.crawler.parse.fingerprints import distinct_words, title_words
from frontrank.crawler.policy.url_parts import UrlParts, UrlRole
from frontrank.storage.records import Content, Visit

_MAX_LINKS_READ = 100
_SALT_SHIFT = 12  # A sentence's hash has its length in the bits below, which a salt must keep.


def stable_hash(text: str) -> int:
    """Return a hash that is the same in every process, since evidence outlasts a run."""
    return crc32(text.encode(errors="replace"))


class ObservedPage:
    def __init__(self, visit: Visit, found_on: str | None = None) -> None:
        self.url = UrlParts(visit.url)
        self.state = visit.state
        self.content = content = visit.content
        self.title = (content and content.title) or ""
        self.title_without_numbers = title_words(visit.url, self.title)
        self.sentences = frozenset((content and content.sentences) or ())
        self.fingerprint = hash((stable_hash(self.title), self.sentences))
        self.links = content.links if content else list(filter(None, [visit.redirect_to]))
        self.found_on = found_on
        self.named_page: ObservedPage | None = None  # That page, if this URL holds its name.
        # What the host had not shown before. `SeenContent.add` fills these in.
        self.new_link_hashes: set[int] = set()
        self.new_sentences: set[int] = set()
        self.has_new_title = False

    @property
    def new_links(self) -> list[str]:
        return [link for link in self.links if hash(link) in self.new_link_hashes]

    @property
    def title_hash(self) -> int:
        return stable_hash(f"title: {self.title_without_numbers}")

    @property
    def words_of_title(self) -> set[int]:
        return set(map(stable_hash, self.title_without_numbers.split()))

    @cached_property
    def words(self) -> set[int]:
        """Return the hashes of the words in the title and the text. Numbers and ids are none."""
        content = self.content or Content()
        words = distinct_words(content.text or "") if content.words is None else content.words
        return self.words_of_title.union(map(stable_hash, words.split()))

    @cached_property
    def leads_to_a_new_page(self) -> bool:
        """Return whether a new link is to a page. Every view of a list links to further views."""
        own_names = {each.name for each in self.url.parameters}
        for link in map(UrlParts, self.new_links[:_MAX_LINKS_READ]):
            names = {each.name for each in link.parameters}
            is_elsewhere = link.without_query != self.url.without_query
            is_a_page = is_elsewhere or (len(names) == 1 and names.isdisjoint(own_names))
            if is_a_page and link.role is UrlRole.UNKNOWN and link.origin == self.url.origin:
                return True
        return False


class RecentSet:
    """A set of hashes that holds between `size` and twice as many of the latest."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._young: set[int] = set()
        self._old: set[int] = set()

    def unseen(self, hashes: set[int]) -> set[int]:
        return hashes - self._young - self._old

    def add(self, hashes: set[int]) -> set[int]:
        """Add the hashes, and return those that are new."""
        not_young = hashes - self._young
        self._young |= not_young
        new = not_young - self._old
        if len(self._young) > self._size:
            self._old, self._young = self._young, set()
        return new


class SeenContent:
    """The sentences, titles, links and pages that each host has shown lately."""

    def __init__(self) -> None:
        self._sentences = RecentSet(150_000)
        self._links_and_titles = RecentSet(150_000)
        self._fingerprints: LRU[int, int] = LRU(30_000)

    def fingerprint_of(self, url: str) -> int | None:
        """Return the fingerprint of a page that is known to work, or None."""
        return self._fingerprints.get(hash(url)) or self._fingerprints.get(hash(f"{url}/"))

    def add(self, page: ObservedPage) -> None:
        """Remember the page, and note in it what was new.

        A view that is fetched before its page must not make the page look like a repeat, so what
        only views have shown stays new for other pages.
        """
        origin, is_view = page.url.origin, page.url.role is UrlRole.VIEW
        hashes = {hash(page.url.url), *map(hash, page.links)}
        seen = self._links_and_titles
        page.new_link_hashes = seen.unseen(hashes) if is_view else seen.add(hashes)
        if not page.sentences:
            return
        # The titles of views differ in dates and version numbers.
        title = page.title_without_numbers if is_view else page.title
        page.has_new_title = bool(seen.add({hash((origin, is_view, title))}))
        salt = hash(origin) >> _SALT_SHIFT << _SALT_SHIFT
        sentences = {salt ^ each for each in page.sentences}
        if is_view:
            sentences = {each ^ (1 << _SALT_SHIFT) for each in self._sentences.unseen(sentences)}
        page.new_sentences = self._sentences.add(sentences)
        if page.url.view_segment is None:
            self._fingerprints[hash(page.url.url)] = page.fingerprint
