"""The one computation of broken links: the table `dead_links`, and its events in the log.

The table is compared with the crawl, starting from the URLs that have changed. A job stores the
differences. Queries add those that it has yet to store, so they are current even if it never runs.
"""

import time
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from frontrank.common.batches import batched
from frontrank.common.timing import Timer
from frontrank.config.ranking import RankSettings
from frontrank.config.settings import Settings
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.service.jobs import Job
from frontrank.storage import events
from frontrank.storage.chains import Chain, follow_chains
from frontrank.storage.database import Database
from frontrank.storage.events import Event, Kind
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.packing import unpack_ids
from frontrank.storage.ranks.flows import links_into
from frontrank.storage.ranks.generations import Array, latest
from frontrank.storage.ranks.graph_changes import current_cursor, ids_changed_since
from frontrank.storage.records import BROKEN, WITH_LINKS, WORKING, Dropped, State, UrlRow
from frontrank.storage.urls import ids_in

_PAGES_AT_ONCE = 2000


class LinkFlag(IntEnum):
    """The bits of a link's `flags`, and of its events' `detail`."""

    TAKEN_OUT = 0  # How a link was fixed: this, WORKS or REDIRECTS.
    FORBIDDEN = 1
    UNSURE = 2  # It now leads to a URL that is queued or failing: neither broken nor fixed.
    WORKS = 4
    REDIRECTS = 8


class DeadLink(NamedTuple):
    page_id: int
    linked_id: int  # As the page has it.
    target_id: int  # Where its redirects end.
    flags: int
    broken_at: float


class Checkpoint(NamedTuple):
    """The moment of the crawl that the table matches."""

    seq: int = 0
    size: int = 0
    at: float | None = None  # None until the table is first filled.
    statuses: Sequence[int] = ()  # Those that counted as broken.
    version: int = 0  # Grows with every write to the table.


class _Page(NamedTuple):
    visited_at: float | None
    original_id: int | None  # The page with the same bytes that it is a duplicate of.
    links: list[int]


class DeadLinkJob(Job):
    def __init__(self, db: Database, settings: Settings) -> None:
        super().__init__(db, settings)
        self._timer = Timer(max_share=0.02, max_period=60)  # Queries do not wait for this job.

    async def step(self) -> float:
        seq = (await current_cursor(self._db)).seq
        if seq != self._timer.version and self._timer.is_due():
            self._timer.start()
            await self.finish()
            self._timer.done(seq)
        return 1.0

    async def finish(self) -> None:
        await track_links(self._db, self._settings, time.time())


async def fill_after_upgrade(db: Database) -> None:
    """Fill the table of a store that had none. The next run applies the user's settings."""
    if (await read_checkpoint(db)).at is None:
        await track_links(db, Settings(), time.time())


async def read_checkpoint(db: Database) -> Checkpoint:
    return Checkpoint(*await get_meta(db, "dead_links", ()))


async def track_links(db: Database, settings: Settings, now: float) -> None:
    """Bring the table of dead links up to date.

    No snapshot is needed: a row that changes meanwhile is past the new checkpoint, and comes again.
    """
    last, cursor = await read_checkpoint(db), await current_cursor(db)
    async for by_page, new_events in TableComparison(db, settings.rank, last, now).differences():
        async with db.transaction():
            await db.execute("DELETE FROM dead_links WHERE page_id IN (??)", list(by_page))
            links = [link for own in by_page.values() for link in own]
            await db.insert("dead_links", DeadLink._fields, links)
            if new_events:
                await events.append(db, new_events)
            stored = await read_checkpoint(db)
            await set_meta(db, "dead_links", stored._replace(version=stored.version + 1))
    statuses, version = settings.rank.penalty_statuses, (await read_checkpoint(db)).version
    if (cursor.seq, statuses) != (last.seq, list(last.statuses)):
        await set_meta(db, "dead_links", Checkpoint(*cursor, now, statuses, version))


class TableComparison:
    """One comparison. It remembers the redirects that it has followed, so it is not reused."""

    def __init__(self, db: Database, rank: RankSettings, last: Checkpoint, now: float) -> None:
        self._db, self._rank, self._last, self._now = db, rank, last, now
        self._checked: set[int] = set()
        self._chains: dict[int, Chain] = {}
        self._broken: dict[int, UrlRow] = {}  # The broken end, by each URL that leads to it.
        self._events: list[Event] = []

    async def differences(self) -> AsyncIterator[tuple[dict[int, list[DeadLink]], list[Event]]]:
        """Yield all the rows that each outdated page should have, and the events that led there.

        They come for a few thousand pages at a time, and each batch can be stored alone.
        """
        for pages in batched(sorted(await self._affected_pages()), _PAGES_AT_ONCE):
            self._events = []
            if by_page := await self._compare(pages):
                yield by_page, self._events

    async def _affected_pages(self) -> set[int]:
        """Return the pages that changed, and those that may link to or through a URL that did."""
        db, last = self._db, self._last
        if not last.seq or list(last.statuses) != self._rank.penalty_statuses:
            return set(await ids_changed_since(db, 0, None))
        pages = set(await ids_changed_since(db, last.seq, None))
        leading, step = set(pages), pages
        while step := await _aliases_of(db, State.REDIRECT, step) - leading:
            leading |= step
        # A URL that is newer than the checkpoint is linked only from pages that have changed.
        await self._find_broken({id for id in leading if id < last.size})
        listed = "SELECT page_id FROM dead_links WHERE linked_id IN (??)"
        pages.update(await db.column(listed, sorted(leading)))
        if self._broken:
            pages |= await _possible_sources(db, list(self._broken))
        return pages | await _aliases_of(db, State.DUPLICATE, pages)

    async def _find_broken(self, ids: set[int]) -> None:
        """Add to `_broken`. Most links work, and the rows of their targets are not read."""
        suspects = await self._db.column(
            "SELECT id FROM url_rows WHERE id IN (??) AND (state IN (??) OR http_status IN (??))",
            sorted(ids - self._checked),
            [State.REDIRECT, *BROKEN],
            self._rank.penalty_statuses,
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

    async def _compare(self, ids: list[int]) -> dict[int, list[DeadLink]]:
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
        outdated = {}
        for id in ids:
            page, old = pages.get(id), stored[id]
            broken = self._broken_on(page)
            if page and page.original_id is not None:  # Fixing the original fixes what they share.
                shared = set(self._broken_on(pages.get(page.original_id)).values())
                broken = {linked: end for linked, end in broken.items() if end not in shared}
            new = []
            for linked in sorted(broken.keys() | old.keys()):
                if page and linked in broken:
                    new.append(self._broken_link(id, page, linked, old.get(linked)))
                elif unsure := self._no_longer_broken(page, old[linked], broken):
                    new.append(unsure)
            if set(new) != set(old.values()):
                outdated[id] = new
        return outdated

    def _broken_on(self, page: _Page | None) -> dict[int, int]:
        """Return the id at which each of a page's broken links ends, by the id as linked."""
        return {id: self._broken[id].id for id in self._broken.keys() & page.links} if page else {}

    def _broken_link(self, id: int, page: _Page, linked: int, old: DeadLink | None) -> DeadLink:
        """Return the row that the table should have for a broken link, and log what is new."""
        end, at = self._broken[linked], self._seen_at(page, linked)
        flags = int(LinkFlag.FORBIDDEN) if end.state is State.FORBIDDEN else 0
        if old is None and self._last.at is None:  # The first filling goes by the target's history.
            at = end.broken_at or at
        new = DeadLink(id, linked, end.id, flags, old.broken_at if old else at)
        if old is None:
            self._log(new, Kind.LINK_BROKE, at)
        elif flags != old.flags & LinkFlag.FORBIDDEN:  # It moves between dead and forbidden.
            self._log(old, Kind.LINK_WITHDRAWN, at)
            self._log(new, Kind.LINK_BROKE, at)
        return new

    def _no_longer_broken(
        self, page: _Page | None, old: DeadLink, broken: dict[int, int]
    ) -> DeadLink | None:
        """Log the end of a link that is not among the `broken` ones, or return it as unsure."""
        how = None  # A link is withdrawn, and not fixed, if its page has left the crawl.
        if page and old.linked_id in page.links:
            how = _outcome(old.target_id, self._end(old.linked_id))
        elif page and old.target_id not in broken.values():
            how = LinkFlag.TAKEN_OUT
        if how is LinkFlag.UNSURE:
            return old._replace(flags=old.flags | LinkFlag.UNSURE)
        if how is None or page is None:
            self._log(old, Kind.LINK_WITHDRAWN, self._now)
        else:
            self._log(old, Kind.LINK_MENDED, self._seen_at(page, old.linked_id), how)
        return None

    def _seen_at(self, page: _Page, linked: int) -> float:
        """Return the time of the latest visit that bears on a link, since the last comparison."""
        visits = (row.visited_at for row in self._chains[linked].rows)
        return max(filter(None, [self._last.at, page.visited_at, *visits]), default=self._now)

    def _log(self, link: DeadLink, kind: Kind, at: float, how: int = 0) -> None:
        """Add an event, unless it names a forgotten URL, whose earlier events have been erased."""
        chains = map(self._chains.get, (link.page_id, link.linked_id, link.target_id))
        if any(chain and chain.rows[0].dropped == Dropped.FORGOTTEN for chain in chains):
            return
        end = None if link.target_id == link.linked_id else link.target_id
        detail = int(link.flags & LinkFlag.FORBIDDEN | how)
        broken_at = None if kind is Kind.LINK_BROKE else link.broken_at
        self._events.append(Event(link.page_id, kind, at, link.linked_id, detail, end, broken_at))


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
        id: _Page(visited_at, original, unpack_ids(links))
        for id, visited_at, original, links, state in rows
        if state in WITH_LINKS or (state == State.DUPLICATE and original is not None)
    }


async def _aliases_of(db: Database, state: State, ids: set[int]) -> set[int]:
    """Return the redirects to these URLs, or their duplicates."""
    # The concatenation makes the planner use the index of targets, and not that of states.
    sql = f"SELECT id FROM url_rows WHERE target_id IN (??) AND state || '' = '{state}'"
    return set(await db.column(sql, sorted(ids)))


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
