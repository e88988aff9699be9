"""Where a dead URL's page may be now. No hint is better than a wrong one, so ties give none."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import takewhile
from operator import eq, ne
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from frontrank.config.ranking import DEFAULT
from frontrank.crawler.urls import directory_of, origin_of
from frontrank.features.linkrot.sql import anchor_texts, pages_with_body, working_pages
from frontrank.storage.documents import documents_by_id
from frontrank.storage.generations import Array, Generation, PerRanking
from frontrank.storage.urls import ids_of

# A quick search reads the names of a small crawl's URLs, or else of the best few; and the links on
# the first step's pages.
_SMALL, _FEW, _STEP = 50_000, 10_000, 2000
_INDEX = re.compile(r"/(?:(?:index|default)\.\w+)?$", re.IGNORECASE)
_EXTENSION = re.compile(r"\.(?:[sx]?html?|php|aspx?|jsp)$", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2,}")
_AGREEMENT = 0.8  # The share of an anchor text's working links that must lead to one page.
_SAYS_NOTHING = re.compile(
    "back|click|details|download|full|go|here|home|info|information|learn|link|more|next|page"
    "|prev|previous|read|see|the|this|to|top|up|view"
)
_IN_EVERY_PROJECT = re.compile(
    "about|api|change|code|conduct|contact|getting|guide|how|install|installation|issues|known|log"
    "|manual|new|notes|of|quick|reference|release|start|started|us|user|users|whats"
)


class Lost(NamedTuple):
    url: str
    anchors: Sequence[str]
    linked_from: Sequence[str]


class Replacement(NamedTuple):
    url: str
    why: str


class _Names:
    """Where to look for a file name or a title. It is kept until the next ranks, since to read
    every page's for each question would make a short list cost as much as the crawl is large."""

    _kept: "tuple[object, _Names] | None" = None

    def __init__(self) -> None:
        self.ids: dict[str, list[int]] = defaultdict(list)
        self.directories: set[str] = set()

    @classmethod
    async def of(cls, ranks: Generation, ids: NDArray[np.int32]) -> "_Names":
        key = ranks.db.location, ranks.id, ranks.created_at
        if cls._kept is None or cls._kept[0] != key:
            names = cls()
            for start in range(0, len(ids), _STEP):
                for id, url, title in await working_pages(ranks.db, ids[start:][:_STEP].tolist()):
                    names.directories.add(directory_of(url))
                    for name in filter(None, {_file_name(url).lower(), title}):
                        names.ids[name].append(id)
            cls._kept = key, names
        return cls._kept[1]


class _Clues:
    """The working URLs that share a file name, a title or an anchor text with a lost page."""

    def __init__(self, lost: Sequence[Lost], titles: Iterable[str]) -> None:
        self.named: dict[str, list[str]] = {_file_name(page.url).lower(): [] for page in lost}
        self.titled: dict[str, list[str]] = {title: [] for title in titles}
        self.called: dict[str, Counter[str]] = defaultdict(Counter)
        self.living: set[str] = set()  # Directories that hold a working page.
        self._anchors = {text.lower() for page in lost for text in page.anchors if _words(text)}

    async def gather(self, ranks: Generation, *, thorough: bool) -> None:
        is_whole = thorough or ranks.length(Array.ALIAS) <= _SMALL
        order = await ranks.read(PerRanking.ORDER.of(DEFAULT), 0, None if is_whole else _FEW)
        ids = np.sort(order) if thorough else order  # Sorted, they are read in one sweep.
        if not thorough and len(ids) > _STEP:
            names = await _Names.of(ranks, ids[_STEP:])
            self.living |= names.directories
            alike = {id for name in (*self.named, *self.titled) for id in names.ids.get(name, ())}
            ids = np.append(ids[:_STEP], np.array(sorted(alike), np.int32))
        votes: Counter[tuple[str, int]] = Counter()
        for start in range(0, len(ids), _STEP):
            pages = await working_pages(ranks.db, ids[start : start + _STEP].tolist())
            for _, url, title in pages:
                self.living.add(directory_of(url))
                if (name := _file_name(url).lower()) in self.named:
                    self.named[name].append(url)
                if title in self.titled:
                    self.titled[title].append(url)
            if self._anchors and (thorough or start == 0):
                for _, targets, texts in await anchor_texts(ranks.db, [page[0] for page in pages]):
                    votes.update(self._votes(targets, texts.lower().split("\n")))
        ends = (await ranks.at(Array.ALIAS, [id for _, id in votes], missing=-1)).tolist()
        urls = {id: url for id, url, _ in await working_pages(ranks.db, list(set(ends)))}
        for ((text, _), count), end in zip(votes.items(), ends, strict=True):
            if end in urls:
                self.called[text][urls[end]] += count

    def _votes(self, packed: bytes, texts: list[str]) -> list[tuple[str, int]]:
        if self._anchors.isdisjoint(texts):
            return []
        links = zip(texts, np.frombuffer(packed, "<i4").tolist(), strict=True)
        return [link for link in links if link[0] in self._anchors]


async def find_replacements(
    ranks: Generation, lost: Sequence[Lost], *, thorough: bool
) -> dict[str, Replacement]:
    """By dead URL. Unless `thorough`, only the best pages of a large crawl are looked at."""
    if not lost:
        return {}
    ids = await ids_of(ranks.db, (page.url for page in lost))
    former = await documents_by_id(ranks.db, ids.values())
    hashes = [page.body_hash for page in former.values() if page.body_hash is not None]
    same_bytes = await pages_with_body(ranks.db, hashes)
    clues = _Clues(lost, (page.title for page in former.values() if page.title))
    await clues.gather(ranks, thorough=thorough)
    found: dict[str, Replacement] = {}
    for page in lost:
        was = former.get(ids[page.url])
        titled = clues.titled.get(was.title or "", []) if was else []
        guesses = {
            "same content": same_bytes.get(was.body_hash or 0) if was else None,
            "same file name": _by_name(
                page,
                clues.named[_file_name(page.url).lower()],
                directory_lives=directory_of(page.url) in clues.living,
            ),
            "same title": titled[0] if len(titled) == 1 else None,
            "same anchor text": _by_anchor(page, clues.called),
        }
        for why, url in guesses.items():
            if url and url not in page.linked_from:
                found.setdefault(page.url, Replacement(url, why))
    return found


def _by_name(lost: Lost, namesakes: list[str], *, directory_lives: bool) -> str | None:
    """The nearest. Every project has its usage.html, so one that lies elsewhere must be unique."""
    name, steps = _file_name(lost.url), _steps(lost.url)
    if not _WORD.search(name):
        return None
    # In another directory, Security.html is a class where security.html was a chapter.
    namesakes = [url for url in namesakes if _file_name(url) == name or _steps(url) == steps]
    telling = [word for word in _words(name) if not _IN_EVERY_PROJECT.fullmatch(word)]
    if len(namesakes) > 1 or len(telling) < 2:
        namesakes = [url for url in namesakes if _is_near(lost.url, url, directory_lives)]

    def likeness(url: str) -> tuple[int, ...]:
        other = _steps(url)
        shared = _in_common(steps, other) + _in_common(steps[::-1], other[::-1])
        nearness = sum(_in_common(_steps(page), other) for page in lost.linked_from[:1])
        return shared, len(set(steps) & set(other)), -abs(len(steps) - len(other)), nearness

    best = sorted(namesakes, key=likeness, reverse=True)[:2]
    return best[0] if best and (len(best) == 1 or likeness(best[0]) > likeness(best[1])) else None


def _is_near(lost: str, url: str, directory_lives: bool) -> bool:
    """Whether a directory or two were put in or taken out, or one that is now gone was renamed."""
    if origin_of(url) != origin_of(lost):
        return False
    shorter, longer = sorted((_steps(_INDEX.sub("", each))[1:-1] for each in (lost, url)), key=len)
    if len(shorter) == len(longer):
        return sum(map(ne, shorter, longer)) <= (0 if directory_lives else 1)
    rest = iter(longer)
    return len(longer) - len(shorter) <= 2 and all(step in rest for step in shorter)


def _by_anchor(lost: Lost, called: dict[str, Counter[str]]) -> str | None:
    """Where working links with the same text lead. One word is too little to go on."""
    guesses = set()
    for text in lost.anchors:
        if votes := called.get(text.lower()):
            [(url, count)] = votes.most_common(1)
            needed = 2 if origin_of(url) == origin_of(lost.url) else 3
            if count >= _AGREEMENT * votes.total() and len(_words(text)) >= needed:
                guesses.add(url)
    return guesses.pop() if len(guesses) == 1 else None


def _in_common(one: list[str], other: list[str]) -> int:
    return sum(takewhile(bool, map(eq, one, other)))


def _words(text: str) -> list[str]:
    return [word for word in _WORD.findall(text.lower()) if not _SAYS_NOTHING.fullmatch(word)]


def _steps(url: str) -> list[str]:
    return url.lower().partition("?")[0].rstrip("/").split("/")[2:]


def _file_name(url: str) -> str:
    """The last step of the path, with the query. An index page goes by its directory's name."""
    path, mark, query = url.partition("?")
    path = _INDEX.sub("", path[path.index("/", 8) :])
    return _EXTENSION.sub("", unquote(path.rpartition("/")[2])) + mark + query
