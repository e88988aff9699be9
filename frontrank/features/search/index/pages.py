"""Indexing the titles, paths and texts of the pages that have changed."""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable
from typing import NamedTuple

from frontrank.common.languages import detect_language
from frontrank.config.patterns import matcher
from frontrank.features.search import vocabulary
from frontrank.features.search.index.anchors import replace_anchors
from frontrank.features.search.index.relinking import mark_changed_links
from frontrank.features.search.kinds import kind_of
from frontrank.features.search.languages import ENGLISH, language_number
from frontrank.features.search.sql import pages as sql
from frontrank.features.search.sql.pages import Anchors, CrawledUrl, IndexedPage, IndexState
from frontrank.features.search.sql.words import Field, word_index
from frontrank.features.search.words import normalise, path_words, written_words
from frontrank.storage.content.documents import erase_texts, http_time, texts_of
from frontrank.storage.content.listing import log_if_listed
from frontrank.storage.database import Database
from frontrank.storage.events import Kind
from frontrank.storage.meta import read_clock
from frontrank.storage.records import Dropped, Entry, State
from frontrank.storage.urls import urls_by_id

# A step holds the write lock for up to 0.3 s. Steps a third of this size take 15% more CPU time.
_PAGES_PER_STEP = 2000
_CHARACTERS_PER_STEP = 12_000_000
_PAGES_PER_READ = 100
_MAX_SEEN = 200_000
_MAX_LENGTH = (1 << 26) - 1  # `sql.profiles_since` packs a length into 26 bits.
_MENU_LINKS = 10  # Any page may have so many links, however short it is.
_PASSAGE = 200  # Characters. A page with one link for each passage is half prose.


class _Update(NamedTuple):
    """A page as the index has it, and as it should have it. None means not at all."""

    url: CrawledUrl
    old: IndexedPage | None
    old_text: str
    new: IndexedPage | None
    new_text: str

    @property
    def old_words(self) -> str:
        return f"{self.old.title} {self.old_text}" if self.old else ""

    @property
    def new_words(self) -> str:
        return f"{self.new.title} {self.new_text}" if self.new else ""


class PageIndexer:
    def __init__(self, db: Database) -> None:
        self._db = db
        # By language, words that the vocabulary is known to have as of an edit. To stem and store
        # only the others saves a tenth of the time that indexing a first crawl takes.
        self._seen: dict[int, set[bytes]] = defaultdict(set)
        self._seen_at: int | None = None

    async def index_next_changes(self) -> bool:
        """Index the next pages that have changed, and return whether more are waiting.

        They are read and stemmed before the write lock is taken, so that the crawl can go on.
        """
        db, before = self._db, await sql.read_state(self._db)
        if not (changes := await sql.changes_after(db, before, _PAGES_PER_STEP)):
            return False
        async with db.snapshot():
            read_at = (await read_clock(db)).seq
            updates = await _read_updates(db, before, [id for _, id in changes])
        has_more = len(updates) < len(changes) or len(changes) == _PAGES_PER_STEP
        if self._seen_at != before.edits or sum(map(len, self._seen.values())) > _MAX_SEEN:
            self._seen.clear()
        self._seen_at = None
        words = _words_in(updates.values(), self._seen)
        async with sql.updating_state(db) as state:
            if state.edits != before.edits:  # Another process has written to the index meanwhile.
                return True
            state.seq, state.id = changes[len(updates) - 1]
            # A page that has changed again since it was read comes again, later in the feed.
            outdated = [updates.pop(id) for id in await sql.changed_after(db, read_at, updates)]
            await _write(db, state, updates, words)
            await vocabulary.drop_unused(db, written_words(u.new_words for u in outdated))
        if not outdated and all(u.old_words in ("", u.new_words) for u in updates.values()):
            self._seen_at = state.edits  # No word has left the vocabulary.
        return has_more or bool(outdated)


async def reindex(db: Database, state: IndexState, ids: list[int]) -> None:
    """Bring some pages up to date at once. Call this inside `updating_state`."""
    while updates := await _read_updates(db, state, ids):
        await _write(db, state, updates, _words_in(updates.values(), defaultdict(set)))
        ids = ids[len(updates) :]


async def indexing_copies(db: Database, staff_urls: list[str]) -> AsyncIterator[None]:
    """Index, step by step, the duplicates that staff may see while their original is closed."""
    async with sql.updating_state(db) as state:
        state.copies_for, state.copies_pending = staff_urls, True
    ids = (await sql.ids_in_state(db, State.DUPLICATE)).tolist()
    for start in range(0, len(ids), _PAGES_PER_READ):
        async with sql.updating_state(db) as state:
            await reindex(db, state, ids[start : start + _PAGES_PER_READ])
        yield
    async with sql.updating_state(db) as state:
        state.copies_pending = False


async def purging_texts(db: Database, patterns: list[str]) -> AsyncIterator[None]:
    """Delete, step by step, the texts of the pages that fit the patterns."""
    is_barred, last = matcher(patterns), -1
    while rows := await sql.pages_with_text(db, last, 300):
        if purged := [id for id, url in rows if is_barred(url)]:
            async with sql.updating_state(db) as state:
                await erase_texts(db, purged)
                await log_if_listed(db, Kind.REREAD, purged)
                await reindex(db, state, purged)
                state.needs_compaction = True
        last = rows[-1][0]
        yield
    async with sql.updating_state(db) as state:
        state.without_text = patterns


async def _read_updates(db: Database, state: IndexState, ids: list[int]) -> dict[int, _Update]:
    """Read the first of the pages, until they hold as much text as one step should write."""
    updates, characters = {}, 0
    for start in range(0, len(ids), _PAGES_PER_READ):
        part = ids[start : start + _PAGES_PER_READ]
        urls, indexed = await sql.crawled_urls(db, part), await sql.indexed_pages(db, part)
        copies = await _copies_for_staff(db, urls.values(), state.copies_for)
        texts, former = await texts_of(db, part), await sql.former_texts(db, list(indexed))
        for id in part:
            url, text = urls[id], texts.get(id, "")
            new = _describe(url, text) if url.has_content or id in copies else None
            updates[id] = _Update(url, indexed.get(id), former.get(id, text), new, text)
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
        prose=round(100 * passages / (passages + links)) if text else sql.UNKNOWN_PROSE,
        text_hash=1 if text else None,
        length=min(len(text), _MAX_LENGTH),
        language=language_number(url.language or detect_language(f"{title} {text}")),
        copy_of=url.target_id,
    )


def _words_in(updates: Iterable[_Update], seen: dict[int, set[bytes]]) -> dict[int, set[str]]:
    """Return the words of the pages' new titles and texts, by language."""
    texts: dict[int, list[str]] = defaultdict(list)
    for update in updates:
        if update.new:
            texts[update.new.language or ENGLISH].append(update.new_words)
    return {language: written_words(own, seen[language]) for language, own in texts.items()}


def _fields(url: str, page: IndexedPage | None, text: str) -> dict[Field, str]:
    """Return what the inverted indexes hold of a page, before it is normalised."""
    if page is None:
        return {}
    indexed_text = "" if page.text_hash is None else text
    return {Field.PATH: path_words(url), Field.TITLE: page.title, Field.TEXT: indexed_text}


async def _write(
    db: Database, state: IndexState, updates: dict[int, _Update], words: dict[int, set[str]]
) -> None:
    old = {id: _fields(u.url.url, u.old, u.old_text) for id, u in updates.items()}
    new = {id: _fields(u.url.url, u.new, u.new_text) for id, u in updates.items()}
    for field in Field.TITLE, Field.PATH, Field.TEXT:
        changed = [id for id in updates if old[id].get(field) != new[id].get(field)]
        before = {id: normalise(old[id][field]) for id in changed if old[id].get(field)}
        after = {id: normalise(new[id][field]) for id in changed if new[id].get(field)}
        await word_index(db).remove(field, before)
        await word_index(db).add(field, after)
    for language, written in words.items():
        await vocabulary.add_words(db, written, language)
    edited = [u for u in updates.values() if u.old and u.old_words != u.new_words]
    lost = written_words(u.old_words for u in edited) - written_words(u.new_words for u in edited)
    await vocabulary.drop_unused(db, lost)
    state.edits += 1
    state.has_lost_pages |= any(u.old and not u.new for u in updates.values())
    await sql.save_pages(db, {id: update.new for id, update in updates.items()}, state.edits)
    # The links on a page that enters or leaves the index, and those to it, may count differently.
    came_or_went = {id for id, update in updates.items() if not (update.old and update.new)}
    await mark_changed_links(db, state, list(updates), came_or_went)
    await replace_anchors(db, {id: Anchors() for id, u in updates.items() if not u.url.is_listed})
    if any(u.old and u.url.dropped == Dropped.FORGOTTEN for u in updates.values()):
        state.start_erasure()  # It was forgotten without the index being told.
