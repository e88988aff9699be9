"""The forms of words.

The index holds words as they are written, so that exact forms and phrases can win. Beside it the
vocabulary has each word's stem, and a query asks for all the words that share a stem with its own.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from operator import itemgetter

from frontrank.features.search.index.seen_words import SeenWords
from frontrank.features.search.languages import ENGLISH, LANGUAGES, UNKNOWN, stems_of
from frontrank.features.search.query.syntax import ANY_LANGUAGE, Form, Term
from frontrank.features.search.sql import vocabulary as stored
from frontrank.features.search.sql.words import Field, word_index
from frontrank.features.search.words import fold, words_in_chunks
from frontrank.storage.database import Database, Row

_MAX_FORMS = 24
_SHORTEST_STEM = 3


def new_entries(texts: Mapping[int, list[str]], seen: SeenWords) -> list[Row]:
    """The entries that may be new, for the texts in each language. The caller adds them."""
    entries: list[Row] = []
    for language in texts:
        words = sorted(words_in_chunks(seen.new_chunks(texts[language], language)))
        written = dict(zip(_fold_each(words), words, strict=True))
        stems = _fold_each(stems_of(list(written.values()), language))
        spellings = [None if spelling == word else spelling for word, spelling in written.items()]
        entries += zip(written, repeat(language), stems, spellings)
    return sorted(entries, key=itemgetter(0))


def _fold_each(words: list[str]) -> list[str]:
    return fold("\n".join(words)).split("\n") if words else []


async def drop_unused(db: Database, written: Iterable[str]) -> None:
    """Of these words, drop those that no indexed title or text has any more."""
    words = sorted(set(map(fold, written)))
    for field in Field.TEXT, Field.TITLE:
        words = await word_index(db).lacking(field, words) if words else []
    await stored.drop_words(db, words)


async def inflected(db: Database, terms: Sequence[Term], written: Mapping[str, str]) -> list[Term]:
    """Give each term the other forms of its spellings' last words, unless it is quoted."""
    words = {s[-1] for term in terms if not term.is_quoted for s in term.spellings}
    forms = await _forms(
        db,
        {word: written.get(word, word) for word in words if word.isalpha() or not word.isascii()},
    )

    def others(term: Term) -> tuple[Form, ...]:
        found: dict[tuple[str, ...], int] = {}
        for *start, last in term.spellings:
            found |= {(*start, word): languages for word, languages in forms.get(last, {}).items()}
        if len(first := term.spellings[0]) == 2 and "".join(first).isascii():
            found["".join(first),] = ANY_LANGUAGE  # e-mail, and email.
        return tuple(Form(*form) for form in found.items() if form[0] not in term.spellings)

    return [term if term.is_quoted else replace(term, forms=others(term)) for term in terms]


async def _forms(db: Database, written: Mapping[str, str]) -> dict[str, dict[str, int]]:
    """For each word its forms, and for each of those the languages in which it is one, as bits."""
    asking: defaultdict[tuple[int, str], set[str]] = defaultdict(set)
    for language in LANGUAGES:
        for word, stem in zip(written, stems_of(list(written.values()), language), strict=True):
            asking[language, fold(stem)].add(word)
    for entry in await stored.entries_of(db, written):  # It may have been typed without accents.
        asking[entry.language, entry.stem].add(entry.word)
    found = {word: dict.fromkeys(_plural_or_singular(word), 1 << ENGLISH) for word in written}
    stems = {stem for _, stem in asking if len(stem) >= _SHORTEST_STEM}
    for entry in await stored.entries_with_stems(db, stems):
        for word in asking.get((entry.language, entry.stem), ()):
            found[word][entry.word] = found[word].get(entry.word, 0) | 1 << entry.language
    return {word: _nearest(word, forms) for word, forms in found.items()}


def _nearest(word: str, forms: dict[str, int]) -> dict[str, int]:
    """A page in an unknown language may be in any."""
    kept = sorted(forms, key=lambda form: (abs(len(form) - len(word)), form))[:_MAX_FORMS]
    return {form: forms[form] | 1 << UNKNOWN for form in kept}


def _plural_or_singular(word: str) -> list[str]:
    """These need no vocabulary, which lacks the words that are only in paths and link texts."""
    if len(word) < _SHORTEST_STEM or not word.isascii():
        return []
    if word.endswith("ies"):
        return [word[:-3] + "y", word[:-1]]
    if word.endswith(("ses", "xes", "ches", "shes")):
        return [word[:-1], word[:-2]]
    if word.endswith(("ss", "us", "x", "ch", "sh")):
        return [word + "es"]
    if word.endswith("s"):
        return [word[:-1]] if len(word) > 3 else []
    return [word[:-1] + "ies" if word[-1] == "y" and word[-2] not in "aeiou" else word + "s"]
