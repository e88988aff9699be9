"""Comparing the table of dead links with the crawl, starting from the URLs that have changed.

The job stores the differences. Queries add those that it has not stored yet, so their results are
current whether or not it runs.
"""

from collections import defaultdict
from collections.abc import AsyncIterator
from typing import NamedTuple

from frontrank.config.ranking import RankSettings
from frontrank.features.linkrot.sql import batches, select_ids
from frontrank.features.linkrot.tracking.sql import Checkpoint, DeadLink, LinkChanges, LinkFlag
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.storage.chains import Chain, follow_chains
from frontrank.storage.database import Database
from frontrank.storage.events import Event, Kind
from frontrank.storage.packing import unpack_ids
from frontrank.storage.ranks.flows import links_into
from frontrank.storage.ranks.generations import Array, latest
from frontrank.storage.ranks.graph_changes import ids_changed_since
from frontrank.storage.records import BROKEN, WITH_LINKS, WORKING, Dropped, State, UrlRow
from frontrank.storage.urls import ids_in


class _Page(NamedTuple):
    id: int
    visited_at: float | None
    original_id: int | None  # The page with the same bytes that it is a duplicate of.
    links: list[int]


class TableComparison:
    """One comparison. It remembers the redirects that it has followed, so it is not reused."""

    def __init__(self, db: Database, rank: RankSettings, last: Checkpoint, now: float) -> None:
        self._db, self._rank, self._last, self._now = db, rank, last, now
        self._checked: set[int] = set()
        self._chains: dict[int, Chain] = {}
        self._broken: dict[int, UrlRow] = {}  # The broken end, by each URL that leads to it.

    async def differences(self) -> AsyncIterator[LinkChanges]:
        """Yield the differences for a few thousand pages at a time. Each can be stored alone."""
        for pages in batches(await self._affected_pages()):
            yield await self._compare(pages)

    async def _affected_pages(self) -> set[int]:
        """Return the pages that changed, and those that may link to or through a URL that did."""
        db, last = self._db, self._last
        if not last.seq or list(last.statuses) != self._rank.penalty_statuses:
            return set(await ids_changed_since(db, 0, None))
        changed = set(await ids_changed_since(db, last.seq, None))
        leading, step = set(changed), changed
        while step := await _aliases_of(db, State.REDIRECT, step) - leading:
            leading |= step
        # A URL that is newer than the checkpoint is linked only from pages that have changed.
        await self._find_broken({id for id in leading if id < last.size})
        listed = "dead_links WHERE linked_id IN (??)"
        pages = changed | await select_ids(db, "page_id", listed, sorted(leading))
        if self._broken:
            pages |= await _possible_sources(db, list(self._broken))
        return pages | await _aliases_of(db, State.DUPLICATE, pages)

    async def _find_broken(self, ids: set[int]) -> None:
        """Add to `_broken`. Most links work, and the rows of their targets are not read."""
        source = "url_rows WHERE id IN (??) AND (state IN (??) OR http_status IN (??))"
        parameters = sorted(ids - self._checked), [State.REDIRECT, *BROKEN]
        suspects = await select_ids(
            self._db, "id", source, *parameters, self._rank.penalty_statuses
        )
        self._checked |= ids
        self._chains |= await follow_chains(self._db, suspects)
        for id in suspects:
            if (end := self._end(id)) and is_penalty_page(end.state, end.http_status, self._rank):
                self._broken[id] = end

    def _end(self, id: int) -> UrlRow | None:
        """Return where a link leads, or None if it does not count or goes round in a circle."""
        chain = self._chains[id]
        return chain.end if chain.is_in_graph and not chain.is_loop else None

    async def _compare(self, ids: list[int]) -> LinkChanges:
        pages = await _read_pages(self._db, ids)
        originals = {page.original_id for page in pages.values() if page.original_id is not None}
        pages |= await _read_pages(self._db, list(originals - pages.keys()))
        await self._find_broken({id for page in pages.values() for id in page.links})
        stored: dict[int, dict[int, DeadLink]] = defaultdict(dict)
        sql = f"SELECT {', '.join(DeadLink._fields)} FROM dead_links WHERE page_id IN (??)"
        for link in map(DeadLink._make, await self._db.fetch(sql, ids)):
            stored[link.page_id][link.linked_id] = link
        named = {id for links in stored.values() for link in links.values() for id in link[:3]}
        self._chains |= await follow_chains(self._db, named - self._chains.keys())
        changes = LinkChanges([], [], [])
        for id in ids:
            page = pages.get(id)
            broken = self._broken_on(page)
            if page and page.original_id is not None:  # Fixing the original fixes what they share.
                shared = {end.id for end in self._broken_on(pages.get(page.original_id)).values()}
                broken = {linked: end for linked, end in broken.items() if end.id not in shared}
            for linked in sorted(broken.keys() | stored[id].keys()):
                old = stored[id].get(linked)
                if page and linked in broken:
                    new, events = self._while_broken(page, linked, old)
                else:
                    new, events = self._no_longer_broken(page, stored[id][linked], broken)
                if new != old:
                    changes.removed.extend([old] if old else [])
                    changes.added.extend([new] if new else [])
                    changes.events.extend(e for e in events if not self._names_forgotten_url(e))
        return changes

    def _broken_on(self, page: _Page | None) -> dict[int, UrlRow]:
        return {id: self._broken[id] for id in self._broken.keys() & page.links} if page else {}

    def _while_broken(
        self, page: _Page, linked: int, old: DeadLink | None
    ) -> tuple[DeadLink | None, list[Event]]:
        """Return the row that the table should have for a broken link, and its new events."""
        end, at = self._broken[linked], self._seen_at(page, linked)
        flags = int(LinkFlag.FORBIDDEN) if end.state is State.FORBIDDEN else 0
        if old is None:
            at = (end.broken_at or at) if self._last.at is None else at
            new = DeadLink(page.id, linked, end.id, flags, at)
            return new, [_event(new, Kind.LINK_BROKE, at)]
        new = old._replace(target_id=end.id, flags=flags)
        if flags == old.flags & LinkFlag.FORBIDDEN:
            return new, []
        # It moves between the dead and the forbidden, and keeps the time when it broke.
        return new, [_event(old, Kind.LINK_WITHDRAWN, at), _event(new, Kind.LINK_BROKE, at)]

    def _no_longer_broken(
        self, page: _Page | None, old: DeadLink, broken: dict[int, UrlRow]
    ) -> tuple[DeadLink | None, list[Event]]:
        """Likewise for a stored link that is not among the page's `broken` ones."""
        how = None  # A page that has left the crawl has fixed nothing.
        if page and old.linked_id in page.links:
            how = _outcome(old.target_id, self._end(old.linked_id))
        elif page and all(end.id != old.target_id for end in broken.values()):
            how = LinkFlag.TAKEN_OUT
        if how is LinkFlag.UNSURE:
            return old._replace(flags=old.flags | LinkFlag.UNSURE), []
        if how is None or page is None:
            return None, [_event(old, Kind.LINK_WITHDRAWN, self._now)]
        return None, [_event(old, Kind.LINK_MENDED, self._seen_at(page, old.linked_id), how)]

    def _seen_at(self, page: _Page, linked: int) -> float:
        """Return the time of the latest visit that bears on a link, since the last comparison."""
        visits = (row.visited_at for row in self._chains[linked].rows)
        return max(filter(None, [self._last.at, page.visited_at, *visits]), default=self._now)

    def _names_forgotten_url(self, event: Event) -> bool:
        """Return whether the event must be left out, since its earlier ones have been erased."""
        chains = map(self._chains.get, (event.url_id, event.target_id, event.end_id or -1))
        return any(chain and chain.rows[0].dropped == Dropped.FORGOTTEN for chain in chains)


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


async def _read_pages(db: Database, ids: list[int]) -> dict[int, _Page]:
    """Return those of the pages whose links count.

    A copy's do, because its relative links may be dead in its own directory alone.
    """
    rows = await db.fetch(
        "SELECT url_rows.id, visited_at, CASE WHEN target_id IS NOT NULL THEN"
        " (SELECT first.id FROM documents AS first, documents AS copy WHERE first.id = target_id"
        " AND copy.id = url_rows.id AND first.body_hash = copy.body_hash) END, targets, state"
        " FROM url_rows JOIN out_links ON out_links.id = url_rows.id"
        " WHERE url_rows.id IN (??) AND dropped = 0",
        ids,
    )
    return {
        id: _Page(id, visited_at, original, unpack_ids(links))
        for id, visited_at, original, links, state in rows
        if state in WITH_LINKS or (state == State.DUPLICATE and original is not None)
    }


async def _aliases_of(db: Database, state: State, ids: set[int]) -> set[int]:
    """Return the redirects to these URLs, or their duplicates."""
    # The concatenation makes the planner use the index of targets, and not that of states.
    source = f"url_rows WHERE target_id IN (??) AND state || '' = '{state}'"
    return await select_ids(db, "id", source, sorted(ids)) if ids else set()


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
