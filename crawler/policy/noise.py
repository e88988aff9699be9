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

from crawler.parse.copies import characters_in
from crawler.policy.lessons import Lessons
from crawler.policy.memory import RecentDict, RecentSet
from crawler.policy.shapes import ANY_CASE, Address, Hint, Parameter
from storage.noise import Lesson, Remedy
from storage.records import Content, Obstacle, State, Visit

HINTED_SAMPLE = 3
PLAIN_SAMPLE = 5
# The share of a page's characters that must be in new sentences. An old version always has a few.
_NEWS_SHARE = {Hint.NONE: 0.1, Hint.LIST: 0.3, Hint.VIEW: 0.5}
_NEWS_CHARACTERS = 60  # Without a hint, this many are news on a page of any length.
_MAX_LINKS_READ = 100
_LONGEST_SHAPE = 500
_MAX_KEPT = 10
_UNREAD, _MISSING = 0, 1  # In place of the fingerprint of a page's text.


@dataclass(slots=True)
class _Tally:
    noise: set[int] = field(default_factory=set)  # What was distinct in each such sample.
    texts: set[int] = field(default_factory=set)
    samples: int = 0
    against: int = 0
    has_plain_form: bool = False
    is_learnt: bool = False


class _Novelty(NamedTuple):
    share: float
    characters: int
    title: bool
    links: list[str]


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
        address = Address(visit.url)
        text = _MISSING if visit.state is State.DEAD else _fingerprint(content)
        self._compare_case(
            address, _MISSING if text == _MISSING else hash(content and content.title)
        )
        novelty = self._novelty(address, content) if content and content.sentences else None
        if text != _UNREAD:
            self._compare_variants(address, text, novelty.links if novelty else [])
        if text != _MISSING:
            self._weigh(address, novelty)
        if novelty and not any(ending.hint is Hint.VIEW for ending in address.endings()):
            self._pages[hash(visit.url)] = self._pages[hash((address.origin, address.name))] = text
        news, self._news = self._news, []
        return news

    def _novelty(self, address: Address, content: Content) -> _Novelty:
        salt = hash(address.origin) >> 12 << 12  # Keeps each sentence's length.
        sentences = set(map(salt.__xor__, content.sentences or ()))
        title = hash((salt, content.title))
        if _strongest_hint(address) is Hint.VIEW:
            # A view that is fetched first must not make its page look like a repeat.
            unseen = self._sentences.unseen(sentences)
            fresh = self._sentences.learn({each ^ 4096 for each in unseen})
            return _Novelty(characters_in(fresh) / characters_in(sentences), 0, False, [])
        characters = characters_in(self._sentences.learn(sentences))
        new = self._links.learn({title, *map(hash, content.links)})
        links = [url for url in content.links if hash(url) in new] if new else []
        return _Novelty(characters / characters_in(sentences), characters, title in new, links)

    def _weigh(self, address: Address, novelty: _Novelty | None) -> None:
        """Count the visit for or against the shapes with the strongest hint that it has."""
        hint = _strongest_hint(address)
        parameters = [each for each in address.parameters if each.hint is hint]
        endings = [each for each in address.endings() if each.hint is hint]
        if not parameters and not endings:
            return
        is_news = novelty and _is_news(address, hint, novelty)
        for each in parameters:
            works = self._works(address.without([each]))
            shapes = {f"{address.folder}?{each.kind}": hash(address.page)}
            if hint is Hint.NONE:
                shapes[f"{address.page}?{each.name}"] = hash(each.value)
            else:
                works = works or self._works(address.without(parameters))
            for shape, distinct in shapes.items():
                self._count(shape, hint, distinct, is_news, has_plain_form=works, strips=True)
        for ending in endings:
            works = self._works(ending.page) or hash((address.origin, ending.page)) in self._pages
            self._count(ending.shape, hint, hash(ending.page), is_news, has_plain_form=works)

    def _count(
        self,
        shape: str,
        hint: Hint,
        distinct: int,
        is_news: bool | None,
        *,
        has_plain_form: bool,
        strips: bool = False,
    ) -> None:
        if is_news is None:  # A file that is not read: an export if its page is known.
            if hint is not Hint.VIEW:
                return
            is_news = not has_plain_form
        if not (is_news or has_plain_form or hint) or self._lessons.is_settled(shape):
            return
        tally = self._tally("novelty", shape)
        tally.has_plain_form |= has_plain_form
        if is_news:
            tally.against += 1
            return
        tally.samples += 1
        if hint is not Hint.NONE:
            is_noise = tally.samples >= HINTED_SAMPLE * max(1, tally.against)
        else:  # It may name a page, so one piece of news clears it for good.
            is_noise = not tally.against and _grow(tally.noise, distinct) >= PLAIN_SAMPLE
        if is_noise:
            remedy = Remedy.STRIP if strips and tally.has_plain_form else Remedy.HOLD
            found = f"{tally.samples} of {tally.samples + tally.against} brought nothing new"
            self._learn(shape, remedy, found)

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


def _strongest_hint(address: Address) -> Hint:
    hints = [each.hint for each in address.parameters] + [each.hint for each in address.endings()]
    return max(hints, default=Hint.NONE)


def _is_news(address: Address, hint: Hint, novelty: _Novelty) -> bool:
    if novelty.share >= _NEWS_SHARE[hint] or novelty.title:
        return True
    if hint is Hint.NONE and novelty.characters >= _NEWS_CHARACTERS:
        return True
    return any(_is_a_page(Address(url), address) for url in novelty.links[:_MAX_LINKS_READ])


def _is_a_page(link: Address, found_on: Address) -> bool:
    """Every view of a list links to further views, which are no reason to fetch it."""
    if _strongest_hint(link) is not Hint.NONE or link.origin != found_on.origin:
        return False
    if link.page != found_on.page:
        return True
    names = {each.name for each in link.parameters}
    return bool(names - {each.name for each in found_on.parameters})


def _grow(kept: set[int], member: int) -> int:
    if len(kept) < _MAX_KEPT:
        kept.add(member)
    return len(kept)
