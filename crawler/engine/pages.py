"""Storing what a working page holds: its facts, links and text."""

import json
from copy import copy
from operator import attrgetter

from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle.revisits import ChangeHistory
from frontrank.crawler.parse.media import PAGES
from frontrank.storage import documents
from frontrank.storage.documents import Document, OutLinks
from frontrank.storage.events import Kind
from frontrank.storage.ledger import Ledger
from frontrank.storage.listing import Revision, is_indexable
from frontrank.storage.records import Content, UrlRow, Visit

_NOTES = ("wanted", "images", "fragment_links", "fragment_ids")
_NOTHING = Content()
_as_listed = attrgetter("title", "media_type", "content_hash")
Visited = tuple[UrlRow, Visit]


async def save_pages(
    registry: Registry, ledger: Ledger, working: list[Visited], last_worked: dict[int, float]
) -> tuple[dict[int, OutLinks], list[int]]:
    """Write what is new. Return the links that were, and the hashes that bodies had before."""
    db, again = registry.db, [row.id for row, _ in working if row.id in last_worked]
    pages = await documents.documents_by_id(db, again)
    former_hashes = [page.body_hash for page in pages.values() if page.body_hash is not None]
    sent = [row.id for row, visit in working if row.id in pages and not visit.not_modified]
    old_links, old_texts = await documents.links_of(db, sent), await documents.texts_of(db, sent)
    links, texts = {}, {}
    for row, visit in working:
        former = copy(pages[row.id]) if row.id in pages else None
        page = pages.setdefault(row.id, Document(row.id, changed_at=visit.at))
        if former:
            _note_revisit(page, visit, visit.at - last_worked[row.id])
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
        ledger.revise(row, _revision(former, page, has_new_text=row.id in texts))
    await documents.save_documents(db, pages.values())
    await documents.save_links(db, links)
    await documents.save_texts(db, texts)
    return links, former_hashes


def _revision(former: Document | None, page: Document, *, has_new_text: bool) -> Revision:
    if former is None:
        return Revision(False, is_indexable(page), None, None)
    kind = None
    if _is_edited(former, page):
        kind = Kind.EDITED
    elif has_new_text or _as_listed(former) != _as_listed(page):
        kind = Kind.REREAD
    return Revision(is_indexable(former), is_indexable(page), former.content_hash, kind)


def _is_edited(former: Document, page: Document) -> bool:
    if former.content_hash is None or page.content_hash is None:
        # Of a file that is not read, only the headers are known. ETags differ among servers.
        return former.size != page.size or former.last_modified != page.last_modified
    # The same bytes give another content hash when the settings or the parser have changed.
    return former.content_hash != page.content_hash and former.body_hash != page.body_hash


def _note_revisit(page: Document, visit: Visit, since: float) -> None:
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
    habits = ChangeHistory(page.checks, page.changes, page.watched).after(since, changed=changed)
    page.checks, page.changes, page.watched = habits
    page.changed_at = visit.at if changed else page.changed_at


def _describe(page: Document, visit: Visit, content: Content, registry: Registry) -> None:
    page.media_type, page.size = visit.media_type, visit.size
    page.etag, page.last_modified = visit.etag, visit.last_modified
    page.title, page.noindex = content.title, int(content.noindex)
    page.body_hash, page.content_hash = content.body_hash, content.content_hash
    canonical_id = registry.ids.get(content.canonical or "")
    page.canonical_id = None if canonical_id == page.id else canonical_id
    notes = {name: urls for name in _NOTES if (urls := getattr(content, name))}
    # A fragment of a document, such as #page=2, names no element.
    if (
        visit.content
        and visit.media_type in PAGES
        and registry.url_filter.settings.content.fragments
    ):
        notes.setdefault("fragment_ids", [])  # To have none is not the same as not to be known.
    page.notes = json.dumps(notes) if notes else None


def _out_links(content: Content, ids: dict[str, int]) -> OutLinks:
    return OutLinks([ids[url] for url in content.links], content.anchors)
