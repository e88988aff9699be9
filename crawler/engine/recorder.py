"""Storing visits. A page, its links and the URLs that it found go in one transaction."""

import time
from collections.abc import Container, Sequence
from copy import copy
from typing import NamedTuple

from frontrank.crawler.engine.content.copies import update_copies
from frontrank.crawler.engine.content.pages import PageVisit, save_pages
from frontrank.crawler.engine.learning import Visited, learn_url_rules
from frontrank.crawler.engine.plan.learning import learn_from_visits
from frontrank.crawler.engine.redirects import check_redirects, is_still_looping
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.crawler.urls import origin_of
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import ASKED_FOR, Content, Entry, State, UrlRow, Visit
from frontrank.storage.urls import rows_by_url

_NOTHING = Content()


class Lead(NamedTuple):
    """The new links of a page, or the target of a redirect."""

    id: int
    host_id: int
    targets: Sequence[int]
    is_redirect: bool


class Recorded(NamedTuple):
    seq: int
    rows: list[UrlRow]  # All that were added or may have changed.
    leads: list[Lead]


async def record(
    registry: Registry, visits: Sequence[Visit], planned: Container[int] = ()
) -> Recorded:
    """Store visits, of which each URL may have one, and let the plan learn from them.

    `planned` has the ids of the ordinary revisits. If such a URL was asked for while its request
    was under way, it is requested again, since the response may be older than the reason.
    """
    now, settings = time.time(), registry.url_filter.settings
    async with registry.transaction():
        async with registry.editing() as ledger:
            visited = await _rows_for(registry, ledger, visits, now)
            await _save_obstacles(registry, visited)
            visited = await learn_url_rules(registry, ledger, visited)
            await _link_to_deleted_pages(registry, visited)
            await _register_all_mentioned(registry, ledger, visited, now)
            pages = [PageVisit(row, copy(row), visit) for row, visit in visited]
            leads = await _apply(registry, ledger, visited, now)
            for page in pages:
                if page.before.due_at == ASKED_FOR and page.row.id in planned:
                    page.row.due_at = ASKED_FOR
            await save_pages(registry, ledger, pages)
            await update_copies(ledger, pages, settings.recrawl.min_interval)
        await learn_from_visits(registry, pages)
    for page in pages:
        if page.new_links.targets != page.old_links.targets:
            leads.append(Lead(page.row.id, page.row.host_id, page.new_links.targets, False))
    return Recorded(ledger.seq, list(ledger.rows()), leads)


async def _apply(
    registry: Registry, ledger: Ledger, visited: list[Visited], now: float
) -> list[Lead]:
    """Move each URL to the state that its visit shows, and return where the redirects lead."""
    settings = registry.url_filter.settings
    for row, visit in visited:
        target_id = registry.ids[visit.redirect_to] if visit.redirect_to else None
        if target_id is not None and await is_still_looping(ledger, row, target_id):
            lifecycle.loop_again(row, visit.at, settings.recrawl)
        else:
            lifecycle.apply_visit(row, visit, target_id, settings.recrawl)
    redirects = [row for row, visit in visited if visit.state is State.REDIRECT]
    leads = [
        Lead(row.id, row.host_id, [row.target_id], True)
        for row in redirects
        if row.target_id is not None
    ]
    await ledger.load(lead.targets[0] for lead in leads)
    await check_redirects(ledger, redirects, settings, now)
    return leads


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


async def _save_obstacles(registry: Registry, visited: list[Visited]) -> None:
    """Store each page's obstacle. Only one that has worked before can have an old one to clear."""
    read = [(row, visit.content.obstacle) for row, visit in visited if visit.content]
    found = [(row.id, str(obstacle)) for row, obstacle in read if obstacle]
    await registry.db.upsert("obstacles", ("id", "obstacle"), found)
    if cleared := [row.id for row, obstacle in read if row.worked_at and not obstacle]:
        await registry.db.execute("DELETE FROM obstacles WHERE id IN (??)", cleared)


async def _link_to_deleted_pages(registry: Registry, visited: list[Visited]) -> None:
    """Count a wiki's link to a missing page as a dead link, if that page once existed."""
    wanting = [visit.content for _, visit in visited if visit.content and visit.content.wanted]
    if wanting:
        known = await rows_by_url(registry.db, {url for each in wanting for url in each.wanted})
        for content in wanting:
            for url in content.wanted:
                if url in known and known[url].worked_at and url not in content.links:
                    content.links.append(url)
                    content.anchors.append("")
                    content.in_content = content.in_content and content.in_content + b"\1"
                    content.href_forms = content.href_forms and content.href_forms + b"\0"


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
    rows = await ledger.load(ids[url] for url, _ in entries)
    for row, (_, entry) in zip(rows, entries, strict=True):
        row.entry |= entry
