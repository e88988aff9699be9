"""The part of the index that one searcher sees. Everything that is matched or shown goes by it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from frontrank.common.batches import batched
from frontrank.config.patterns import matcher
from frontrank.config.settings import Settings
from frontrank.features.search.tables import Ids, anchors_of, read_state, weighed_lines
from frontrank.features.search.word_index import ANCHOR_FIELDS, Field, word_index
from frontrank.features.search.words import Phrase
from frontrank.storage.database import Database
from frontrank.storage.records import State
from frontrank.storage.urls import ids_in, urls_by_id

Mask = NDArray[np.bool_]
NO_IDS = np.zeros(0, np.int64)


class UrlMatchCache:
    """Remembers which URLs fit some patterns, which it can since an id's URL never changes."""

    def __init__(self, patterns: tuple[str, ...]) -> None:
        self._fits = matcher(patterns)
        self._results = np.zeros(0, np.int8)  # 1 if it fits, -1 if not, 0 if not yet known.

    async def passes(self, db: Database, ids: Ids) -> Mask:
        if (missing := ids.max(initial=-1) + 1 - len(self._results)) > 0:
            self._results = np.pad(self._results, (0, missing))
        for unknown in batched(ids[self._results[ids] == 0].tolist(), 20_000):
            urls = await urls_by_id(db, unknown)
            self._results[list(urls)] = [1 if self._fits(url) else -1 for url in urls.values()]
        passing: Mask = self._results[ids] > 0
        return passing


class IndexCache:
    """What queries need to know of every match, kept in memory for each connection."""

    def __init__(self) -> None:
        self.url_matches = lru_cache(maxsize=16)(UrlMatchCache)
        self._lengths, self._languages = np.zeros(1, np.int32), np.zeros(1, np.int8)
        self._average_length = 1.0
        self._edits = 0

    async def update(self, db: Database, edits: int) -> None:
        """Read the lengths and languages of the pages that were indexed since the last call."""
        if edits <= self._edits:
            return
        column = f"(id * {1 << 32} + length * 64 + language)"  # One number is quicker to fetch.
        packed = await db.integers(column, "search_pages WHERE edit > ?", self._edits)
        ids = packed >> 32
        # The last element stays 0, for all the ids beyond it.
        if (missing := ids.max(initial=0) + 2 - len(self._lengths)) > 0:
            self._lengths = np.pad(self._lengths, (0, missing))
            self._languages = np.pad(self._languages, (0, missing))
        self._lengths[ids], self._languages[ids] = (packed & 0xFFFFFFFF) >> 6, packed & 63
        self._average_length = float(self._lengths.sum() / max(np.count_nonzero(self._lengths), 1))
        self._edits = edits

    def relative_lengths(self, ids: Ids) -> NDArray[np.float64]:
        """Return each text's length over the average, and 1 where it is not known."""
        lengths = self._lengths.take(ids, mode="clip")
        return np.where(lengths > 0, lengths / (self._average_length or 1), 1.0)

    def in_languages(self, ids: Ids, bits: int) -> Ids:
        return ids[bits >> self._languages.take(ids, mode="clip").astype(np.int64) & 1 > 0]


_CACHES: WeakKeyDictionary[Database, IndexCache] = WeakKeyDictionary()


@dataclass
class IndexView:
    db: Database
    cache: IndexCache
    fields: list[Field]
    within: Sequence[str] | None
    shows_text: bool
    hidden: Ids
    originals: dict[int, int]  # Of the copies that stand in for them.

    async def having(self, field: Field, phrases: Sequence[Phrase]) -> list[Ids]:
        """Return, for each phrase, the visible URLs that have it in the field."""
        found = await word_index(self.db).having_each(field, phrases)
        if self.originals and field in ANCHOR_FIELDS:
            copies, originals = np.array(list(self.originals.items())).T
            found = [np.concatenate([ids, copies[among(originals, ids)]]) for ids in found]
        return [await self.visible(ids) for ids in found]

    async def having_anywhere(self, phrases: Sequence[Phrase]) -> list[Ids]:
        by_field = [await self.having(field, phrases) for field in self.fields]
        return list(map(union, zip(*by_field, strict=True)))

    async def visible(self, ids: Ids) -> Ids:
        if len(self.hidden) and len(ids):
            ids = ids[~among(ids, self.hidden)]
        return ids if self.within is None else ids[await self.fitting(self.within, ids)]

    async def fitting(self, patterns: Sequence[str], ids: Ids) -> Mask:
        return await self.cache.url_matches(tuple(patterns)).passes(self.db, ids)

    def ranked_as(self, ids: Ids) -> Ids:
        """Replace each copy by its original, whose links and rank it has."""
        if not self.originals:
            return ids
        return np.array([self.originals.get(id, id) for id in ids.tolist()], np.int64)

    async def link_texts(self, ids: Sequence[int]) -> dict[int, list[tuple[int, str]]]:
        """Return the weights and texts of the visible links to each URL."""
        linked = {id: self.originals.get(id, id) for id in ids}
        anchors = await anchors_of(self.db, linked.values())
        sides = [side for side, field in enumerate(ANCHOR_FIELDS) if field in self.fields]
        return {
            id: [line for side in sides for line in weighed_lines(anchors[target][side])]
            for id, target in linked.items()
        }


async def view_of(
    db: Database,
    settings: Settings,
    within: Sequence[str] | None = None,
    *,
    titles_only: bool = False,
) -> IndexView:
    """Return the whole index, or with `within` the pages that fit those patterns and are open."""
    state, cache = await read_state(db), _CACHES.setdefault(db, IndexCache())
    await cache.update(db, state.edits)
    fields = [Field.TITLE]
    if not titles_only:
        fields += [Field.PATH, Field.TEXT] if settings.content.full_text else [Field.PATH]
        if within is None:
            fields += ANCHOR_FIELDS
        elif state.staff_urls == list(within):
            fields += [Field.STAFF_ANCHORS]
    view = IndexView(db, cache, fields, within, settings.content.full_text, NO_IDS, {})
    copies = await db.mapping("SELECT id, copy_of FROM search_pages WHERE copy_of IS NOT NULL")
    if within is not None:
        locked = await ids_in(db, State.LOGIN, None) + await ids_in(db, State.FORBIDDEN, None)
        view.hidden = np.array(locked, np.int64)
        shown = await view.visible(np.array(sorted({*copies, *copies.values()}), np.int64))
        seen = set(shown.tolist())
        firsts = {copies[id]: id for id in sorted(seen & copies.keys(), reverse=True)}
        view.originals = {copy: id for id, copy in firsts.items() if id not in seen}
    unneeded = np.array(list(copies.keys() - view.originals.keys()), np.int64)
    view.hidden = np.concatenate([view.hidden, unneeded])
    return view


def among(ids: Ids, *others: Ids) -> Mask:
    """Return which of the ids are in any of the other arrays. It is quicker than `np.isin`."""
    marks = np.zeros(max(part.max(initial=0) for part in (ids, *others)) + 1, np.bool_)
    for part in others:
        marks[part] = True
    return marks[ids]


def union(parts: Iterable[Ids]) -> Ids:
    """Return the distinct ids in rising order."""
    ids = np.concatenate([NO_IDS, *parts])
    marks = np.zeros(ids.max(initial=0) + 1, np.bool_)
    marks[ids] = True
    return np.flatnonzero(marks)
