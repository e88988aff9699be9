"""How the table of dead links differs from the crawl, found from the rows that have changed.

A job stores the differences. Readers add those that it has not stored yet, so their answers are
current whether or not it runs.
"""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterator

from frontrank.config.ranking import RankSettings
from frontrank.features.linkrot.tracking import sql as dead_links
from frontrank.features.linkrot.tracking.chains import Chains
from frontrank.features.linkrot.tracking.fates import (
    TAKEN_OUT,
    broke,
    counts,
    ended,
    fate,
    flags_of,
)
from frontrank.features.linkrot.tracking.linkers import (
    PackedLinks,
    pages_linking_to,
    with_redirects_to,
)
from frontrank.features.linkrot.tracking.sql import DeadLink, Difference, Flag, LinkingPage, Mark
from frontrank.storage.database import Database
from frontrank.storage.events import Event, Kind
from frontrank.storage.packing import unpack_ids
from frontrank.storage.records import Dropped, State, UrlRow

_PAGES_AT_ONCE = 2000


class Review:
    def __init__(self, db: Database, rank: RankSettings, mark: Mark, now: float) -> None:
        self._db, self._chains, self._now = db, Chains(db, rank), now
        is_valid = list(mark.statuses) == rank.penalty_statuses
        self._mark = mark if is_valid else Mark(at=mark.at)

    async def differences(self) -> AsyncIterator[Difference]:
        """One for each few thousand pages that may be concerned. Each can be stored alone."""
        pages = sorted(await self._concerned())
        for start in range(0, len(pages), _PAGES_AT_ONCE):
            yield await self._compare(pages[start : start + _PAGES_AT_ONCE])

    async def _concerned(self) -> set[int]:
        """The pages that changed, and those with a link that leads to or through what changed."""
        db, mark = self._db, self._mark
        changed = await dead_links.changed_since(db, mark.seq)
        if not mark.seq:
            return changed
        leading = await with_redirects_to(db, changed)
        # A URL that is newer than the mark is linked only from pages that have changed.
        await self._chains.look_for_broken(id for id in leading if id < mark.size)
        pages = changed | await dead_links.pages_listed_with(db, leading)
        pages |= await pages_linking_to(db, self._chains.broken)
        return pages | await dead_links.folded_into(db, State.DUPLICATE, pages)

    async def _compare(self, ids: list[int]) -> Difference:
        db, chains = self._db, self._chains
        pages = {page.id: page for page in await dead_links.linking_pages(db, ids)}
        originals = {page.twin_of for page in pages.values() if page.twin_of is not None}
        pages |= {p.id: p for p in await dead_links.linking_pages(db, list(originals - set(ids)))}
        counting = {id: page.links for id, page in pages.items() if counts(page)}
        packed = PackedLinks(list(counting.items()))
        await chains.look_for_broken(packed.targets())
        before: dict[int, dict[int, DeadLink]] = defaultdict(dict)
        for link in await dead_links.links_on(db, ids):
            before[link.page_id][link.linked_id] = link
        named = {id for links in before.values() for link in links.values() for id in link[:3]}
        await chains.load(named)
        affected = packed.pages_linking_to(chains.broken) | before.keys()
        held = {id: set(unpack_ids(counting[id])) for id in affected & counting.keys()}
        difference = Difference([], [], [])
        for id in filter(affected.__contains__, ids):
            page, now = pages.get(id), self._broken_among(held.get(id, set()))
            if page and page.twin_of is not None:  # Mending the original mends what they share.
                shared = {
                    end.id for end in self._broken_among(held.get(page.twin_of, set())).values()
                }
                now = {linked: end for linked, end in now.items() if end.id not in shared}
            for linked in sorted(now.keys() | before.get(id, ())):
                old = before[id].get(linked)
                new, events = self._next(page, held.get(id), now, linked, old)
                if new != old:
                    difference.removed.extend([old] if old else [])
                    difference.added.extend([new] if new else [])
                    difference.events.extend(self._without_forgotten(events))
        return difference

    def _broken_among(self, links: set[int]) -> dict[int, UrlRow]:
        broken = self._chains.broken
        return {id: broken[id] for id in broken.keys() & links}

    def _next(
        self,
        page: LinkingPage | None,
        held: set[int] | None,
        broken: dict[int, UrlRow],
        linked: int,
        old: DeadLink | None,
    ) -> tuple[DeadLink | None, list[Event]]:
        """What the table should have for one link, and the events that lead to that."""
        if page and (end := broken.get(linked)):
            if old and old.flags & Flag.FORBIDDEN == flags_of(end):
                return old._replace(target_id=end.id, flags=flags_of(end)), []
            is_first = self._mark.at is None and end.broken_at
            at = end.broken_at if is_first else self._seen_at(page, linked)
            new = DeadLink(page.id, linked, end.id, flags_of(end), at or self._now)
            withdrawn = [ended(old, Kind.LINK_WITHDRAWN, new.broken_at)] if old else []
            return new, [*withdrawn, broke(new)]
        assert old
        how: int | None = None  # A page that has left the crawl has mended nothing.
        if held is not None and linked in held:
            how = fate(old.target_id, self._chains.end(linked))
        elif held is not None and all(end.id != old.target_id for end in broken.values()):
            how = TAKEN_OUT
        if how == Flag.UNSURE:
            return old._replace(flags=old.flags | Flag.UNSURE), []
        if how is None or page is None:
            return None, [ended(old, Kind.LINK_WITHDRAWN, self._now)]
        return None, [ended(old, Kind.LINK_MENDED, self._seen_at(page, linked), how)]

    def _seen_at(self, page: LinkingPage, linked: int) -> float:
        """The latest visit that bears on a link. What is new happened after the last review."""
        rows = self._chains.rows.get(linked), self._chains.end(linked)
        times = self._mark.at, page.visited_at, *(row.visited_at for row in rows if row)
        return max(filter(None, times), default=self._now)

    def _without_forgotten(self, events: list[Event]) -> Iterator[Event]:
        """`forget` has erased the earlier events of such a link, and no new one may name it."""
        for event in events:
            named = map(self._chains.rows.get, (event.url_id, event.target_id, event.end_id or -1))
            if not any(row and row.dropped == Dropped.FORGOTTEN for row in named):
                yield event
