"""The inverted indexes: which URLs have a phrase in a field, and how often.

Text comes here normalised: each run of ASCII letters, digits and non-ASCII characters is a word.
All that differs between FTS5 and PostgreSQL's text search is in this module.
"""

import json
import re
import sqlite3
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from enum import StrEnum
from itertools import count

import numpy as np

from frontrank.features.search.tables import Ids
from frontrank.features.search.words import Phrase
from frontrank.storage.database import Database, Row

_Texts = Mapping[int, str]  # By the id of the URL.
LONGEST_PHRASE = 32
K1, B = 1.2, 0.75  # BM25's constants, as FTS5 has them.


class Field(StrEnum):
    TITLE = "search_in_title"
    PATH = "search_in_path"
    STAFF_ANCHORS = "search_in_staff_anchors"
    OTHER_ANCHORS = "search_in_other_anchors"
    TEXT = "search_in_text"


ANCHOR_FIELDS = (Field.STAFF_ANCHORS, Field.OTHER_ANCHORS)  # In the order of `Anchors`.


class WordIndex(ABC):
    _JOINED_IDS: str

    def __init__(self, db: Database) -> None:
        self._db = db

    async def replace(self, field: Field, old: _Texts, new: _Texts) -> None:
        """Go from the old texts of some ids to their new ones. A text may be empty or missing."""
        removed = {id: old[id] for id in old if old[id] not in ("", new.get(id))}
        added = {id: new[id] for id in new if new[id] not in ("", old.get(id))}
        await self._write(field, removed, added)

    async def having_each(self, field: Field, phrases: Sequence[Phrase]) -> list[Ids]:
        """Return, for each phrase, the ids that have it."""
        rows = await self._for_each(phrases, field, self._JOINED_IDS) if phrases else ()
        return [np.fromstring(text or "", np.int64, sep=",") for (text,) in rows]

    async def lacking(self, field: Field, words: Sequence[str]) -> list[str]:
        """Return those of the words that no id has."""
        rows = await self._for_each([(word,) for word in words], field, "1", "LIMIT 1")
        return [word for word, (is_had,) in zip(words, rows, strict=True) if not is_had]

    @abstractmethod
    async def _write(self, field: Field, removed: _Texts, added: _Texts) -> None: ...

    @abstractmethod
    async def _for_each(
        self, phrases: Sequence[Phrase], field: Field, column: str, end: str = ""
    ) -> Sequence[Row]:
        """Select, in one statement, a value for each phrase from the rows that have it."""

    @abstractmethod
    async def frequencies(self, phrase: Phrase, ids: list[int]) -> dict[int, float]:
        """Return BM25's f / (1 - b + b·length/average length) for texts with the phrase."""

    @abstractmethod
    async def compact(self) -> None:
        """Rewrite the index in short transactions, so that it keeps no trace of removed words."""


def word_index(db: Database) -> WordIndex:
    return _Fts5(db) if db.dialect == "sqlite" else _TextSearch(db)


def distinct_tokens(texts: Iterable[str]) -> set[str]:
    """Return what lies between ASCII's spaces and punctuation, with ASCII in lower case.

    For megabytes of text, a throwaway index is a fifth quicker than a string for each word.
    """
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript("""
            CREATE VIRTUAL TABLE texts
                USING fts5(text, content='', tokenize=ascii, detail=none, columnsize=0);
            CREATE VIRTUAL TABLE tokens USING fts5vocab(texts, row);
            INSERT INTO texts (texts, rank) VALUES ('hashsize', 16777216);
        """)
        db.executemany("INSERT INTO texts (rowid, text) VALUES (?, ?)", enumerate(texts))
        [(tokens,)] = db.execute("SELECT CAST(group_concat(term) AS BLOB) FROM tokens")
    # FTS5 may cut an endless token in the middle of a character.
    return set((tokens or b"").decode(errors="ignore").split(","))


class _Fts5(WordIndex):
    _JOINED_IDS = "group_concat(rowid)"

    async def _write(self, field: Field, removed: _Texts, added: _Texts) -> None:
        # Sorted, since FTS5 starts a new segment whenever an id is lower than the one before.
        commands = [("delete", *row) for row in sorted(removed.items())]
        await self._db.insert(field, (field, "rowid", "words"), commands)
        await self._db.insert(field, ("rowid", "words"), sorted(added.items()))

    async def _for_each(
        self, phrases: Sequence[Phrase], field: Field, column: str, end: str = ""
    ) -> Sequence[Row]:
        return await self._db.fetch(
            f"SELECT (SELECT {column} FROM {field} WHERE words MATCH value {end})"
            " FROM json_each(?)",
            json.dumps(list(map(self._quoted, phrases))),
        )

    async def frequencies(self, phrase: Phrase, ids: list[int]) -> dict[int, float]:
        """Recover the frequency x from bm25(), which gives c·x/(x + k1), and c at a huge weight."""
        # The plus keeps SQLite from starting the match afresh for each id.
        rows = await self._db.fetch(
            f"SELECT rowid, bm25({Field.TEXT}) / bm25({Field.TEXT}, 1e15) FROM {Field.TEXT}"
            " WHERE words MATCH ? AND +rowid IN (??)",
            self._quoted(phrase),
            ids,
        )
        return {id: K1 * share / (1 - share) for id, share in rows}

    async def compact(self) -> None:
        for field in Field:
            pages = -500  # A negative number starts a merge of all segments.
            while await self._merge(field, pages):
                pages = abs(pages)

    async def _merge(self, field: Field, pages: int) -> bool:
        async with self._db.transaction():
            before = await self._db.value("SELECT total_changes()")
            await self._db.insert(field, (field, "rank"), [("merge", pages)])
            return bool(await self._db.value("SELECT total_changes()") - before > 1)

    @staticmethod
    def _quoted(phrase: Phrase) -> str:
        return f'"{" ".join(phrase)}"'


class _TextSearch(WordIndex):
    """Vectors and queries are written out, since PostgreSQL's parser would split words its way."""

    _WORD = re.compile("([0-9a-z\x80-\U0010ffff]{1,200})[0-9a-z\x80-\U0010ffff]*")
    _JOINED_IDS = "string_agg(DISTINCT id::text, ',')"
    _ROW = 1500  # Words. A vector keeps 255 positions of a word, which even "the" stays under.

    async def _write(self, field: Field, removed: _Texts, added: _Texts) -> None:
        if removed:
            await self._db.execute(f"DELETE FROM {field} WHERE id IN (??)", list(removed))
        if rows := [(id, *row) for id, text in added.items() for row in self._rows(text)]:
            await self._db.execute(
                f"INSERT INTO {field} SELECT (r->>0)::int, (r->>1)::int, (r->>2)::tsvector"
                " FROM jsonb_array_elements(?::text::jsonb) AS r",
                json.dumps(rows, ensure_ascii=False),
            )

    async def _for_each(
        self, phrases: Sequence[Phrase], field: Field, column: str, end: str = ""
    ) -> Sequence[Row]:
        """Run the queries. OFFSET keeps the planner from preferring a scan to the index."""
        matching = f"SELECT id FROM {field} WHERE words @@ query::tsquery OFFSET 0"
        return await self._db.fetch(
            f"SELECT (SELECT {column} FROM ({matching}) AS matching {end})"
            " FROM unnest(?::text[]) WITH ORDINALITY AS asked (query, place) ORDER BY place",
            list(map(self._query, phrases)),
        )

    async def frequencies(self, phrase: Phrase, ids: list[int]) -> dict[int, float]:
        """Estimate the frequencies. Within a row, a phrase counts as often as its rarest word."""
        rows = await self._db.fetch(
            "SELECT id, (SELECT min(cardinality(positions)) FROM unnest(ts_filter("
            "setweight(words, 'A', string_to_array(?, ' ')), '{a}')))"
            f" FROM {Field.TEXT} WHERE words @@ ?::text::tsquery AND id IN (??)",
            " ".join(self._words(" ".join(phrase))),
            self._query(phrase),
            ids,
        )
        found: Counter[int] = Counter()
        for id, times in rows:
            found[id] += times
        if not found:
            return {}
        lengths = f"SELECT id, sum(length)::float8 AS length FROM {Field.TEXT}"
        sample = f"SELECT avg(length) FROM ({lengths} GROUP BY id ORDER BY id LIMIT 1000) AS first"
        average = await self._db.value(sample)
        rows = await self._db.fetch(f"{lengths} WHERE id IN (??) GROUP BY id", list(found))
        return {id: found[id] / (1 - B + B * length / average) for id, length in rows}

    async def compact(self) -> None:
        for field in Field:
            await self._db.execute(f"VACUUM {field}")

    def _rows(self, text: str) -> Iterator[tuple[int, str]]:
        """Yield (length, tsvector) rows, which overlap so that no phrase falls between two."""
        words = self._words(text)
        for start in range(0, len(words), self._ROW):
            part = words[start : start + self._ROW + LONGEST_PHRASE]
            yield min(len(part), self._ROW), " ".join(map("{}:{}".format, part, count(1)))

    def _query(self, phrase: Phrase) -> str:
        return " <-> ".join(self._words(" ".join(phrase)))

    def _words(self, text: str) -> list[str]:
        return self._WORD.findall(text.lower())
