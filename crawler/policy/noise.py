"""Learning which parameters and path forms of a host bring nothing new.

After Bar-Yossef, Keidar and Schonfeld, "Do not crawl in the DUST" (2007). The crawl's own first
visits are the sample, so that learning costs no request. There are three kinds of evidence:

- Two URLs differ in one parameter, and show the same text. That finds session ids and tracking.
- The URLs of a shape bring no sentence, title or link that the host has not shown already. That
  finds sort orders, filters, old versions and feeds.
- Two paths differ in letter case alone, and show the same page.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from frontrank.crawler.parse.fingerprints import characters_in
from frontrank.crawler.parse.words import title_words
from frontrank.crawler.policy.lessons import Lessons
from frontrank.crawler.policy.memory import RecentDict, RecentSet
from frontrank.crawler.policy.shapes import ANY_CASE, Address, Hint, Parameter
from frontrank.storage.noise import Lesson, Remedy
from frontrank.storage.records import Content, Obstacle, State, Visit

HINTED_SAMPLE = 3
PLAIN_SAMPLE = 5
_RUN = {Hint.ORDER: 4, Hint.VIEW: 8}
# The share of a page's characters that must be in new sentences. An old version always has a few.
_NEWS_SHARE = {Hint.NONE: 0.1, Hint.FILTER: 0.3, Hint.ORDER: 0.3, Hint.VIEW: 0.5}
# So many new characters are news on a page of any length.
_NEWS_CHARACTERS = {Hint.NONE: 60, Hint.FILTER: 100, Hint.ORDER: 300}
_MAX_LINKS_READ = 100
_LONGEST_SHAPE = 500
_TITLES_OF_A_LIST = 2
_MAX_KEPT = 10
_UNREAD, _MISSING = 0, 1  # In place of the fingerprint of a page's text.


@dataclass(slots=True)
class _Tally:
    noise: set[int] = field(default_factory=set)  # What was distinct in each such sample.
    texts: set[int] = field(default_factory=set)
    samples: int = 0
    against: int = 0
    run: int = 0  # Samples since the last one against.
    title: str | None = None  # That of the run, and the sentences of its first sample.
    first: frozenset[int] = frozenset()
    has_plain_form: bool = False
    is_learnt: bool = False


class _Novelty(NamedTuple):
    """What a page has that its host had not shown before."""

    sentences: set[int]  # All of them.
    share: float
    characters: int
    title: bool
    links: list[str]
    leads_on: bool  # One of these links is to a page, and not to another view.


class _Sample(NamedTuple):
    hint: Hint
    text: int
    title: str | None
    novelty: _Novelty | None  # None for a file that is not read.


class NoiseLearner:
    def __init__(self, lessons: Lessons) -> None:
        self._lessons = lessons
        self._sentences, self._links = RecentSet(150_000), RecentSet(100_000)
        self._pages: RecentDict[int, int] = RecentDict(30_000)  # Fingerprints, by URL and by name.
        # By a URL less one parameter, and that one's name: its first value, and what that showed.
        self._variants: RecentDict[int, dict[str, tuple[Address, Parameter, int]]] = RecentDict(
            3000
        )
        self._spellings: RecentDict[int, tuple[int, int]] = RecentDict(30_000)
        self._tallies: RecentDict[tuple[str, str], _Tally] = RecentDict(10_000)
        self._news: list[Lesson] = []
        self._at = 0.0

    def observe(self, visit: Visit) -> list[Lesson]:
        """Learn from a URL's first visit. Return the lessons that it taught or overturned."""
        content, self._at = visit.content, visit.at
        if visit.state not in (State.FETCHED, State.DEAD):
            return []
        if content and content.obstacle is Obstacle.SHELL:
            return []
        address, title = Address(visit.url), content.title if content else None
        text = _MISSING if visit.state is State.DEAD else _fingerprint(content)
        self._compare_case(address, _MISSING if text == _MISSING else hash(title))
        novelty = self._novelty(address, content) if content and content.sentences else None
        if text != _UNREAD:
            self._compare_variants(address, text, novelty.links if novelty else [])
        if text != _MISSING:
            self._weigh(address, _Sample(address.hint, text, title, novelty))
        if novelty and not any(ending.hint is Hint.VIEW for ending in address.endings):
            self._pages[hash(visit.url)] = text
            for name in address.names:
                self._pages[hash((address.origin, name))] = text
        news, self._news = self._news, []
        return news

    def _novelty(self, address: Address, content: Content) -> _Novelty:
        salt = hash(address.origin) >> 12 << 12  # Keeps each sentence's length.
        sentences = set(map(salt.__xor__, content.sentences or ()))
        title = hash((salt, content.title and title_words(address.url, content.title)))
        if address.hint is Hint.VIEW:
            # A view that is fetched first must not make its page look like a repeat.
            fresh = self._sentences.learn(
                {each ^ 4096 for each in self._sentences.unseen(sentences)}
            )
            is_new, links = bool(self._links.learn({title})), []
        else:
            fresh, title = self._sentences.learn(sentences), hash((salt, content.title, 0))
            new = self._links.learn({title, *map(hash, content.links)})
            is_new, links = title in new, [url for url in content.links if hash(url) in new]
        share = (characters := characters_in(fresh)) / characters_in(sentences)
        is_open = share < _NEWS_SHARE[address.hint] and not is_new
        leads_on = is_open and any(
            _is_a_page(Address(url), address) for url in links[:_MAX_LINKS_READ]
        )
        return _Novelty(sentences, share, characters, is_new, links, leads_on)

    def _weigh(self, address: Address, sample: _Sample) -> None:
        """Count the visit for or against the shapes with the strongest hint that it has."""
        parameters = [each for each in address.parameters if each.hint is sample.hint]
        for each in parameters:
            works = self._works(plain := address.without([each]))
            if sample.hint is Hint.NONE:
                shape = f"{address.page}?{each.name}"
                self._count(shape, sample, hash(each.value), Remedy.STRIP, has_plain_form=works)
                if not each.may_name_a_page:
                    self._count_repeat(shape, sample)
            else:
                works = works or any(map(self._works, [address.without(parameters), address.page]))
            shape = f"{address.folder}?{each.kind}"
            page = plain if each.kind != each.name else address.page
            self._count(shape, sample, hash(page), Remedy.STRIP, has_plain_form=works)
        for shape, hint, page in address.endings:
            works = self._works(page) or hash((address.origin, page)) in self._pages
            if hint is sample.hint and (hint or works):
                self._count(shape, sample, hash(page), Remedy.HOLD, has_plain_form=works)

    def _count(
        self, shape: str, sample: _Sample, distinct: int, remedy: Remedy, *, has_plain_form: bool
    ) -> None:
        hint = sample.hint
        if self._lessons.is_settled(shape) or not (sample.novelty or hint is Hint.VIEW):
            return
        tally = self._tally("novelty", shape)
        tally.has_plain_form |= has_plain_form
        # A file that is not read is an export if its page is known.
        if (
            _is_news(hint, sample.novelty, has_plain_form=has_plain_form)
            if sample.novelty
            else not has_plain_form
        ):
            tally.against, tally.run = tally.against + 1, 0
            return
        tally.samples, tally.run = tally.samples + 1, tally.run + 1
        if hint is Hint.NONE:
            # It may name a page, so news clears it. Only the first of a kind is news by its frame.
            spare = int("*" in shape)
            kinds = _grow(tally.noise, distinct) if has_plain_form else 0
            is_noise = tally.against <= spare and kinds >= PLAIN_SAMPLE * (1 + tally.against)
        else:
            is_noise = tally.samples >= HINTED_SAMPLE * max(1, tally.against)
            # Early in a crawl, every order of a list is the first to show something.
            is_noise |= hint is not Hint.FILTER and tally.run >= _RUN[hint] and tally.has_plain_form
        if is_noise:
            found = f"{tally.samples} of {tally.samples + tally.against} brought nothing new"
            self._learn(shape, remedy if tally.has_plain_form else Remedy.HOLD, found)

    def _count_repeat(self, shape: str, sample: _Sample) -> None:
        """Windows on a timeline have one title, and known rows in ever new selections.

        Records may have one title too, but what sets them apart from one another is new.
        """
        novelty = sample.novelty
        if novelty is None or self._lessons.is_settled(shape):
            return
        tally = self._tally("repeats", shape)
        if _grow(tally.noise, hash(sample.title)) > _TITLES_OF_A_LIST:
            return  # It names pages, and only comes along to the list.
        if (
            sample.title != tally.title
            or novelty.leads_on
            or novelty.share >= _NEWS_SHARE[Hint.NONE]
        ):
            tally.title, tally.first = sample.title, frozenset()
            tally.texts.clear()
            return
        tally.first = tally.first or frozenset(novelty.sentences)
        moved = characters_in(novelty.sentences - tally.first) - novelty.characters
        is_window = moved >= 3 * max(novelty.characters, _NEWS_CHARACTERS[Hint.NONE])
        if is_window and _grow(tally.texts, sample.text) >= _MAX_KEPT:
            self._learn(shape, Remedy.HOLD, f"{_MAX_KEPT} in a row repeated one list")

    def _compare_variants(self, address: Address, text: int, new_links: list[str]) -> None:
        for other, each, shown in self._variants.pop(hash(address.url), {}).values():
            self._compare(other, each, shown, same=shown == text)
        if text == _MISSING:
            return
        for each in address.parameters:
            plain = hash(address.without([each]))
            variants = self._variants.get(plain) or {}
            first = variants.setdefault(each.name, (address, each, text))
            self._variants[plain] = variants
            known = self._pages.get(plain) or (first[2] if first[1] != each else None)
            if known:
                leads_on = any(f"{each.name}=" not in link for link in new_links)
                self._compare(address, each, text, same=known == text and not leads_on)

    def _compare(self, address: Address, parameter: Parameter, text: int, *, same: bool) -> None:
        """A choice must make no difference on several pages, and a name with several values."""
        kind, name, value = parameter.kind, parameter.name, parameter.value
        for what in {kind} if parameter.is_random else {kind, name}:
            tally = self._tally("sameness", shape := f"{address.section}?{what}")
            if not same:
                self._doubt(shape, tally)
                continue
            tally.samples += 1
            values, texts = _grow(tally.noise, hash(value)), _grow(tally.texts, text)
            if parameter.is_random:
                is_enough = texts > 1 and tally.samples >= HINTED_SAMPLE * (1 + tally.against)
            elif what == name:
                is_enough = texts >= HINTED_SAMPLE and values >= PLAIN_SAMPLE and not tally.against
            else:
                is_enough = texts >= PLAIN_SAMPLE and not tally.against
            if is_enough and not self._lessons.is_settled(shape):
                tally.is_learnt = True
                self._learn(shape, Remedy.STRIP, f"it made no difference in {tally.samples} pairs")

    def _compare_case(self, address: Address, shown: int) -> None:
        """Every known page is then fetched again in lower case, so variants must be common."""
        tally = self._tally("case", shape := address.section.lower() + ANY_CASE)
        tally.samples += 1
        key, spelling = hash(address.page.lower() + address.url[len(address.page) :]), address.name
        first = self._spellings.get(key)
        if first is None:
            self._spellings[key] = hash(spelling), shown
        elif first[1] != shown:
            self._doubt(shape, tally)
        elif first[0] != hash(spelling) and shown != _MISSING:  # Folders may ignore case alone.
            tally.noise.add(key)
            is_common = len(tally.noise) >= max(PLAIN_SAMPLE, tally.samples / 20)
            if is_common and not tally.against and not self._lessons.is_settled(shape):
                tally.is_learnt = True
                self._learn(shape, Remedy.LOWERCASE, f"{len(tally.noise)} pages had two spellings")

    def _doubt(self, shape: str, tally: _Tally) -> None:
        """The URLs that a lesson rewrites are fetched in turn, and so put it to the test."""
        tally.against += 1
        is_overturned = tally.against >= HINTED_SAMPLE and tally.is_learnt
        if is_overturned and (lesson := self._lessons.release(shape)):
            self._news.append(lesson._replace(released=1))

    def _learn(self, shape: str, remedy: Remedy, evidence: str) -> None:
        if len(shape) <= _LONGEST_SHAPE:
            self._lessons.add(lesson := Lesson(shape, remedy, evidence, self._at))
            self._news.append(lesson)

    def _works(self, url: str) -> bool:
        return hash(url) in self._pages or hash(url + "/") in self._pages

    def _tally(self, evidence: str, shape: str) -> _Tally:
        tally = self._tallies[evidence, shape] = self._tallies.get((evidence, shape)) or _Tally()
        return tally


def _fingerprint(content: Content | None) -> int:
    if not (content and content.sentences):
        return _UNREAD
    return hash((content.title, frozenset(content.sentences)))


def _is_news(hint: Hint, novelty: _Novelty, *, has_plain_form: bool) -> bool:
    if novelty.share >= _NEWS_SHARE[hint]:
        return True
    if hint is Hint.VIEW:  # Its title says "History of", and it links to more views.
        # But a short article under /info/ has no other URL, and a title of its own.
        return novelty.title and not has_plain_form
    return novelty.title or novelty.leads_on or novelty.characters >= _NEWS_CHARACTERS[hint]


def _is_a_page(link: Address, found_on: Address) -> bool:
    """Every view of a list links to further views, which are no reason to fetch it."""
    if link.hint is not Hint.NONE or link.origin != found_on.origin:
        return False
    if link.page != found_on.page:
        return True
    names = {each.name for each in link.parameters}
    return len(names) == 1 and names.isdisjoint(each.name for each in found_on.parameters)


def _grow(kept: set[int], member: int) -> int:
    if len(kept) < _MAX_KEPT:
        kept.add(member)
    return len(kept)
