"""Indexing the titles, paths and texts of the pages that have changed."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from frontrank.common.batches import batched
from frontrank.common.dates import http_time
from frontrank.common.languages import detect_language
from frontrank.config.patterns import matcher
from frontrank.features.search import vocabulary
from frontrank.features.search.index.anchors import mark_changed_links, replace_anchors
from frontrank.features.search.kinds import kind_of
from frontrank.features.search.tables import (
    UNKNOWN_PROSE,
    Anchors,
    CrawledUrl,
    IndexedPage,
    IndexSettings,
    IndexState,
    crawled_urls,
    indexed_pages,
    read_state,
    updating_state,
)
from frontrank.features.search.word_index import Field, distinct_tokens, word_index
from frontrank.features.search.words import normalise, path_words, written_words
from frontrank.storage.content.documents import erase_texts, texts_of
from frontrank.storage.content.listing import log_if_listed
from frontrank.storage.database import Database
from frontrank.storage.events import Kind
from frontrank.storage.records import Dropped, Entry
from frontrank.storage.urls import urls_by_id

# A step holds the write lock for up to 0.3 s. Steps a third of this size take 15% more CPU time.
_PAGES_PER_STEP = 2000
_CHARACTERS_PER_STEP = 12_000_000
_CHANGES = "SELECT seq, id FROM urls WHERE seq IS NOT NULL AND (seq, id) > (?, ?) ORDER BY seq, id"
_PAGES_PER_READ = 100
_MAX_SEEN = 200_000
_MAX_LENGTH = (1 << 26) - 1  # `IndexCache` packs a length into 26 bits.
_MENU_LINKS = 10  # Any page may have so many links, however short it is.
_PASSAGE = 200  # Characters. A page with one link for each passage is half prose.


class _Update(NamedTuple):
    """A page's fields as the index has them, and as it should. They are empty if it is left out."""

    url: CrawledUrl
    old: dict[Field, str]
    new: dict[Field, str]
    row: IndexedPage | None


class PageIndexer:
    def __init__(self, db: Database) -> None:
        self._db = db
        # By language, words that the vocabulary is known to have as of an edit. To stem and store
        # only the others saves a tenth of the time that indexing a first crawl takes.
        self._seen: dict[int, set[str]] = defaultdict(set)
        self._seen_at: int | None = None

    async def index_next_changes(self) -> bool:
        """Index the next pages that have changed, and return whether more are waiting.

        They are read and split into words before the write lock is taken, so the crawl can go on.
        """
        db, before = self._db, await read_state(self._db)
        async with db.snapshot():
            changes = await db.fetch(f"{_CHANGES} LIMIT {_PAGES_PER_STEP}", before.seq, before.id)
            updates = await _read_updates(db, before, [id for _, id in changes])
        if not changes:
            return False
        has_more = len(updates) < len(changes) or len(changes) == _PAGES_PER_STEP
        if self._seen_at != before.edits or sum(map(len, self._seen.values())) > _MAX_SEEN:
            self._seen.clear()
        self._seen_at = None
        words = _words_in(updates.values(), self._seen)
        async with updating_state(db) as state:
            if state.edits != before.edits:  # Another process has written to the index meanwhile.
                return True
            state.seq, state.id = changes[len(updates) - 1]
            # A page that has changed again since it was read comes again, later in the feed.
            read_at = {id: seq for seq, id in changes}
            now = await db.fetch("SELECT id, seq FROM urls WHERE id IN (??)", list(updates))
            outdated = [updates.pop(id) for id, seq in now if seq != read_at[id]]
            await _write(db, state, updates, words)
            await vocabulary.drop_unused(db, written_words(_prose(u.new) for u in outdated))
        if not outdated and all(u.old in ({}, u.new) for u in updates.values()):
            self._seen_at = state.edits  # No word has left the vocabulary.
        return has_more or bool(outdated)


async def reindex(db: Database, state: IndexState, ids: list[int]) -> None:
    """Bring some pages up to date at once. Call this inside `updating_state`."""
    while updates := await _read_updates(db, state, ids):
        await _write(db, state, updates, _words_in(updates.values(), defaultdict(set)))
        ids = ids[len(updates) :]


async def apply_settings(db: Database, settings: IndexSettings) -> None:
    """Make the indexed pages follow new settings, and ask for new link texts.

    The texts that may not be kept are deleted. Duplicates are indexed if staff may see them, and
    not their original.
    """
    async with updating_state(db) as state:
        state.settings, state.is_applying_settings, state.pass_pending = settings, True, True
        state.epoch += 1
        if state.staff_urls != settings.staff_urls:
            state.staff_urls = None
    is_barred, last = matcher(settings.without_text), -1
    sql = (
        "SELECT id, url, texts.id IS NOT NULL, state = 'duplicate' FROM urls"
        " LEFT JOIN texts USING (id) WHERE id > ? ORDER BY id LIMIT 300"
    )
    while rows := await db.fetch(sql, last):
        purged = [id for id, url, has_text, _ in rows if has_text and is_barred(url)]
        if ids := sorted({id for id, _, _, is_duplicate in rows if is_duplicate}.union(purged)):
            async with updating_state(db) as state:
                await erase_texts(db, purged)
                await log_if_listed(db, Kind.REREAD, purged)
                await reindex(db, state, ids)
                if purged:
                    state.start_erasure()
        last = rows[-1][0]
    async with updating_state(db) as state:
        state.is_applying_settings = False


async def _read_updates(db: Database, state: IndexState, ids: list[int]) -> dict[int, _Update]:
    """Read the first of the pages, until they hold as much text as one step should write."""
    updates, characters = {}, 0
    for part in batched(ids, _PAGES_PER_READ):
        urls, indexed = await crawled_urls(db, part), await indexed_pages(db, part)
        copies = await _copies_for_staff(db, urls.values(), state.settings.staff_urls)
        texts = await texts_of(db, part)
        former = await db.mapping("SELECT id, body FROM search_former_texts WHERE id IN (??)", part)
        for id in part:
            url, text = urls[id], texts.get(id, "")
            row = _describe(url, text) if url.has_content or id in copies else None
            old = _fields(url, indexed.get(id), former.get(id, text))
            updates[id] = _Update(url, old, _fields(url, row, text), row)
        characters += sum(map(len, [*texts.values(), *former.values()]))
        if characters >= _CHARACTERS_PER_STEP:
            break
    return updates


async def _copies_for_staff(db: Database, urls: Iterable[CrawledUrl], staff: list[str]) -> set[int]:
    fits = matcher(staff)
    copies = {url.id: url.target_id or 0 for url in urls if url.is_copy and fits(url.url)}
    originals = await urls_by_id(db, copies.values()) if copies else {}
    return {id for id, original in copies.items() if not fits(originals[original])}


def _describe(url: CrawledUrl, text: str) -> IndexedPage | None:
    """Return the row of `search_pages`, or None for an image that was only checked."""
    kind, title = kind_of(url.url, url.media_type), url.title or ""
    if url.entry & Entry.IMAGE and kind == "image":
        return None
    modified_at = url.changed_at or 0
    if not url.edits:  # Until the crawl has seen an edit, the header tells of the time before.
        modified_at = min(http_time(url.last_modified) or modified_at, modified_at)
    passages, links = 1 + len(text) / _PASSAGE, max(url.links - _MENU_LINKS, 0)
    return IndexedPage(
        url.id,
        title,
        kind,
        modified_at=max(int(modified_at), 0),
        prose=round(100 * passages / (passages + links)) if text else UNKNOWN_PROSE,
        text_hash=1 if text else None,
        length=min(len(text), _MAX_LENGTH),
        language=vocabulary.language_number(url.language or detect_language(f"{title} {text}")),
        copy_of=url.target_id,
    )


def _fields(url: CrawledUrl, row: IndexedPage | None, text: str) -> dict[Field, str]:
    """Return what the inverted indexes hold of a page, before it is normalised."""
    if row is None:
        return {}
    indexed_text = "" if row.text_hash is None else text
    return {Field.PATH: path_words(url.url), Field.TITLE: row.title, Field.TEXT: indexed_text}


def _prose(fields: dict[Field, str]) -> str:
    """Return the part of a page that gives words to the vocabulary."""
    return f"{fields[Field.TITLE]} {fields[Field.TEXT]}" if fields else ""


def _words_in(updates: Iterable[_Update], seen: dict[int, set[str]]) -> dict[int, set[str]]:
    """Return the words of the pages' new titles and texts that are not yet `seen`, by language."""
    pages = defaultdict(list)
    for update in updates:
        if update.row:
            pages[update.row.language or vocabulary.ENGLISH].append(update.new)
    words = {}
    for language, own in pages.items():
        tokens = distinct_tokens(map(_prose, own)) - seen[language]
        seen[language] |= tokens
        words[language] = written_words([" ".join(tokens)])
    return words


async def _write(
    db: Database, state: IndexState, updates: dict[int, _Update], words: dict[int, set[str]]
) -> None:
    for field in Field.TITLE, Field.PATH, Field.TEXT:
        old = {id: normalise(update.old.get(field, "")) for id, update in updates.items()}
        new = {id: normalise(update.new.get(field, "")) for id, update in updates.items()}
        await word_index(db).replace(field, old, new)
    for language, written in words.items():
        await vocabulary.add_words(db, written, language)
    edited = [update for update in updates.values() if update.old and update.old != update.new]
    kept = written_words(_prose(update.new) for update in edited)
    await vocabulary.drop_unused(db, written_words(_prose(update.old) for update in edited) - kept)
    state.edits += 1
    state.has_lost_pages |= any(not update.new for update in edited)
    for table in "search_pages", "search_former_texts":
        await db.execute(f"DELETE FROM {table} WHERE id IN (??)", list(updates))
    rows = [(*update.row, state.edits) for update in updates.values() if update.row]
    await db.insert("search_pages", (*IndexedPage._fields, "edit"), rows)
    came_or_went = {id for id, update in updates.items() if not (update.old and update.new)}
    await mark_changed_links(db, state, list(updates), came_or_went)
    await replace_anchors(db, {id: Anchors() for id, u in updates.items() if not u.url.is_listed})
    if any(update.url.dropped == Dropped.FORGOTTEN for update in edited):
        state.start_erasure()  # It was forgotten without the index being told.
