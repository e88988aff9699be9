"""Keeping the index of titles, paths and texts in step with the crawl."""

from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from functools import lru_cache
from zlib import crc32

from config.patterns import matcher
from frontrank._search.anchors import replace_anchors
from frontrank._search.kinds import kind_of
from frontrank._search.words import fold, path_words
from storage import search
from storage.database import Database
from storage.documents import save_texts, texts_of
from storage.meta import read_clock
from storage.records import Dropped, Entry
from storage.search import UNKNOWN_PROSE, Anchors, Page, Progress, Source
from storage.search_words import Field, word_index

# These keep the write lock for some 50 ms at a time.
_PAGES_A_STEP = 2000
_CHARACTERS_A_STEP = 1_500_000
_TEXTS_A_READ = 100
_MENU_LINKS = 10  # Any page may have so many, however short it is.
_PASSAGE = 200  # Characters. A page with a link for each is half prose.


@dataclass(slots=True)
class _Edit:
    source: Source
    page: Page | None
    removed: dict[Field, str]
    added: dict[Field, str]


async def follow_changes(db: Database) -> bool:
    """Index the next pages that changed, and tell if more were waiting.

    They are read and folded before the write lock is taken, which is when the crawl gets its turn.
    """
    async with db.snapshot():
        before = await search.read_progress(db)
        changes = await search.changes_after(db, before, _PAGES_A_STEP)
        if not changes:
            return False
        read_at = (await read_clock(db)).seq
        edits = await _edits(db, [id for _, id in changes], _CHARACTERS_A_STEP)
    async with search.progressing(db) as progress:
        if progress.edits != before.edits:
            return True
        # Those that changed again meanwhile are further on in the feed by now.
        overtaken = await search.changed_after(db, read_at, edits)
        await _apply(db, progress, {id: edits[id] for id in edits if id not in overtaken})
        progress.seq, progress.id = changes[len(edits) - 1]
    return bool(overtaken) or len(edits) < len(changes) or len(changes) == _PAGES_A_STEP


async def reindex(db: Database, progress: Progress, ids: list[int]) -> None:
    """Bring some pages up to date at once, inside `progressing`."""
    while edits := await _edits(db, ids, _CHARACTERS_A_STEP):
        await _apply(db, progress, edits)
        ids = ids[len(edits) :]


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
                await reindex(db, progress, purged)
                progress.untidy |= bool(purged)
        last = rows[-1][0]
        yield
    async with search.progressing(db) as progress:
        progress.without_text = patterns


async def _edits(db: Database, ids: list[int], characters: int) -> dict[int, _Edit]:
    """An edit for each of the first ids, until about so much text is in them."""
    edits = {}
    for start in range(0, len(ids), _TEXTS_A_READ):
        part = ids[start : start + _TEXTS_A_READ]
        sources, pages = await search.sources_of(db, part), await search.pages_of(db, part)
        texts = await texts_of(db, part)
        former = await search.former_texts(db, list(pages)) if pages else {}
        for id in part:
            text = texts.get(id, "")
            edits[id] = _edit(sources[id], text, pages.get(id), former.get(id, text))
        characters -= sum(map(len, [*texts.values(), *former.values()]))
        if characters <= 0:
            break
    return edits


def _edit(source: Source, text: str, old: Page | None, old_text: str) -> _Edit:
    new, url = _page(source, text), source.url
    return _Edit(source, new, _only_in(old, new, url, old_text), _only_in(new, old, url, text))


def _only_in(page: Page | None, other: Page | None, url: str, text: str) -> dict[Field, str]:
    """The fields of one version of a page that the other does not share, folded."""
    if page is None:
        return {}
    words = {} if other else {Field.PATH: path_words(url)}
    if other is None or other.title != page.title:
        words[Field.TITLE] = fold(page.title)
    if page.text_hash is not None and (other is None or other.text_hash != page.text_hash):
        words[Field.TEXT] = fold(text)
    return words


def _page(source: Source, text: str) -> Page | None:
    kind = kind_of(source.url, source.media_type)
    if not source.has_content or (source.entry & Entry.IMAGE and kind == "image"):
        return None
    changed_at = int(source.changed_at or 0)
    modified_at = min(_http_time(source.last_modified) or changed_at, changed_at)
    text_hash = crc32(text.encode()) - (1 << 31) if text else None
    passages, links = 1 + len(text) / _PASSAGE, max(source.links - _MENU_LINKS, 0)
    prose = round(100 * passages / (passages + links)) if text else UNKNOWN_PROSE
    return Page(source.id, source.title or "", kind, modified_at, prose, text_hash)


@lru_cache(maxsize=256)
def _http_time(header: str | None) -> int | None:
    with suppress(ValueError, OverflowError):
        if header and (parts := parsedate_tz(header)):
            return max(mktime_tz(parts), 0)
    return None


async def _apply(db: Database, progress: Progress, edits: dict[int, _Edit]) -> None:
    index = word_index(db)
    for name in (Field.TITLE, Field.PATH, Field.TEXT):
        await index.remove(
            name, {i: e.removed[name] for i, e in edits.items() if name in e.removed}
        )
        await index.add(name, {i: e.added[name] for i, e in edits.items() if name in e.added})
    await search.save_pages(db, {id: edit.page for id, edit in edits.items()})
    await search.drop_former_texts(db, list(edits))
    unlisted = [edit.source for edit in edits.values() if not edit.source.is_listed]
    await replace_anchors(db, {source.id: Anchors() for source in unlisted})
    progress.edits += 1
    progress.untidy |= any(source.dropped == Dropped.FORGOTTEN for source in unlisted)
