"""The trap guard: it parks a shape of URL whose pages bring ever more URLs, and nothing else.

A page is *news* to a shape if it has a title or a word that the shape's pages have not had. That
is judged for each shape alone, so a copy of a manual in another folder is news all over again.

A URL has one narrow shape, and some wide ones for traps that spread over many narrow shapes:

    http://host/cal/2024/05?view=day    its narrow shape: http://host/cal/2024/05?view
    http://host/cal/*/*?*               any query on such a path; * is a segment with a digit
    http://host/cal/*/**                all below such a folder, and likewise http://host/cal/**

Without a query, the narrow shape is the URL's folder.
"""

import re
from collections import Counter, OrderedDict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from frontrank.crawler.parse.words import distinct_words, title_words
from frontrank.crawler.policy.memory import RecentSet
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import Content, State, Visit

NARROW_RUN = 200
WIDE_RUN = 300
# A wide shape may hold real pages beside a trap, so each piece of news buys it this many pages.
_PATIENCE_PER_NEWS = 10
_LEAST_BREEDERS = 5
_SUSPECT_RUN = 20
_SAMPLES_TO_RELEARN = 2
_WIDE_LEVELS = 3
_MAX_SHAPES = 50_000
_MAX_LEADS = 50_000
_MAX_LINKS_TRACED = 200
_SEGMENT_WITH_DIGIT = re.compile(r"/[^/\d]*+\d[^/]*+")


class Parked(NamedTuple):
    shape: str
    reason: str


@dataclass(slots=True)
class _Record:
    news: int = 0
    run: int = 0  # Pages in a row without news.
    breeders: int = 0  # Those among them that led to more of the same.


class TrapGuard:
    def __init__(
        self, parked: Mapping[str, str] | None = None, released: Iterable[str] = ()
    ) -> None:
        self._released = set(released)
        self.parked = {s: why for s, why in (parked or {}).items() if s not in self._released}
        self._parked_origins = {origin_of(shape) for shape in self.parked}
        self._unfamiliar = Counter(dict.fromkeys(self.parked, _SAMPLES_TO_RELEARN))
        self._unparked: list[str] = []
        self._records: OrderedDict[str, _Record] = OrderedDict()
        self._wording = RecentSet(150_000)
        self._links = RecentSet(150_000)
        # The shapes of the suspect page that first led to a URL, by the URL's hash.
        self._leads: OrderedDict[int, list[str]] = OrderedDict()

    def is_parked(self, url: str) -> str | None:
        """Return the reason if the URL is held back."""
        if not self.parked or origin_of(url) not in self._parked_origins:
            return None
        return self.parked.get(self.shape_of(url))

    def shape_of(self, url: str) -> str:
        """Return the released or parked shape that holds the URL, or else its narrow shape."""
        shapes = _shapes(url)
        for decided in (self._released, self.parked):
            for shape in shapes:
                if shape in decided:
                    return shape
        return shapes[0]

    def release(self, shape: str) -> None:
        """Let the shape's URLs be crawled, and never park them again."""
        self._released.add(shape)
        self.parked.pop(shape, None)

    def take_unparked(self) -> list[str]:
        """Return the parked shapes that have brought news since the last call."""
        shapes, self._unparked = self._unparked, []
        return shapes

    def observe(self, visit: Visit) -> Parked | None:
        """Learn from a URL's first visit. Return the shape that it parked, if it did."""
        content = visit.content
        if content is None and visit.state not in (State.REDIRECT, State.DEAD, State.FAILED):
            return None  # Such as a file that we do not read: nothing can be said of it.
        shapes = _shapes(visit.url)
        links = content.links if content else [visit.redirect_to] if visit.redirect_to else []
        fresh = self._links.learn({hash(visit.url), *map(hash, links)})
        led_by = self._leads.pop(hash(visit.url), [])
        if not self._released.isdisjoint(shapes):
            return None
        news = self._news_to(shapes, visit.url, content) if content else []
        for shape in news:
            self._record(shape).news += 1
        # A bare list, page after page, is worth what the pages on it are worth.
        for shape in [*news, *led_by] if len(news) == len(shapes) else news:
            self._clear(shape)
        stale = shapes[len(news) :]
        if not stale:
            return None
        found = [link for link in links if hash(link) in fresh][:_MAX_LINKS_TRACED]
        # Errors lead nowhere, so they are a trap only as the offspring of one.
        is_offspring = any(s in self.parked for s in led_by) if not links else bool(led_by)
        return self._count(stale, found, is_offspring=is_offspring)

    def _news_to(self, shapes: list[str], url: str, content: Content) -> list[str]:
        """What is news to a shape is news to the narrower ones too, so these come first."""
        title = title_words(url, content.title)
        new_title = self._wording.learn({hash((shape, title)) for shape in shapes})
        if self._unfamiliar and self._relearn(shapes, content):
            return []
        for index, shape in reversed(list(enumerate(shapes))):
            if hash((shape, title)) in new_title or self._learn_words(shape, content):
                return shapes[: index + 1]
        return []

    def _learn_words(self, shape: str, content: Content) -> bool:
        words = distinct_words(content.text or "") if content.words is None else content.words
        return bool(self._wording.learn(set(map(hash(shape).__xor__, map(hash, words.split())))))

    def _relearn(self, shapes: list[str], content: Content) -> bool:
        """After a restart any page is news, so a parked shape's first samples only teach."""
        unfamiliar = Counter(shapes) & self._unfamiliar
        if unfamiliar:
            self._unfamiliar -= unfamiliar
            for shape in shapes:
                self._learn_words(shape, content)
        return bool(unfamiliar)

    def _count(self, stale: list[str], found: list[str], *, is_offspring: bool) -> Parked | None:
        if any(shape in self.parked for shape in stale):
            self._note_leads(found, stale)
            return None
        records = [self._record(shape) for shape in stale]
        for record in records:
            record.run += 1
        if max(record.run for record in records) < _SUSPECT_RUN:
            return None
        breeds = is_offspring or any(map(self._is_suspect, found))
        self._note_leads(found, stale)
        for index, (shape, record) in enumerate(zip(stale, records, strict=True)):
            record.breeders += breeds
            if record.breeders >= _LEAST_BREEDERS and record.run >= _patience(shape, record):
                for wider in records[index + 1 :]:
                    wider.run = wider.breeders = 0  # The run is accounted for.
                return self._park(shape, record.run)
        return None

    def _is_suspect(self, url: str) -> bool:
        records = map(self._records.get, _shapes(url))
        return any(record and record.run >= _SUSPECT_RUN for record in records)

    def _note_leads(self, urls: list[str], shapes: list[str]) -> None:
        for url in urls:
            self._leads[hash(url)] = shapes
        while len(self._leads) > _MAX_LEADS:
            self._leads.popitem(last=False)

    def _park(self, shape: str, run: int) -> Parked:
        reason = f"trap guard: {run} pages in a row like {shape} had no new title or word"
        self.parked[shape] = reason
        self._parked_origins.add(origin_of(shape))
        if shape in self._unparked:
            self._unparked.remove(shape)
        return Parked(shape, reason)

    def _clear(self, shape: str) -> None:
        record = self._record(shape)
        record.run = record.breeders = 0
        if self.parked.pop(shape, None):
            self._unparked.append(shape)

    def _record(self, shape: str) -> _Record:
        record = self._records.get(shape)
        if record is None:
            record = self._records[shape] = _Record()
            if len(self._records) > _MAX_SHAPES:
                self._records.popitem(last=False)
        else:
            self._records.move_to_end(shape)
        return record


def _patience(shape: str, record: _Record) -> int:
    return max(WIDE_RUN, _PATIENCE_PER_NEWS * record.news) if shape.endswith("*") else NARROW_RUN


def _shapes(url: str) -> list[str]:
    """Return the URL's shapes, from the narrowest to the widest."""
    origin = origin_of(url)
    path, _, query = url[len(origin) :].partition("?")
    general = _SEGMENT_WITH_DIGIT.sub("/*", path)
    if query:
        names = sorted({part.partition("=")[0] for part in query.split("&") if "=" in part})
        shapes = [f"{origin}{path}?{'&'.join(names)}", f"{origin}{general}?*"]
    else:
        shapes = [origin + path[: path.rfind("/") + 1]]
    folders = general.split("/", _WIDE_LEVELS + 1)[:-1]
    for depth in range(len(folders), 1, -1):
        shapes.append(f"{origin}{'/'.join(folders[:depth])}/**")
    return shapes
