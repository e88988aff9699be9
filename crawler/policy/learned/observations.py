"""A visit as the detectors see it, with what is new in it to its host."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self
from zlib import crc32

from frontrank.crawler.parse.fingerprints import characters_in, distinct_words, title_words
from frontrank.crawler.policy.learned.memory import RecentDict, RecentSet
from frontrank.crawler.policy.url_parts import UrlParts, UrlRole
from frontrank.storage.records import Content, State, Visit

_MAX_LINKS_READ = 100
_SALT_SHIFT = 12  # A sentence's hash has its length in the bits below, which a salt must keep.


def stable_hash(text: str) -> int:
    """Return a hash that is the same in every process, since evidence outlasts a run."""
    return crc32(text.encode(errors="replace"))


@dataclass
class ObservedPage:
    url: UrlParts
    state: State
    content: Content | None
    links: list[str]  # Or the target of a redirect.
    found_on: str | None = None
    named_page: "ObservedPage | None" = None  # That page, if this URL holds its name.
    # `SeenContent.add` fills in the rest.
    new_links: list[str] = field(default_factory=list)
    has_new_title: bool = False
    new_characters: int = 0  # In sentences that the host had not shown.
    new_share: float = 0.0

    @classmethod
    def of(cls, visit: Visit, found_on: str | None = None) -> Self:
        links = visit.content.links if visit.content else list(filter(None, [visit.redirect_to]))
        return cls(UrlParts(visit.url), visit.state, visit.content, links, found_on)

    @property
    def title(self) -> str:
        return (self.content and self.content.title) or ""

    @cached_property
    def sentences(self) -> frozenset[int]:
        return frozenset((self.content and self.content.sentences) or ())

    @cached_property
    def fingerprint(self) -> int:
        """Return a hash of the title and the text."""
        return hash((stable_hash(self.title), self.sentences))

    @cached_property
    def title_without_numbers(self) -> str:
        return title_words(self.url.url, self.title)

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


class SeenContent:
    """The sentences, titles, links and pages that each host has shown lately."""

    def __init__(self) -> None:
        self._sentences = RecentSet(150_000)
        self._links_and_titles = RecentSet(150_000)
        self._fingerprints: RecentDict[int, int] = RecentDict(30_000)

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
        if new := seen.unseen(hashes) if is_view else seen.add(hashes):
            page.new_links = [link for link in page.links if hash(link) in new]
        if not page.sentences:
            return
        # The titles of views differ in dates and version numbers.
        title = page.title_without_numbers if is_view else page.title
        page.has_new_title = bool(seen.add({hash((origin, is_view, title))}))
        salt = hash(origin) >> _SALT_SHIFT << _SALT_SHIFT
        sentences = {salt ^ each for each in page.sentences}
        if is_view:
            sentences = {each ^ (1 << _SALT_SHIFT) for each in self._sentences.unseen(sentences)}
        page.new_characters = characters_in(self._sentences.add(sentences))
        page.new_share = page.new_characters / characters_in(page.sentences)
        if page.url.view_segment is None:
            self._fingerprints[hash(page.url.url)] = page.fingerprint
