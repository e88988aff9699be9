"""The texts of the links to each URL, and the pass over all links that derives them at once.

What is kept is bounded. The most important URLs get their commonest texts, counted in a sample of
their links; the others get the text of one link. Both take the first links in order of source, so
that a growing crawl changes little of what is stored.
"""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frontrank.config.patterns import matcher
from frontrank.config.ranking import DEFAULT
from frontrank.features.search import vocabulary
from frontrank.features.search.languages import ENGLISH
from frontrank.features.search.sql import links as search_links
from frontrank.features.search.sql import pages as sql
from frontrank.features.search.sql.links import IndexedLinks
from frontrank.features.search.sql.pages import Anchors, IndexState
from frontrank.features.search.sql.words import ANCHOR_FIELDS, word_index
from frontrank.features.search.words import LINE_BREAK, normalise, written_words
from frontrank.queries.recent import changed_since, ends_of
from frontrank.storage.content.listing import log_if_listed
from frontrank.storage.database import Database
from frontrank.storage.events import Kind
from frontrank.storage.ranks.generations import Array, Generation, PerRanking, latest
from frontrank.storage.ranks.graph_changes import current_cursor

_IMPORTANT_URLS = 100_000
_LINKS_SAMPLED = 1_000_000  # For all the important URLs together.
LARGEST_SAMPLE = 256
_TEXTS_KEPT = 48
_LONGEST_TEXT = 120
_PAGES_PER_STEP = 1000
_ROWS_PER_STEP = 4000
_Links = tuple[int, int, list[str]]  # A target, a side of its `Anchors`, and the links' texts.


def weighed_lines(anchors: str) -> list[tuple[int, str]]:
    """Return (weight, text) for each line.

    The weight grows by 1 each time that the links double.
    """
    return [(int(line[0]), line[1:]) for line in anchors.split("\n") if line]


async def link_texts(db: Database, ids: Iterable[int]) -> dict[int, list[str]]:
    """Return the texts of the links to each URL that has any, the commonest first."""
    found = {}
    for id, sides in (await sql.anchors_of(db, ids)).items():
        lines = sorted(weighed_lines("\n".join(sides)), key=lambda line: (-line[0], line[1]))
        found[id] = list(dict.fromkeys(text for _, text in lines))
    return found


async def deriving_anchors(
    db: Database, staff_urls: list[str] | None, most_urls: int
) -> AsyncIterator[None]:
    """Derive all link texts, step by step.

    An erasure ends the pass, which must then start again.
    """
    async with sql.updating_state(db) as state:
        if state.staff_urls != staff_urls:
            state.staff_urls = None
        state.pass_pending = state.pass_complete = False
        await search_links.clear_stale(db)
    async with db.snapshot():
        if (ranks := await latest(db, "ranks")) is None:
            return
        sample = await _Sample.of(ranks, staff_urls or [], most_urls)
    async for anchors in _all_anchors(db, sample):
        async with db.transaction():
            if _is_outdated(state, await sql.read_state(db)):
                return
            await replace_anchors(db, anchors)
        yield
    async with sql.updating_state(db) as done:
        if not _is_outdated(state, done):
            done.staff_urls, done.anchored_urls = staff_urls, most_urls
            done.pass_complete, done.erasures_in_pass = True, done.erasures


def _is_outdated(start: IndexState, now: IndexState) -> bool:
    return (start.erasures, start.staff_urls) != (now.erasures, now.staff_urls)


async def replace_anchors(db: Database, anchors: Mapping[int, Anchors]) -> None:
    """Store and index the link texts that differ from the stored ones, inside a transaction."""
    if not anchors:
        return
    stored = dict.fromkeys(anchors, Anchors()) | await sql.anchors_of(db, anchors)
    changed = {id: new for id, new in anchors.items() if new != stored[id]}
    for side, field in enumerate(ANCHOR_FIELDS):
        old = {id: _as_indexed(stored[id][side]) for id in changed if stored[id][side]}
        new = {id: _as_indexed(texts[side]) for id, texts in changed.items() if texts[side]}
        await word_index(db).remove(field, {id: old[id] for id in old if new.get(id) != old[id]})
        await word_index(db).add(field, {id: new[id] for id in new if old.get(id) != new[id]})
    await search_links.save_anchors(db, changed)
    words = written_words(["\n".join(_texts(*changed.values()))])
    await vocabulary.add_words(db, words, ENGLISH)
    former = {id: _texts(stored[id]) for id in changed if any(stored[id])}
    await vocabulary.drop_unused(db, written_words(chain(*former.values())) - words)
    reworded = [id for id in changed if id not in former or former[id] != _texts(changed[id])]
    await log_if_listed(db, Kind.RELINKED, reworded)


def _texts(*anchors: Anchors) -> set[str]:
    return {line[1:] for line in "\n".join(chain(*anchors)).split("\n") if line}


@dataclass
class _Sample:
    is_for_staff: Callable[[str], object]
    alias: NDArray[np.int32]
    important: NDArray[np.bool_]
    capacity: NDArray[np.int16]  # How many more links to each URL are wanted.

    @classmethod
    async def of(cls, ranks: Generation, staff_urls: list[str], most_urls: int) -> Self:
        """Decide how many links to take for each URL. URLs newer than the ranks come last."""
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
        important, capacity = np.zeros(len(alias), np.bool_), np.zeros(len(alias), np.int16)
        capacity[best] = 1
        capacity[first] = size
        important[first] = True
        aliased = np.array([id for id, _ in await search_links.aliases(ranks.db)], np.int64)
        alias[aliased] = await ends_of(ranks, aliased, await changed_since(ranks, wholly=True))
        alias[alias < 0] = np.flatnonzero(alias < 0)  # It leads to a URL that is dropped.
        for ids in aliased, *await search_links.unlisted(ranks.db):
            capacity[ids] = 0
        return cls(matcher(staff_urls), alias, important, capacity)

    def take(self, pages: Sequence[IndexedLinks]) -> Iterator[_Links]:
        """Return the links of these pages that are still wanted, grouped by target and side."""
        ids, urls, packed, anchors = zip(*pages, strict=True)
        texts = "\n".join(anchors).split("\n")
        linked = np.frombuffer(b"".join(packed), "<i4")
        page = np.repeat(np.arange(len(pages)), [len(blob) // 4 for blob in packed])
        links = np.flatnonzero((linked < len(self.alias)) & np.fromiter(map(bool, texts), np.bool_))
        targets = self.alias[linked[links]]
        wanted = (self.capacity[targets] > 0) & (targets != np.array(ids)[page[links]])
        order = np.flatnonzero(wanted)[np.argsort(targets[wanted], kind="stable")]
        links, targets = links[order], targets[order]
        fits = np.arange(len(targets)) - np.searchsorted(targets, targets) < self.capacity[targets]
        links, targets = links[fits], targets[fits]
        np.subtract.at(self.capacity, targets, np.int16(1))
        sides = np.array([not self.is_for_staff(url) for url in urls])[page[links]]
        starts = np.flatnonzero(np.diff(2 * targets.astype(np.int64) + sides, prepend=-1))
        chosen = [texts[link] for link in links.tolist()]
        runs = [chosen[start:end] for start, end in pairwise([*starts.tolist(), len(chosen)])]
        return zip(targets[starts].tolist(), sides[starts].tolist(), runs, strict=True)


async def _all_anchors(db: Database, sample: _Sample) -> AsyncIterator[dict[int, Anchors]]:
    """Yield every URL's link texts in batches, and empty ones for URLs that have lost theirs."""
    sampled: defaultdict[int, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    is_linked, important = np.zeros(len(sample.alias), np.bool_), sample.important.tobytes()
    texts: dict[str, str] = {}  # Most come many times, and are kept once.
    last = -1
    while pages := await search_links.linking_pages_after(db, last, _PAGES_PER_STEP):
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
    while part := list(islice(targets, _ROWS_PER_STEP)):
        yield {id: Anchors(*map(commonest, sampled.pop(id))) for id in part}
    for start in range(0, len(is_linked), 10 * _ROWS_PER_STEP):
        end = min(start + 10 * _ROWS_PER_STEP, len(is_linked))
        ids = await search_links.anchored_between(db, start, end)
        yield dict.fromkeys(ids[~is_linked[ids]].tolist(), Anchors())


def commonest(texts: list[str]) -> str:
    """Return one side of `Anchors`, given the text of each link."""
    if len(texts) < 2:  # As for most URLs.
        return f"1{texts[0][:_LONGEST_TEXT]}" if texts else ""
    kept = Counter([text[:_LONGEST_TEXT] for text in texts]).most_common(_TEXTS_KEPT)
    return "\n".join(sorted([f"{count.bit_length()}{text}" for text, count in kept], reverse=True))


def _as_indexed(anchors: str) -> str:
    """Return the texts without their weights, and sorted, so that a new weight changes nothing."""
    lines = sorted(line[1:] for line in anchors.split("\n"))
    return normalise("\n".join(lines)).replace("\n", f" {LINE_BREAK} ")
