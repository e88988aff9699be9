"""The texts of the links to each URL, and the pass over all links that derives them at once.

What is kept is bounded. The most important URLs get their commonest texts, counted in a sample of
their links; the others get the text of one link. Both take the first links in order of source, so
that a growing crawl changes little of what is stored.
"""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frontrank.config.patterns import matcher
from frontrank.config.ranking import DEFAULT
from frontrank.features.search.sql import links as search_links
from frontrank.features.search.sql import pages as search
from frontrank.features.search.sql.links import LinkingPage
from frontrank.features.search.sql.pages import FORMAT, LOCKED, Anchors, Progress
from frontrank.features.search.sql.words import Field, word_index
from frontrank.features.search.words import LINE_BREAK, fold
from frontrank.storage.database import Database
from frontrank.storage.events import Kind
from frontrank.storage.feed import current_cursor
from frontrank.storage.generations import Array, Generation, PerRanking, latest
from frontrank.storage.listing import log_if_listed

_IMPORTANT_URLS = 100_000
_LINKS_SAMPLED = 1_000_000  # For all the important URLs together.
LARGEST_SAMPLE = 256
_TEXTS_KEPT = 48
_LONGEST_TEXT = 120
_PAGES_A_STEP = 1000
_ROWS_A_STEP = 4000
_FIELDS = (Field.STAFF_ANCHORS, Field.OTHER_ANCHORS)
_Links = tuple[int, int, list[str]]  # A target, a side of its `Anchors`, and the links' texts.


def weighed_lines(anchors: str) -> list[tuple[int, str]]:
    """Each text, after its weight: 1 for one link, and one more each time that they double."""
    return [(int(line[0]), line[1:]) for line in anchors.split("\n") if line]


async def link_texts(db: Database, ids: Iterable[int]) -> dict[int, list[str]]:
    """The texts of the links to each URL that has any, the commonest first."""
    found = {}
    for id, sides in (await search.anchors_of(db, ids)).items():
        lines = sorted(weighed_lines("\n".join(sides)), key=lambda line: (-line[0], line[1]))
        found[id] = list(dict.fromkeys(text for _, text in lines))
    return found


def staff_test(staff_urls: list[str]) -> Callable[[LinkingPage], bool]:
    """Whether staff search may show what a page's links say."""
    fits = matcher(staff_urls)
    return lambda page: bool(staff_urls and page.state not in LOCKED and fits(page.url))


async def deriving_anchors(
    db: Database, staff_urls: list[str] | None, most_urls: int
) -> AsyncIterator[None]:
    """Derive all link texts in short steps. An erasure ends it, to be started again."""
    async with search.progressing(db) as progress:
        if progress.staff_urls != staff_urls:
            progress.staff_urls = None
        progress.anchors_of, progress.anchors_owed = None, False
        await search_links.clear_stale(db)
    async with db.snapshot():
        if (ranks := await latest(db, "ranks")) is None:
            return
        sample = await _Sample.of(ranks, staff_urls or [], most_urls)
    async for anchors in _all_anchors(db, sample):
        async with db.transaction():
            if _is_overtaken(progress, await search.read_progress(db)):
                return
            await replace_anchors(db, anchors)
        yield
    async with search.progressing(db) as done:
        if not _is_overtaken(progress, done):
            done.anchors_of, done.staff_urls, done.anchored_urls = ranks.id, staff_urls, most_urls
            done.anchors_cleared = done.erasures


def _is_overtaken(start: Progress, now: Progress) -> bool:
    return (start.erasures, start.staff_urls) != (now.erasures, now.staff_urls)


async def replace_anchors(db: Database, anchors: Mapping[int, Anchors]) -> None:
    """Write only what differs, inside a transaction."""
    if not anchors:
        return
    stored, nothing = await search.anchors_of(db, anchors), Anchors()
    beyond_ascii = [id for id, texts in stored.items() if not "".join(texts).isascii()]
    formats = dict.fromkeys(await search_links.in_former_format(db, beyond_ascii), 1)
    changed = {
        id: new for id, new in anchors.items() if new != stored.get(id, nothing) or id in formats
    }
    changed_before = changed.keys() & stored.keys()
    index = word_index(db)
    for side, field in enumerate(_FIELDS):
        old = {
            id: _words(stored[id][side], formats.get(id, FORMAT))
            for id in changed_before
            if stored[id][side]
        }
        new = {id: _words(texts[side], FORMAT) for id, texts in changed.items() if texts[side]}
        await index.remove(field, {id: text for id, text in old.items() if new.get(id) != text})
        await index.add(field, {id: text for id, text in new.items() if old.get(id) != text})
    await search_links.save_anchors(db, changed)
    reworded = [
        id for id in changed if id not in stored or _texts(stored[id]) != _texts(anchors[id])
    ]
    await log_if_listed(db, Kind.RELINKED, reworded)


def _texts(anchors: Anchors) -> set[str]:
    return {text for _, text in weighed_lines("\n".join(anchors))}


@dataclass
class _Sample:
    is_for_staff: Callable[[LinkingPage], bool]
    alias: NDArray[np.int32]
    important: NDArray[np.bool_]
    room: NDArray[np.int16]  # How many more links to each URL are wanted.

    @classmethod
    async def of(cls, ranks: Generation, staff_urls: list[str], most_urls: int) -> Self:
        """The ranks may be old, so they only choose the URLs. Newer ones come after theirs."""
        order, count = PerRanking.ORDER.of(DEFAULT), (await current_cursor(ranks.db)).size
        newer = np.arange(ranks.length(order), min(count, most_urls), dtype=np.int32)
        best = np.concatenate([await ranks.read(order, 0, most_urls), newer])
        first = best[:_IMPORTANT_URLS]
        links = await ranks.at(Array.BACKLINK_STARTS, first + 1)
        links = np.maximum(links - await ranks.at(Array.BACKLINK_STARTS, first), 0)
        size = LARGEST_SAMPLE
        while size > 1 and np.minimum(links, size).sum() > _LINKS_SAMPLED:
            size //= 2
        alias = np.arange(max(count, ranks.length(order)), dtype=np.int32)
        important, room = np.zeros(len(alias), np.bool_), np.zeros(len(alias), np.int16)
        room[best], room[first], important[first] = 1, size, True
        rows = await search_links.folded_urls(ranks.db)
        folded = np.array([row[0] for row in rows], np.int64)
        alias[folded] = [row[1] for row in rows]
        for _ in range(5):  # Each doubles the length of the chains that are followed.
            alias[folded] = alias[alias[folded]]
        for ids in folded, *await search_links.unlisted(ranks.db):
            room[ids] = 0
        return cls(staff_test(staff_urls), alias, important, room)

    def take(self, pages: Sequence[LinkingPage]) -> Iterator[_Links]:
        """The links of these pages that there is still room for, in runs that are alike."""
        ids, _, _, packed, anchors = zip(*pages, strict=True)
        texts = "\n".join(anchors).split("\n")
        linked = np.frombuffer(b"".join(packed), "<i4")
        page = np.repeat(np.arange(len(pages)), [len(blob) // 4 for blob in packed])
        links = np.flatnonzero((linked < len(self.alias)) & np.fromiter(map(bool, texts), np.bool_))
        targets = self.alias[linked[links]]
        wanted = (self.room[targets] > 0) & (targets != np.array(ids)[page[links]])
        order = np.flatnonzero(wanted)[np.argsort(targets[wanted], kind="stable")]
        links, targets = links[order], targets[order]
        fits = np.arange(len(targets)) - np.searchsorted(targets, targets) < self.room[targets]
        links, targets = links[fits], targets[fits]
        np.subtract.at(self.room, targets, np.int16(1))
        sides = ~np.array(list(map(self.is_for_staff, pages)))[page[links]]
        starts = np.flatnonzero(np.diff(2 * targets.astype(np.int64) + sides, prepend=-1))
        chosen = [texts[link] for link in links.tolist()]
        runs = [chosen[start:end] for start, end in pairwise([*starts.tolist(), len(chosen)])]
        return zip(targets[starts].tolist(), sides[starts].tolist(), runs, strict=True)


async def _all_anchors(db: Database, sample: _Sample) -> AsyncIterator[dict[int, Anchors]]:
    """Every URL's anchors, a few at a time; empty ones for the URLs that have lost theirs."""
    sampled: defaultdict[int, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    is_linked, important = np.zeros(len(sample.alias), np.bool_), sample.important.tobytes()
    texts: dict[str, str] = {}  # Most come many times, and are kept once.
    last = -1
    while pages := await search_links.linking_pages_after(db, last, _PAGES_A_STEP):
        single, last = {}, pages[-1][0]
        for target, side, run in sample.take(pages):
            if important[target]:
                sampled[target][side].extend(map(texts.setdefault, run, run))
            else:
                single[target] = Anchors("", commonest(run)) if side else Anchors(commonest(run))
        is_linked[list(single)] = True
        yield single
    is_linked[list(sampled)] = True
    targets = iter(sorted(sampled))
    while part := list(islice(targets, _ROWS_A_STEP)):
        yield {id: Anchors(*map(commonest, sampled.pop(id))) for id in part}
    for start in range(0, len(is_linked), 10 * _ROWS_A_STEP):
        end = min(start + 10 * _ROWS_A_STEP, len(is_linked))
        ids = await search_links.anchored_between(db, start, end)
        yield dict.fromkeys(ids[~is_linked[ids]].tolist(), Anchors())


def commonest(texts: list[str]) -> str:
    """One side of `Anchors`."""
    if not texts:
        return ""
    if texts.count(texts[0]) == len(texts):  # As for most URLs.
        return f"{len(texts).bit_length()}{texts[0][:_LONGEST_TEXT]}"
    counts = Counter(texts)
    if max(map(len, counts)) > _LONGEST_TEXT:
        counts = Counter([text[:_LONGEST_TEXT] for text in texts])
    kept = counts.most_common(_TEXTS_KEPT) if len(counts) > _TEXTS_KEPT else counts.items()
    return "\n".join(sorted([f"{count.bit_length()}{text}" for text, count in kept], reverse=True))


def _words(anchors: str, format: int) -> str:
    if "\n" not in anchors:  # As for most URLs.
        return fold(anchors[1:], format)
    lines = sorted([line[1:] for line in anchors.split("\n")])  # So a new weight changes nothing.
    return fold("\n".join(lines), format).replace("\n", f" {LINE_BREAK} ")
