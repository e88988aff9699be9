"""Storing visits. A page, its links and the URLs that it found go in one transaction."""

import json
import time
from collections.abc import Sequence
from typing import NamedTuple

from crawler.revisits import Habits, revisit_interval
from crawler.urls import origin_of
from frontrank._engine.redirects import check_redirect, unless_still_looping
from frontrank._engine.registry import Registry
from frontrank._engine.settling import settle
from frontrank._queries.ranks import weights_of
from storage import documents
from storage.documents import Document, OutLinks
from storage.folding import refold
from storage.generations import latest
from storage.ledger import Ledger
from storage.records import Content, State, Visit
from storage.urls import Dropped, Entry, UrlRow, rows_by_url

_NOTES = ("wanted", "images", "fragment_links", "fragment_ids")
_NOTHING = Content()
_Visited = tuple[UrlRow, Visit]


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
    now, settings = time.time(), registry.gate.settings
    async with registry.editing() as ledger:
        visited = await _rows_for(registry, ledger, visits, now)
        last_worked = {row.id: row.worked_at for row, _ in visited if row.worked_at is not None}
        await _link_to_deleted_pages(registry, visited)
        await _register_all_mentioned(registry, ledger, visited, now)
        for row, visit in visited:
            if visit.redirect_to and visit.state is State.REDIRECT:
                target_id = registry.ids[visit.redirect_to]
                visit = await unless_still_looping(ledger, row, visit, target_id)
            settle(row, visit, settings.recrawl)
            if visit.redirect_to and row.state is visit.state is State.REDIRECT:
                row.target_id = registry.ids[visit.redirect_to]
        redirects = [row for row, visit in visited if visit.state is State.REDIRECT]
        leads = [
            Lead(r.id, r.host_id, [r.target_id], True) for r in redirects if r.target_id is not None
        ]
        await ledger.load(lead.targets[0] for lead in leads)
        for row in redirects:
            if row.state is State.REDIRECT:  # It may have died with a loop just now.
                await check_redirect(ledger, row, settings, now)
        working = [(row, visit) for row, visit in visited if visit.state is State.FETCHED]
        links, former_hashes = await _save_pages(registry, ledger, working, last_worked)
        await refold(ledger, [row.id for row, _ in visited], former_hashes)
    leads += [Lead(id, ledger[id].host_id, page.targets, False) for id, page in links.items()]
    return Recorded(ledger.seq, list(ledger.rows()), leads)


async def _rows_for(
    registry: Registry, ledger: Ledger, visits: Sequence[Visit], now: float
) -> list[_Visited]:
    ours = await registry.writable({origin_of(visit.url) for visit in visits})
    visits = [visit for visit in visits if origin_of(visit.url) in ours]
    found = await rows_by_url(registry.db, (visit.url for visit in visits))
    rows = {row.url: row for row in ledger.take_up(found.values())}
    if unknown := [visit.url for visit in visits if visit.url not in rows]:  # As from an archive.
        await registry.register(ledger, dict.fromkeys(unknown), now)
        rows |= zip(unknown, await ledger.load(registry.ids[url] for url in unknown), strict=True)
    # A URL may have been dropped while its request was under way. And a visit may be stored
    # already, if the connection was lost just as its commit was confirmed.
    pairs = [(rows[visit.url], visit) for visit in visits]
    return [(row, v) for row, v in pairs if row.dropped == Dropped.NO and row.visited_at != v.at]


async def _link_to_deleted_pages(registry: Registry, visited: list[_Visited]) -> None:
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
    registry: Registry, ledger: Ledger, visited: list[_Visited], now: float
) -> None:
    ids, in_scope = registry.ids, registry.gate.policy.in_scope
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


async def _save_pages(
    registry: Registry, ledger: Ledger, working: list[_Visited], last_worked: dict[int, float]
) -> tuple[dict[int, OutLinks], list[int]]:
    """Write what is new. Return the links that were, and the hashes that bodies had before."""
    db, again = registry.db, [row.id for row, _ in working if row.id in last_worked]
    pages = await documents.documents_by_id(db, again)
    former_hashes = [page.body_hash for page in pages.values() if page.body_hash is not None]
    sent = [row.id for row, visit in working if row.id in pages and not visit.not_modified]
    old_links, old_texts = await documents.links_of(db, sent), await documents.texts_of(db, sent)
    ranks = await latest(db, "ranks") if again else None
    weights = dict(zip(again, await weights_of(ranks, again), strict=True)) if ranks else {}
    links, texts = {}, {}
    for row, visit in working:
        is_revisit = row.id in pages
        page = pages.setdefault(row.id, Document(row.id, changed_at=visit.at))
        if is_revisit:
            habits = _note_revisit(page, visit, visit.at - last_worked[row.id])
            recrawl = registry.gate.settings.recrawl
            row.due_at = visit.at + revisit_interval(weights.get(row.id, 1.0), habits, recrawl)
        if visit.not_modified:
            continue
        content, indexed = visit.content or _NOTHING, (page.title, page.noindex)
        _describe(page, visit, content, registry)
        if (now_linked := _out_links(content, registry.ids)) != old_links.get(row.id, ([], [])):
            links[row.id] = now_linked
        if (content.text or None) != old_texts.get(row.id):
            texts[row.id] = content.text
        if row.id in links or row.id in texts or indexed != (page.title, page.noindex):
            ledger.announce(row)
    await documents.save_documents(db, pages.values())
    await documents.save_links(db, links)
    await documents.save_texts(db, texts)
    return links, former_hashes


def _note_revisit(page: Document, visit: Visit, since: float) -> Habits:
    if visit.not_modified:
        changed = False
    elif visit.content:
        changed = visit.content.content_hash != page.content_hash
    else:
        changed = (visit.etag, visit.last_modified, visit.size) != (
            page.etag,
            page.last_modified,
            page.size,
        )
    habits = Habits(page.checks, page.changes, page.watched).after(since, changed=changed)
    page.checks, page.changes, page.watched = habits
    page.changed_at = visit.at if changed else page.changed_at
    return habits


def _describe(page: Document, visit: Visit, content: Content, registry: Registry) -> None:
    page.media_type, page.size = visit.media_type, visit.size
    page.etag, page.last_modified = visit.etag, visit.last_modified
    page.title, page.noindex = content.title, int(content.noindex)
    page.body_hash, page.content_hash = content.body_hash, content.content_hash
    canonical_id = registry.ids.get(content.canonical or "")
    page.canonical_id = None if canonical_id == page.id else canonical_id
    notes = {name: urls for name in _NOTES if (urls := getattr(content, name))}
    if visit.content and registry.gate.settings.content.fragments:
        notes.setdefault("fragment_ids", [])  # To have none is not the same as not to be known.
    page.notes = json.dumps(notes) if notes else None


def _out_links(content: Content, ids: dict[str, int]) -> OutLinks:
    return OutLinks([ids[url] for url in content.links], content.anchors)
