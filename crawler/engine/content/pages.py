"""Storing what a working page holds: its facts, links and main content."""

import json
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from operator import attrgetter

from frontrank.crawler.engine.content.edits import Comparison, record_edits
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.parse.fingerprints import fingerprint
from frontrank.crawler.parse.media import PAGES
from frontrank.storage.content import documents
from frontrank.storage.content.blocks import Body
from frontrank.storage.content.documents import Document, OutLinks
from frontrank.storage.content.listing import Revision, is_indexable
from frontrank.storage.events import Kind
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import ASKED_FOR, Content, State, UrlRow, Visit

_NOTES = ("wanted", "nofollow", "entry_points", "images", "fragment_links", "fragment_ids")
_NO_LINKS = OutLinks([], [])
_as_indexed = attrgetter("title", "noindex", "language")


@dataclass(slots=True)
class PageVisit:
    """One visit on its way into the store. `save_pages` fills in all that follows `visit`."""

    row: UrlRow
    before: UrlRow  # A copy of the row as it was before the visit.
    visit: Visit
    old: Document | None = None  # None if the URL has never worked.
    new: Document | None = None  # None if it did not work this time.
    old_body: Body | None = None  # This and the links are read only if a whole response came.
    old_links: OutLinks = _NO_LINKS
    new_links: OutLinks = _NO_LINKS
    edited: bool = False

    @property
    def new_body(self) -> Body | None:
        return self.visit.content.body if self.visit.content else None


async def save_pages(registry: Registry, ledger: Ledger, visits: Sequence[PageVisit]) -> None:
    """Write what is new about each page, and tell the log what kind of change that was."""
    db = registry.db
    await _load_stored(registry, visits)
    working = [(each, _document(registry, each)) for each in visits if _worked(each)]
    fetched = [(each, page) for each, page in working if not each.visit.not_modified]
    for each, page in working:
        each.new = page
    for each, _ in fetched:
        each.new_links = _out_links(each.visit.content, registry.ids)
    await _join_other_spellings(registry, [page for _, page in fetched])

    links = {each.row.id: each.new_links for each, _ in fetched if each.new_links != each.old_links}
    bodies = {each.row.id: each.new_body for each, _ in fetched if each.new_body != each.old_body}
    await documents.save_links(db, links)
    await documents.save_bodies(db, bodies)
    edited = await record_edits(db, [c for each in visits if (c := _comparison(registry, each))])
    for each in visits:
        each.edited = each.row.id in edited
    await documents.save_documents(db, [page for _, page in working])

    for each, page in fetched:
        is_reindexed = each.old is None or _as_indexed(each.old) != _as_indexed(page)
        if is_reindexed or page.id in links or page.id in bodies:
            ledger.announce(each.row)
        ledger.revise(each.row, _revision(each, page))
    closed = (State.DEAD, State.FORBIDDEN, State.LOGIN)
    await documents.erase_texts(db, [e.row.id for e in visits if e.old and e.row.state in closed])


def _worked(each: PageVisit) -> bool:
    return each.visit.state is State.FETCHED


async def _load_stored(registry: Registry, visits: Sequence[PageVisit]) -> None:
    again = [each for each in visits if each.before.worked_at is not None]
    stored = await documents.documents_by_id(registry.db, [each.row.id for each in again])
    sent = [each.row.id for each in again if _worked(each) and not each.visit.not_modified]
    links = await documents.links_of(registry.db, sent)
    bodies = await documents.bodies_of(registry.db, sent)
    for each in again:
        each.old = stored.get(each.row.id)
        each.old_links = links.get(each.row.id, _NO_LINKS)
        each.old_body = bodies.get(each.row.id)


def _document(registry: Registry, each: PageVisit) -> Document:
    """Return the page's document as this visit leaves it."""
    visit, url = each.visit, each.row.url
    page = copy(each.old) if each.old else Document(each.row.id, changed_at=visit.at)
    if visit.not_modified:
        # Its headers change how the page is to be read, and that takes the whole page.
        if each.old and (visit.robots != page.robots or page.is_incomplete):
            page.is_incomplete = 1
            each.row.due_at = ASKED_FOR
        return page
    content, policy = visit.content, registry.url_filter.policy
    if content is None:  # A file that is not read.
        is_hidden = policy.parse_options(url).noindex or "noindex" in (visit.robots or "")
        content = Content(noindex=is_hidden)
    page.media_type, page.size = visit.media_type, visit.size
    page.etag, page.last_modified, page.robots = visit.etag, visit.last_modified, visit.robots
    page.title, page.language, page.noindex = content.title, content.language, int(content.noindex)
    page.body_hash, page.content_hash = content.body_hash, content.content_hash
    page.spelling_hash = _spelling_hash(url, content)
    page.reader = content.reader or policy.parse_options(url).fingerprint()
    page.is_incomplete = 0
    canonical_id = registry.ids.get(content.canonical or "")
    page.canonical_id = None if canonical_id == page.id else canonical_id
    notes = {name: urls for name in _NOTES if (urls := getattr(content, name))}
    # A fragment of a document, such as #page=2, names no element.
    checks_fragments = registry.url_filter.settings.content.fragments
    if checks_fragments and visit.content and visit.media_type in PAGES:
        notes.setdefault("fragment_ids", [])  # To have none is not the same as not to be known.
    page.notes = json.dumps(notes) if notes else None
    return page


def _spelling_hash(url: str, content: Content) -> int | None:
    if content.body_hash is None or content.noindex:
        return None
    return fingerprint(url.partition(":")[2].lower(), content.text or str(content.content_hash))


async def _join_other_spellings(registry: Registry, pages: list[Document]) -> None:
    """Give one body hash to URLs that have one text and differ only in letter case or scheme.

    Their bytes often differ, since a server repeats the URL as it was requested.
    """
    spellings = {page.id: page.spelling_hash for page in pages if page.spelling_hash is not None}
    sql = "SELECT id, spelling_hash, body_hash FROM documents WHERE spelling_hash IN (??)"
    stored = await registry.db.look_up(sql, list(spellings.values()))
    hashes = {spelling: body_hash for id, spelling, body_hash in stored if id not in spellings}
    for page in pages:
        if page.spelling_hash is not None and page.body_hash is not None:
            page.body_hash = hashes.setdefault(page.spelling_hash, page.body_hash)


def _out_links(content: Content | None, ids: dict[str, int]) -> OutLinks:
    if content is None or not content.links:
        return _NO_LINKS
    targets = [ids[url] for url in content.links]
    return OutLinks(targets, content.anchors, content.in_content, content.href_forms)


def _comparison(registry: Registry, each: PageVisit) -> Comparison | None:
    if each.old is None or each.new is None:
        return None
    row, at = each.before, each.visit.at
    is_expected = row.due_at == ASKED_FOR or registry.planner.is_hinted(row)
    return Comparison(
        row.host_id, at, is_expected, each.old, each.new, each.old_body, each.new_body
    )


def _revision(each: PageVisit, new: Document) -> Revision:
    old = each.old
    if old is None:
        return Revision(False, is_indexable(new), None, None)
    kind = None
    if each.edited:
        kind = Kind.EDITED
    elif old.media_type != new.media_type:
        kind = Kind.REREAD
    elif old.reader != new.reader or old.is_incomplete:
        is_different = each.old_body != each.new_body or old.content_hash != new.content_hash
        kind = Kind.REREAD if is_different else None
    return Revision(is_indexable(old), is_indexable(new), old.content_hash, kind)
