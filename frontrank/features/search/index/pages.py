"""Keeping the index of titles, paths and texts in step with the crawl."""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass
from zlib import crc32

from frontrank.common.languages import detect_language
from frontrank.config.patterns import matcher
from frontrank.features.search.index.anchors import replace_anchors
from frontrank.features.search.index.relinking import note_changed_links
from frontrank.features.search.index.seen_words import SeenWords
from frontrank.features.search.index.vocabulary import drop_unused, new_entries
from frontrank.features.search.kinds import kind_of
from frontrank.features.search.languages import ENGLISH, language_number
from frontrank.features.search.sql import pages as search
from frontrank.features.search.sql.pages import (
    FORMAT,
    UNKNOWN_PROSE,
    Anchors,
    Page,
    Progress,
    Source,
)
from frontrank.features.search.sql.vocabulary import add_entries
from frontrank.features.search.sql.words import Field, word_index
from frontrank.features.search.words import fold, path_words, written_words
from frontrank.storage.database import Database, Row
from frontrank.storage.documents import http_time, save_texts, texts_of
from frontrank.storage.events import Kind
from frontrank.storage.listing import log_if_listed
from frontrank.storage.meta import read_clock
from frontrank.storage.records import Dropped, Entry, State
from frontrank.storage.urls import urls_by_id

# These keep the write lock for some 100 ms. With less to a turn, the index falls behind a crawl.
_PAGES_A_STEP = 2000
_CHARACTERS_A_STEP = 4_000_000
_TEXTS_A_READ = 100
_LONGEST_LENGTH = (1 << 26) - 1  # See `search.profiles_since`.
_MENU_LINKS = 10  # Any page may have so many, however short it is.
_PASSAGE = 200  # Characters. A page with a link for each is half prose.


@dataclass(slots=True)
class _Edit:
    source: Source
    old: Page | None
    new: Page | None
    removed: dict[Field, str]
    added: dict[Field, str]
    written: str  # Its title and text, for the vocabulary,
    once_written: str  # and what they were, if that is otherwise.

    @property
    def has_turned(self) -> bool:
        """Its links, or those to it, may count otherwise than before."""
        return not (self.old and self.new) or self.old.is_locked != self.new.is_locked


class PageIndexer:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._known, self._known_at = SeenWords(), -1  # And the edit up to which they are known.

    async def follow_changes(self) -> bool:
        """Index the next pages that changed, and tell if more were waiting."""
        before = await search.read_progress(self._db)
        if not (changes := await search.changes_after(self._db, before, _PAGES_A_STEP)):
            return False
        is_whole = await self._index(before, [id for _, id in changes], changes)
        return not is_whole or len(changes) == _PAGES_A_STEP

    async def upgrade_some(self) -> bool:
        """Index anew some of the pages that format 1 indexed, and tell if there were any."""
        if ids := await search.pages_of_format_1(self._db, _PAGES_A_STEP):
            await self._index(await search.read_progress(self._db), ids)
        return bool(ids)

    async def _index(self, before: Progress, ids: list[int], in_feed: Sequence[Row] = ()) -> bool:
        """Index the first of the pages, and tell if that was all of them.

        They are read before the write lock is taken, which is when the crawl gets its turn.
        """
        db = self._db
        if self._known_at != before.edits:
            self._known = SeenWords()
        self._known_at = -1
        async with db.snapshot():
            read_at = (await read_clock(db)).seq
            edits = await _edits(db, before, ids)
        entries = new_entries(_written(edits), self._known)
        async with search.progressing(db) as progress:
            if progress.edits != before.edits:
                return False
            # Those that changed again meanwhile are further on in the feed by now.
            overtaken = await search.changed_after(db, read_at, edits)
            await _apply(db, progress, {i: edits[i] for i in edits if i not in overtaken}, entries)
            await drop_unused(db, written_words(edits[i].written for i in overtaken))
            if in_feed:
                progress.seq, progress.id = in_feed[len(edits) - 1]
        # The words of these texts may have left the vocabulary.
        gone = [(edits[id].new, edits[id].written) for id in overtaken]
        gone += [(edit.old, edit.once_written) for edit in edits.values() if edit.once_written]
        for language, texts in _by_language(gone).items():
            self._known.forget(texts, language)
        self._known_at = progress.edits
        return len(edits) == len(ids) and not overtaken


async def reindex(db: Database, progress: Progress, ids: list[int]) -> None:
    """Bring some pages up to date at once, inside `progressing`."""
    while edits := await _edits(db, progress, ids):
        await _apply(db, progress, edits, new_entries(_written(edits), SeenWords()))
        ids = ids[len(edits) :]


async def indexing_copies(db: Database, staff_urls: list[str]) -> AsyncIterator[None]:
    """Index the duplicates that staff may see, where they may not see the original."""
    async with search.progressing(db) as progress:
        progress.copies_for, progress.copies_owed = staff_urls, True
    ids = (await search.ids_in_state(db, State.DUPLICATE)).tolist()
    for start in range(0, len(ids), _TEXTS_A_READ):
        async with search.progressing(db) as progress:
            await reindex(db, progress, ids[start : start + _TEXTS_A_READ])
        yield
    async with search.progressing(db) as progress:
        progress.copies_owed = False


async def purging_texts(db: Database, patterns: list[str]) -> AsyncIterator[None]:
    """Delete the texts of the pages that fit, and ask again for those that no longer do."""
    was_barred = matcher((await search.read_progress(db)).without_text)
    is_barred, last = matcher(patterns), -1
    while rows := await search.pages_after(db, last, 300):
        purged = [id for id, url, has_text in rows if has_text and is_barred(url)]
        freed = [id for id, url, has in rows if not has and was_barred(url) and not is_barred(url)]
        if purged or freed:
            async with search.progressing(db) as progress:
                await search.drop_validators(db, freed)
                await save_texts(db, dict.fromkeys(purged))
                await log_if_listed(db, Kind.REREAD, purged)
                await reindex(db, progress, purged)
                progress.untidy |= bool(purged)
        last = rows[-1][0]
        yield
    async with search.progressing(db) as progress:
        progress.without_text = patterns


async def _edits(db: Database, progress: Progress, ids: list[int]) -> dict[int, _Edit]:
    """An edit for each of the first ids, until a step's worth of text is in them."""
    edits, characters = {}, _CHARACTERS_A_STEP
    for start in range(0, len(ids), _TEXTS_A_READ):
        part = ids[start : start + _TEXTS_A_READ]
        sources, pages = await search.sources_of(db, part), await search.pages_of(db, part)
        copies = await _copies_for_staff(db, sources.values(), progress.copies_for)
        texts = await texts_of(db, part)
        former = await search.former_texts(db, list(pages)) if pages else {}
        for id in part:
            source, text = sources[id], texts.get(id, "")
            is_wanted = source.has_content or id in copies
            edits[id] = _edit(source, pages.get(id), former.get(id, text), text, is_wanted)
        characters -= sum(map(len, [*texts.values(), *former.values()]))
        if characters <= 0:
            break
    return edits


async def _copies_for_staff(
    db: Database, sources: Iterable[Source], staff_urls: list[str]
) -> set[int]:
    fits = matcher(staff_urls)
    copies = {s.id: s.target_id or 0 for s in sources if staff_urls and s.is_copy and fits(s.url)}
    originals = await urls_by_id(db, list(copies.values())) if copies else {}
    return {id for id, original in copies.items() if not fits(originals[original])}


def _edit(source: Source, old: Page | None, old_text: str, text: str, is_wanted: bool) -> _Edit:
    old_format, folded = 1 if old and not old.edit else FORMAT, fold(text) if is_wanted else ""
    new = _page(source, text) if is_wanted else None
    is_as_before = is_wanted and (old_text, old_format) == (text, FORMAT)
    old_folded = fold(old_text, old_format) if old and not is_as_before else folded
    before = _fields(old, source.url, old_folded, old_format)
    after = _fields(new, source.url, folded, FORMAT)
    written, once = f"{new.title} {text}" if new else "", f"{old.title} {old_text}" if old else ""
    removed = {name: words for name, words in before.items() if after.get(name) != words}
    added = {name: words for name, words in after.items() if before.get(name) != words}
    return _Edit(source, old, new, removed, added, written, "" if once == written else once)


def _fields(page: Page | None, url: str, folded: str, format: int) -> dict[Field, str]:
    """What the index has for a page, folded."""
    if page is None:
        return {}
    fields = {Field.PATH: path_words(url, format), Field.TITLE: fold(page.title, format)}
    return fields if page.text_hash is None else fields | {Field.TEXT: folded}


def _page(source: Source, text: str) -> Page | None:
    kind, title = kind_of(source.url, source.media_type), source.title or ""
    if source.entry & Entry.IMAGE and kind == "image":
        return None
    changed_at = int(source.changed_at or 0)
    passages, links = 1 + len(text) / _PASSAGE, max(source.links - _MENU_LINKS, 0)
    return Page(
        source.id,
        title,
        kind,
        modified_at=min(max(int(http_time(source.last_modified) or changed_at), 0), changed_at),
        prose=round(100 * passages / (passages + links)) if text else UNKNOWN_PROSE,
        text_hash=crc32(text.encode()) - (1 << 31) if text else None,
        length=min(len(text), _LONGEST_LENGTH),
        language=language_number(detect_language(f"{title} {text}")),
        is_locked=int(source.state in search.LOCKED),
        copy_of=source.target_id,
    )


def _written(edits: dict[int, _Edit]) -> dict[int, list[str]]:
    return _by_language((edit.new, edit.written) for edit in edits.values())


def _by_language(pages: Iterable[tuple[Page | None, str]]) -> dict[int, list[str]]:
    """Their texts, by the language that they are stemmed in."""
    texts: defaultdict[int, list[str]] = defaultdict(list)
    for page, text in pages:
        if page:
            texts[page.language or ENGLISH].append(text)
    return texts


async def _apply(
    db: Database, progress: Progress, edits: dict[int, _Edit], entries: list[Row]
) -> None:
    index = word_index(db)
    for name in (Field.TITLE, Field.PATH, Field.TEXT):
        await index.remove(
            name, {i: e.removed[name] for i, e in edits.items() if name in e.removed}
        )
        await index.add(name, {i: e.added[name] for i, e in edits.items() if name in e.added})
    await add_entries(db, entries)
    if rewritten := [edit for edit in edits.values() if edit.once_written]:
        lost = written_words(edit.once_written for edit in rewritten)
        await drop_unused(db, lost - written_words(edit.written for edit in rewritten))
    progress.edits += 1
    saved = {id: e.new and e.new._replace(edit=progress.edits) for id, e in edits.items()}
    await search.save_pages(db, saved)
    await search.drop_former_texts(db, list(edits))
    await note_changed_links(db, progress, list(edits), {i for i in edits if edits[i].has_turned})
    unlisted = [edit.source for edit in edits.values() if not edit.source.is_listed]
    await replace_anchors(db, {source.id: Anchors() for source in unlisted})
    # One that was forgotten without the index being told.
    if any(e.old and e.source.dropped == Dropped.FORGOTTEN for e in edits.values()):
        progress.owe_erasing()
