"""The vocabulary: every indexed word with its stem, for word forms and spelling corrections.

The inverted index holds words as they are written, so that exact forms and phrases can score
higher. A query is expanded to the words of the vocabulary that share a stem with its own.
"""

from collections.abc import Iterable
from typing import NamedTuple

import Stemmer

from frontrank.common.languages import FUNCTION_WORDS
from frontrank.features.search.word_index import Field, word_index
from frontrank.features.search.words import normalise
from frontrank.storage.database import Database

UNKNOWN, ENGLISH = 0, 1
_CODES = ["en", *FUNCTION_WORDS]  # By number. A page in an unknown language is stemmed as English.
LANGUAGES = range(ENGLISH, len(_CODES))


class Word(NamedTuple):
    word: str  # Normalised, as is the stem.
    language: int
    stem: str
    written: str | None  # With its accents, if it has any.


_SELECT = f"SELECT {', '.join(Word._fields)} FROM search_vocabulary"


def language_number(tag: str | None) -> int:
    """Return the index's number for a language tag such as "de" or "pt-BR"."""
    code = (tag or "").lower().partition("-")[0]
    return _CODES.index(code, ENGLISH) if code in FUNCTION_WORDS else UNKNOWN


def stems_of(written: list[str], language: int) -> list[str]:
    """Return the normalised Snowball stems of lower-case words that still have their accents."""
    try:
        stemmer = Stemmer.Stemmer(_CODES[language], 0)
    except KeyError:  # An older Snowball lacks a few languages.
        return _normalised(written)
    return _normalised(stemmer.stemWords(written))


async def add_words(db: Database, written: set[str], language: int) -> None:
    """Stem and store words, which are as `written_words` gives them."""
    spellings = sorted(written)
    words, stems = _normalised(spellings), stems_of(spellings, language)
    rows = [
        (word, language, stem, None if spelling == word else spelling)
        for spelling, word, stem in zip(spellings, words, stems, strict=True)
    ]
    await db.insert("search_vocabulary", Word._fields, rows, "DO NOTHING")


def _normalised(words: list[str]) -> list[str]:
    return normalise("\n".join(words)).split("\n") if words else []


async def drop_unused(db: Database, written: Iterable[str]) -> None:
    """Delete those of the words that no title, text or link text has any more."""
    words = sorted(set(map(normalise, written)))
    for field in Field:
        if words and field is not Field.PATH:
            words = await word_index(db).lacking(field, words)
    if words:
        await db.execute("DELETE FROM search_vocabulary WHERE word IN (??)", words)


async def look_up(db: Database, words: Iterable[str]) -> list[Word]:
    return list(map(Word._make, await db.fetch(f"{_SELECT} WHERE word IN (??)", list(words))))


async def words_with_stems(db: Database, stems: Iterable[str]) -> list[Word]:
    """Return the words that have one of these stems. The index omits those equal to their stem."""
    wanted = list(stems)
    sql = (
        f"{_SELECT} WHERE stem IN (??) AND stem <> word"
        f" UNION ALL {_SELECT} WHERE word IN (??) AND stem = word"
    )
    return list(map(Word._make, await db.fetch(sql, wanted, wanted)))


async def words_with_prefix(db: Database, prefix: str, shortest: int, longest: int) -> list[str]:
    sql = (
        "SELECT DISTINCT word FROM search_vocabulary"
        " WHERE word > ? AND word < ? AND length(word) BETWEEN ? AND ?"
    )
    return await db.column(sql, prefix, f"{prefix}\U0010ffff", shortest, longest)
