"""Judging which revisits found an edit, and learning from them what is none on their host."""

import time
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

from frontrank.crawler.lifecycle.edits import Difference, EditFilter, changes_between
from frontrank.crawler.parse.fingerprints import without_fragments
from frontrank.storage import events
from frontrank.storage.content import versions
from frontrank.storage.content.blocks import Body
from frontrank.storage.content.documents import Document, bodies_of, texts_of, titles_of
from frontrank.storage.database import Database
from frontrank.storage.packing import pack_ids, unpack_ids

_SAMPLE_PAGES = 100
_MAX_RECONSIDERED = 1000
# Some of a host's pages that have a text, from all over the host.
_SAMPLE = f"""SELECT id FROM url_rows WHERE host_id = ? AND state IN ('fetched', 'duplicate')
    AND EXISTS (SELECT 1 FROM texts WHERE texts.id = url_rows.id)
    ORDER BY id * 7919 % 10007 LIMIT {_SAMPLE_PAGES}"""


@dataclass(slots=True)
class Comparison:
    """A page before and after a visit. The bodies are None after a 304, or if no text is kept."""

    host_id: int
    at: float
    was_expected: bool  # A hint or a person said that it had changed, so it is no fair sample.
    old: Document
    new: Document
    old_body: Body | None
    new_body: Body | None
    changes: list[Difference] = field(default_factory=list)


async def record_edits(db: Database, pages: Sequence[Comparison]) -> set[int]:
    """Return the ids of the edited pages. Date each on its `new`, and keep what it said before."""
    edited: list[Comparison] = []
    by_host: dict[int, list[Comparison]] = defaultdict(list)
    for page in pages:
        old, new = page.old, page.new
        if None not in (old.content_hash, new.content_hash) and old.reader == new.reader:
            by_host[page.host_id].append(page)
        elif _seems_edited(page):
            edited.append(page)
    for host_id, its_pages in by_host.items():
        stored = await db.look_up("SELECT evidence FROM edit_filters WHERE host_id = ?", host_id)
        edits = EditFilter.from_json(stored[0][0]) if stored else EditFilter()
        evidence, known = edits.to_json(), edits.learned()
        await _learn(db, host_id, edits, its_pages)
        for page in its_pages:
            differs = page.old.content_hash != page.new.content_hash
            if differs and edits.is_edit(page.changes, unpack_ids(page.old.changed_places or b"")):
                edited.append(page)
        if edits.learned() - known:
            await _reconsider(db, host_id, edits, {page.new.id for page in pages})
        if edits.to_json() != evidence:
            await db.upsert("edit_filters", ("host_id", "evidence"), [(host_id, edits.to_json())])
    earlier = {}
    for page in edited:
        page.new.changes += 1
        page.new.changed_at = page.at
        if page.old_body and page.new_body:
            old = page.old
            earlier[old.id] = versions.Version(old.title, page.old_body, page.at, old.changed_at)
    await versions.save_versions(db, earlier)
    return {page.new.id for page in edited}


async def _learn(db: Database, host_id: int, edits: EditFilter, pages: list[Comparison]) -> None:
    for page in pages:
        old, new = page.old, page.new
        if old.content_hash != new.content_hash and page.old_body and page.new_body:
            page.changes = changes_between(old.title, page.old_body, new.title, page.new_body)
        edits.note_changes(page.changes)
        if not page.was_expected:
            places = edits.note_places(page.changes, unpack_ids(old.changed_places or b""))
            new.changed_places = pack_ids(sorted(places)) or None
    common = {each.key: each for page in pages for each in page.changes if edits.pages_with(each)}
    sample = await db.column(_SAMPLE, host_id) if common else []
    for change in common.values():
        if 2 * edits.pages_with(change) > len(sample) and await _is_shared(db, change, sample):
            edits.accept_as_template(change)


async def _is_shared(db: Database, change: Difference, sample: list[int]) -> bool:
    """Return whether most of a host has the block, rather than one section of a large host."""
    if len(sample) < _SAMPLE_PAGES:
        return True  # The sample is the whole host, and most of it has made the change.
    texts = await texts_of(db, sample)
    having = sum(any(block and block in text for block in change.texts) for text in texts.values())
    return 2 * having > len(sample)


async def _reconsider(db: Database, host_id: int, edits: EditFilter, besides: set[int]) -> None:
    """Withdraw the recent edits that are explained by what has just been learned."""
    since = time.time() - events.WITHDRAWABLE_SECONDS
    earlier = await versions.latest_versions(db, host_id, since, _MAX_RECONSIDERED)
    for id in earlier.keys() - besides:  # One at a time, so that other tasks get their turn.
        version = earlier[id]
        titles, bodies = await titles_of(db, [id]), await bodies_of(db, [id])
        if id in bodies:
            changes = changes_between(version.title, version.body, titles[id], bodies[id])
            if not edits.is_edit(changes) and await events.withdraw_edit(db, id):
                sql = "DELETE FROM page_versions WHERE id = ? AND replaced_at = ?"
                await db.execute(sql, id, version.replaced_at)
                sql = "UPDATE documents SET changed_at = ?, changes = changes - 1 WHERE id = ?"
                await db.execute(sql, version.changed_at, id)


def _seems_edited(page: Comparison) -> bool:
    """Judge a file that is not read, or a page that was last read with other settings."""
    old, new = page.old, page.new
    if old.body_hash is not None and old.body_hash == new.body_hash:
        return False
    if page.old_body is None or page.new_body is None:
        # ETags are left out, since they differ among the servers of one site.
        return old.size != new.size or old.last_modified != new.last_modified
    bodies = page.old_body, page.new_body
    read = _text_and_addresses if page.old_body.markup else attrgetter("text")
    shorter, longer = sorted((_letters(read(body)) for body in bodies), key=len)
    if shorter == longer:
        return old.title != new.title
    # Other settings take more or less from the same bytes, and that is all that they do.
    rest = iter(longer)
    return old.size != new.size or not all(letter in rest for letter in shorter)


def _text_and_addresses(body: Body) -> str:
    spans = (span for block in body.blocks(any_scheme=True) for span in block.spans)
    addresses = [url for url, _ in groupby(span.url for span in spans) if url]
    return body.text + without_fragments("\n".join(addresses))


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text)))
