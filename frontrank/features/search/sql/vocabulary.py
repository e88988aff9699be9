"""The words that the indexed titles and texts hold, for stemming and for spelling."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from frontrank.storage.database import Database, Row


class Entry(NamedTuple):
    word: str  # Folded, as is the stem.
    language: int
    stem: str
    written: str | None  # With its accents, if it has any.


_SELECT = f"SELECT {', '.join(Entry._fields)} FROM search_vocabulary"


async def entries_of(db: Database, words: Iterable[str]) -> list[Entry]:
    return list(map(Entry._make, await db.fetch(f"{_SELECT} WHERE word IN (??)", list(words))))


async def entries_with_stems(db: Database, stems: Iterable[str]) -> list[Entry]:
    rows = await db.fetch(
        f"{_SELECT} WHERE stem IN (??) AND stem <> word"
        f" UNION ALL {_SELECT} WHERE word IN (??) AND stem = word",
        wanted := list(stems),
        wanted,
    )
    return list(map(Entry._make, rows))


async def words_beginning(db: Database, start: str, shortest: int, longest: int) -> list[str]:
    rows = await db.fetch(
        "SELECT DISTINCT word FROM search_vocabulary"
        " WHERE word > ? AND word < ? AND length(word) BETWEEN ? AND ?",
        start,
        f"{start}\U0010ffff",
        shortest,
        longest,
    )
    return [word for (word,) in rows]


async def add_entries(db: Database, entries: Sequence[Row]) -> None:
    """Each is laid out as an `Entry`."""
    await db.insert("search_vocabulary", Entry._fields, entries, "DO NOTHING")


async def drop_words(db: Database, words: list[str]) -> None:
    if words:
        await db.execute("DELETE FROM search_vocabulary WHERE word IN (??)", words)
