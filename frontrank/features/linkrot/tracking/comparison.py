"""Comparing the table of dead links with the crawl, starting from the URLs that have changed.

The job stores the differences. Queries add those that it has not stored yet, so their results are
current whether or not it runs.
"""

from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Iterable, Iterator

import numpy as np

from frontrank.config.ranking import RankSettings
from frontrank.features.linkrot.sql import batches
from frontrank.features.linkrot.tracking import sql
from frontrank.features.linkrot.tracking.sql import (
    Checkpoint,
    DeadLink,
    LinkChanges,
    LinkFlag,
    LinkingPage,
)
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.storage.chains import Chain, follow_chains
from frontrank.storage.database import Database
from frontrank.storage.events import Event, Kind
from frontrank.storage.packing import unpack_ids
from frontrank.storage.ranks.flows import links_into
from frontrank.storage.ranks.generations import Array, latest
from frontrank.storage.ranks.graph_changes import ids_changed_since
from frontrank.storage.records import WORKING, Dropped, State, UrlRow
from frontrank.storage.urls import ids_in

_PAGES_AT_ONCE = 2000
_TAKEN_OUT = 0  # In place of LinkFlag.WORKS or LinkFlag.REDIRECTS.


class TableComparison:
    """One comparison. It remembers the redirects that it has followed, so it is not reused."""

    def __init__(self, db: Database, rank: RankSettings, last: Checkpoint, now: float) -> None:
        self._db = db
        self._rank = rank
        self._now = now
        # If other statuses count as broken now, every page is compared.
        self._last = (
            last if list(last.statuses) == rank.penalty_statuses else Checkpoint(at=last.at)
        )
        self._checked: set[int] = set()
        self._chains: dict[int, Chain] = {}
        self._broken: dict[int, UrlRow] = {}  # The broken end, by each URL that leads to it.

    async def differences(self) -> AsyncIterator[LinkChanges]:
        """Yield the differences for a few thousand pages at a time. Each can be stored alone."""
        for pages in batches(sorted(await self._affected_pages()), _PAGES_AT_ONCE):
            yield await self._compare(pages)

    async def _affected_pages(self) -> set[int]:
        """Return the pages that changed, and those with a link to or through a URL that did."""
        db, last = self._db, self._last
        changed = set(await ids_changed_since(db, last.seq, None))
        if not last.seq:
            return changed
        leading, step = set(changed), changed
        while step := await sql.aliases_of(db, State.REDIRECT, step) - leading:
            leading |= step
        # A URL that is newer than the checkpoint is linked only from pages that have changed.
        await self._find_broken(id for id in leading if id < last.size)
        pages = changed | await sql.pages_listed_with(db, leading)
        if self._broken:
            for part in batches(sorted(await _possible_sources(db, list(self._broken)))):
                pages |= _linking_to((await sql.linking_pages(db, part)).values(), self._broken)
        return pages | await sql.aliases_of(db, State.DUPLICATE, pages)

    async def _find_broken(self, ids: Iterable[int]) -> None:
        """Add to `_broken`. Most links work, and the rows of their targets are not read."""
        unchecked = set(ids) - self._checked
        self._checked |= unchecked
        suspects = await sql.possibly_broken(self._db, unchecked, self._rank.penalty_statuses)
        self._chains |= await follow_chains(self._db, suspects)
        for id in suspects:
            if (end := self._end(id)) and is_penalty_page(end.state, end.http_status, self._rank):
                self._broken[id] = end

    def _end(self, id: int) -> UrlRow | None:
        """Return where a link leads, or None if it does not count or goes round in a circle."""
        chain = self._chains[id]
        return chain.end if chain.is_in_graph and not chain.is_loop else None

    async def _compare(self, ids: list[int]) -> LinkChanges:
        pages = await sql.linking_pages(self._db, ids)
        originals = {page.original_id for page in pages.values() if page.original_id is not None}
        pages |= await sql.linking_pages(self._db, list(originals - pages.keys()))
        linked = np.frombuffer(b"".join(page.links for page in pages.values()), "<i4")
        await self._find_broken(np.unique(linked).tolist())
        stored: dict[int, dict[int, DeadLink]] = defaultdict(dict)
        for link in await sql.links_on(self._db, ids):
            stored[link.page_id][link.linked_id] = link
        named = {id for links in stored.values() for link in links.values() for id in link[:3]}
        self._chains |= await follow_chains(self._db, named - self._chains.keys())
        difference = LinkChanges([], [], [])
        affected = _linking_to(pages.values(), self._broken) | stored.keys()
        for id in sorted(affected.intersection(ids)):
            page = pages.get(id)
            broken = self._broken_on(page)
            if page and page.original_id is not None:  # Fixing the original fixes what they share.
                shared = {end.id for end in self._broken_on(pages.get(page.original_id)).values()}
                broken = {linked: end for linked, end in broken.items() if end.id not in shared}
            for linked_id in sorted(broken.keys() | stored[id].keys()):
                old = stored[id].get(linked_id)
                new, events = self._next_state(page, broken, linked_id, old)
                if new != old:
                    difference.removed.extend([old] if old else [])
                    difference.added.extend([new] if new else [])
                    difference.events.extend(self._without_forgotten(events))
        return difference

    def _broken_on(self, page: LinkingPage | None) -> dict[int, UrlRow]:
        links = unpack_ids(page.links) if page else []
        return {id: self._broken[id] for id in self._broken.keys() & links}

    def _next_state(
        self, page: LinkingPage | None, broken: dict[int, UrlRow], linked: int, old: DeadLink | None
    ) -> tuple[DeadLink | None, list[Event]]:
        """Return the row that the table should have for one link, and the events that led to it."""
        if page and (end := broken.get(linked)):
            flags = int(LinkFlag.FORBIDDEN) if end.state is State.FORBIDDEN else 0
            at = self._seen_at(page, linked)
            if old is None:
                at = (end.broken_at or at) if self._last.at is None else at
                new = DeadLink(page.id, linked, end.id, flags, at)
                return new, [_event(new, Kind.LINK_BROKE, at)]
            new = old._replace(target_id=end.id, flags=flags)
            if flags == old.flags & LinkFlag.FORBIDDEN:
                return new, []
            # It moves between the dead and the forbidden, and keeps the time when it broke.
            return new, [_event(old, Kind.LINK_WITHDRAWN, at), _event(new, Kind.LINK_BROKE, at)]
        assert old
        how: int | None = None  # A page that has left the crawl has fixed nothing.
        if page and linked in unpack_ids(page.links):
            how = _outcome(old.target_id, self._end(linked))
        elif page and all(end.id != old.target_id for end in broken.values()):
            how = _TAKEN_OUT
        if how == LinkFlag.UNSURE:
            return old._replace(flags=old.flags | LinkFlag.UNSURE), []
        if how is None or page is None:
            return None, [_event(old, Kind.LINK_WITHDRAWN, self._now)]
        return None, [_event(old, Kind.LINK_MENDED, self._seen_at(page, linked), how)]

    def _seen_at(self, page: LinkingPage, linked: int) -> float:
        """Return the time of the latest visit that bears on a link, since the last comparison."""
        visits = (row.visited_at for row in self._chains[linked].rows)
        return max(filter(None, [self._last.at, page.visited_at, *visits]), default=self._now)

    def _without_forgotten(self, events: list[Event]) -> Iterator[Event]:
        """Leave out events that name a forgotten URL, whose earlier events have been erased."""
        for event in events:
            chains = map(self._chains.get, (event.url_id, event.target_id, event.end_id or -1))
            if not any(chain and chain.rows[0].dropped == Dropped.FORGOTTEN for chain in chains):
                yield event


def _outcome(old_target: int, end: UrlRow | None) -> LinkFlag | None:
    """Say what became of a link that is still on its page, and is no longer broken.

    Return None if no crawl will tell whether it works, as with a sign-in or an unchecked host.
    """
    if end is None:
        return None
    responds = end.state is State.EXTERNAL and 200 <= (end.http_status or 0) < 400
    if end.state in WORKING or responds:
        return LinkFlag.WORKS if end.id == old_target else LinkFlag.REDIRECTS
    return LinkFlag.UNSURE if end.state in (State.QUEUED, State.FAILED) else None


def _event(link: DeadLink, kind: Kind, at: float, how: int = 0) -> Event:
    end = None if link.target_id == link.linked_id else link.target_id
    detail = int(link.flags & LinkFlag.FORBIDDEN | how)
    broken_at = None if kind is Kind.LINK_BROKE else link.broken_at
    return Event(link.page_id, kind, at, link.linked_id, detail, end, broken_at)


def _linking_to(pages: Collection[LinkingPage], urls: Collection[int]) -> set[int]:
    """Return the ids of those pages that link to one of the URLs."""
    linked = np.frombuffer(b"".join(page.links for page in pages), "<i4")
    sources = np.repeat([page.id for page in pages], [len(page.links) // 4 for page in pages] or 0)
    return set(sources[np.isin(linked, list(urls))].tolist())


async def _possible_sources(db: Database, urls: list[int]) -> set[int]:
    """Return the pages that may link to the URLs: the published, and all that changed since."""
    async with db.snapshot():
        ranks = await latest(db, "ranks")
        known = [id for id in urls if ranks and id < ranks.length(Array.ALIAS)]
        ends = (await ranks.at(Array.ALIAS, known)).tolist() if ranks else []
        if ranks is None or min(ends, default=0) < 0:  # Links to dropped URLs are not published.
            return set(await ids_changed_since(db, 0, None))
        pages = set(await ids_changed_since(db, ranks.summary["seq"], None))
        for links in await links_into(ranks, "default", ends):
            pages.update(links.nodes.tolist())
        # Nor are the links of duplicates, or those that lead back to their own page.
        return pages.union(ends, await ids_in(db, State.DUPLICATE, None))
