"""The pages that link to some URLs now. No index has that, so it is put together."""

from collections.abc import Collection, Sequence

import numpy as np

from frontrank.features.linkrot.tracking import sql as dead_links
from frontrank.queries.links import sources_of
from frontrank.queries.recent import Recent
from frontrank.storage.database import Database, Row
from frontrank.storage.generations import Array, latest
from frontrank.storage.records import State

_AS_PUBLISHED = Recent(*[np.zeros(0, np.int32)] * 3)


class PackedLinks:
    """The links of many pages in one array, since few of them are worth an object."""

    def __init__(self, pages: Sequence[Row]) -> None:
        """Each is an id and its packed targets."""
        self._ids = np.array([id for id, _ in pages], np.int64)
        self._ends = np.cumsum([len(packed) // 4 for _, packed in pages])
        self._linked = np.frombuffer(b"".join(packed for _, packed in pages), "<i4")

    def targets(self) -> list[int]:
        return list(np.unique(self._linked).tolist())

    def pages_linking_to(self, urls: Collection[int]) -> set[int]:
        links = np.flatnonzero(np.isin(self._linked, np.fromiter(urls, np.int32)))
        return set(self._ids[np.searchsorted(self._ends, links, "right")].tolist())


async def pages_linking_to(db: Database, urls: Collection[int]) -> set[int]:
    """By links as they are written. The cost follows the changes since the last publication."""
    if not urls:
        return set()
    found: set[int] = set()
    async for rows in dead_links.packed_links(db, await _candidates(db, sorted(urls))):
        found |= PackedLinks(rows).pages_linking_to(urls)
    return found


async def with_redirects_to(db: Database, urls: Collection[int]) -> set[int]:
    """These URLs, and all whose redirects lead to or through them."""
    found, step = set(urls), urls
    while step := await dead_links.folded_into(db, State.REDIRECT, step) - found:
        found.update(step)
    return found


async def _candidates(db: Database, ids: list[int]) -> set[int]:
    async with db.snapshot():
        ranks = await latest(db, "ranks")
        known = [id for id in ids if id < ranks.length(Array.ALIAS)] if ranks else []
        ends = (await ranks.at(Array.ALIAS, known)).tolist() if ranks else []
        if ranks is None or min(ends, default=0) < 0:  # Links to dropped URLs are not published.
            return await dead_links.changed_since(db, 0)
        pages = await dead_links.changed_since(db, ranks.summary["seq"])
        if known:
            for sources in await sources_of(ranks, ends, _AS_PUBLISHED):
                pages.update(sources.tolist())
            # Nor are the links of duplicates, or those that lead back to their own page.
            pages |= await dead_links.duplicates(db) | set(ends)
        return pages
