"""Storing visits. A page, its links and the URLs that it found go in one transaction."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from frontrank.crawler.engine.duplicates import refold
from frontrank.crawler.engine.pages import Visited, save_pages
from frontrank.crawler.engine.redirects import check_redirects, is_still_looping
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.crawler.lifecycle.revisits import ChangeHistory
from frontrank.crawler.urls import origin_of
from frontrank.storage.documents import documents_by_id
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import Content, Entry, State, UrlRow, Visit
from frontrank.storage.urls import rows_by_url

_NOTHING = Content()


class Lead(NamedTuple):
    """Where a URL leads that did not before."""

    id: int
    host_id: int
    targets: Sequence[int]
    is_redirect: bool


class Recorded(NamedTuple):
    seq: int
    rows: list[UrlRow]  # All that were added or may have changed.
    leads: list[Lead]


async def record(registry: Registry, visits: Sequence[Visit]) -> Recorded:
    """Each URL may come once."""
    now, settings = registry.clock.wall(), registry.url_filter.settings
    async with registry.editing() as ledger:
        visited = await _rows_for(registry, ledger, visits, now)
        last_worked = {row.id: row.worked_at for row, _ in visited if row.worked_at is not None}
        await _link_to_deleted_pages(registry, visited)
        await _register_all_mentioned(registry, ledger, visited, now)
        for row, visit in visited:
            target_id = registry.ids[visit.redirect_to] if visit.redirect_to else None
            if target_id is not None and await is_still_looping(ledger, row, target_id):
                lifecycle.loop_again(row, visit.at, settings.recrawl)
            else:
                lifecycle.apply_visit(row, visit, target_id, settings.recrawl)
        redirects = [row for row, visit in visited if visit.state is State.REDIRECT]
        leads = [
            Lead(r.id, r.host_id, [r.target_id], True) for r in redirects if r.target_id is not None
        ]
        await ledger.load(lead.targets[0] for lead in leads)
        await check_redirects(ledger, redirects, settings, now)
        working = [(row, visit) for row, visit in visited if visit.state is State.FETCHED]
        links, former_hashes = await save_pages(registry, ledger, working, last_worked)
        await _plan(registry, ledger, [row.id for row, _ in working], last_worked)
        await refold(ledger, [row.id for row, _ in visited], former_hashes)
    leads += [Lead(id, ledger[id].host_id, page.targets, False) for id, page in links.items()]
    return Recorded(ledger.seq, list(ledger.rows()), leads)


async def _rows_for(
    registry: Registry, ledger: Ledger, visits: Sequence[Visit], now: float
) -> list[Visited]:
    ours = await registry.writable({origin_of(visit.url) for visit in visits})
    visits = [visit for visit in visits if origin_of(visit.url) in ours]
    found = await rows_by_url(registry.db, (visit.url for visit in visits))
    rows = {row.url: row for row in ledger.take_up(found.values())}
    if unknown := [visit.url for visit in visits if visit.url not in rows]:  # As from an archive.
        await registry.register(ledger, dict.fromkeys(unknown), now)
        rows |= zip(unknown, await ledger.load(registry.ids[url] for url in unknown), strict=True)
    # A visit may be stored already, if the connection was lost just as its commit was confirmed.
    pairs = [(rows[visit.url], visit) for visit in visits]
    return [(r, v) for r, v in pairs if lifecycle.accepts_visits(r) and r.visited_at != v.at]


async def _link_to_deleted_pages(registry: Registry, visited: list[Visited]) -> None:
    """A wiki's red link asks for a page to be written. If the page once was, it is a dead link."""
    wanting = [visit.content for _, visit in visited if visit.content and visit.content.wanted]
    if wanting:
        known = await rows_by_url(registry.db, {url for each in wanting for url in each.wanted})
        for content in wanting:
            for url in content.wanted:
                if url in known and known[url].worked_at and url not in content.links:
                    content.links.append(url)
                    content.anchors.append("")


async def _register_all_mentioned(
    registry: Registry, ledger: Ledger, visited: list[Visited], now: float
) -> None:
    ids, in_scope = registry.ids, registry.url_filter.policy.in_scope
    found_on: dict[str, int | None] = {}
    entries: list[tuple[str, Entry]] = []
    for row, visit in visited:
        content = visit.content or _NOTHING
        entries += [(url, Entry.PRESET) for url in content.entry_points]
        entries += [(url, Entry.IMAGE) for url in content.images]
        others = [visit.redirect_to] if visit.redirect_to else []
        others += [content.canonical] if content.canonical and in_scope(content.canonical) else []
        for url in (*content.links, *others, *content.entry_points, *content.images):
            if url not in ids:
                found_on.setdefault(url, row.id)
    await registry.register(ledger, found_on, now)
    for row, (_, entry) in zip(
        await ledger.load(ids[url] for url, _ in entries), entries, strict=True
    ):
        row.entry |= entry


async def _plan(
    registry: Registry, ledger: Ledger, working: list[int], revisited: Collection[int]
) -> None:
    """A first visit leaves a page with the usual interval, unless rules or boosts may differ."""
    if not registry.planner.reads_urls:
        working = [id for id in working if id in revisited]
    pages = await documents_by_id(registry.db, working)
    habits = {
        id: ChangeHistory(page.checks, page.changes, page.watched) for id, page in pages.items()
    }
    await registry.planner.plan_visited(ledger, habits)
