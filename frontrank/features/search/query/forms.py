"""Query expansion: the inflections of a term, and its words written together or apart."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from frontrank.features.search import vocabulary
from frontrank.features.search.query.syntax import Query, Term
from frontrank.features.search.vocabulary import ENGLISH, LANGUAGES, UNKNOWN, stems_of
from frontrank.features.search.words import Phrase, normalise, written_words
from frontrank.storage.database import Database

Forms = dict[Phrase, int]  # With a bit for each language in whose pages the form counts.
ANY_LANGUAGE = -1
_MAX_INFLECTIONS = 24
_SHORTEST_STEM = 3


async def expand(db: Database, terms: Sequence[Term], query: Query) -> list[Forms]:
    """Return each term's spellings, and the other forms that count for it unless it is quoted."""
    spellings = [spelling for term in terms if not term.is_quoted for spelling in term.spellings]
    last_words = {spelling[-1] for spelling in spellings}
    # "time sheet" and "e-mail" are also looked for as timesheet and email.
    joined = {a + b: (a, b) for a, b in pairwise(query.words) if (a + b).isalpha()}
    accented = {normalise(word): word for word in sorted(written_words([query.typed]))}
    written = {word: accented.get(word, word) for word in last_words.union(joined)}
    inflections = await _inflections(db, written)
    splits = await _splits(db, last_words)

    def forms_of(term: Term) -> Forms:
        found: Forms = {}
        for spelling in () if term.is_quoted else term.spellings:
            *start, last = spelling
            found |= {(*start, word): bits for word, bits in inflections[last].items()}
            found |= {(*start, *pair): ANY_LANGUAGE for pair in splits[last]}
            for whole, pair in joined.items():
                if spelling in (pair, pair[:1], pair[1:]):
                    found |= {(word,): ANY_LANGUAGE for word in (whole, *inflections[whole])}
        return found | dict.fromkeys(term.spellings, ANY_LANGUAGE)

    return list(map(forms_of, terms))


async def _splits(db: Database, words: set[str]) -> dict[str, list[Phrase]]:
    """Return the ways in which each word is two words of the vocabulary, as resetpassword is."""
    pairs = {word: [(word[:n], word[n:]) for n in range(1, min(len(word), 30))] for word in words}
    halves = {half for own in pairs.values() for pair in own for half in pair}
    known = {row.word for row in await vocabulary.look_up(db, halves)}
    return {word: [pair for pair in own if known.issuperset(pair)] for word, own in pairs.items()}


async def _inflections(db: Database, written: Mapping[str, str]) -> dict[str, dict[str, int]]:
    """Return each word's inflections, with a bit for each language in which they are one."""
    words_by_stem: dict[tuple[int, str], set[str]] = defaultdict(set)
    for language in LANGUAGES:
        for word, stem in zip(written, stems_of(list(written.values()), language), strict=True):
            words_by_stem[language, stem].add(word)
    for row in await vocabulary.look_up(db, written):  # It may have been typed without accents.
        words_by_stem[row.language, row.stem].add(row.word)
    found = {word: dict.fromkeys(_plural_or_singular(word), 1 << ENGLISH) for word in written}
    stems = {stem for _, stem in words_by_stem if len(stem) >= _SHORTEST_STEM}
    for row in await vocabulary.words_with_stems(db, stems):
        for word in words_by_stem[row.language, row.stem]:
            found[word][row.word] = found[word].get(row.word, 0) | 1 << row.language
    return {word: _nearest(word, forms) for word, forms in found.items()}


def _nearest(word: str, forms: dict[str, int]) -> dict[str, int]:
    """Keep the forms that are closest in length. All count on a page in an unknown language."""
    kept = sorted(forms, key=lambda form: (abs(len(form) - len(word)), form))[:_MAX_INFLECTIONS]
    return {form: forms[form] | 1 << UNKNOWN for form in kept}


def _plural_or_singular(word: str) -> list[str]:
    """Return the English forms that are tried without the vocabulary, which lacks paths' words."""
    if len(word) < _SHORTEST_STEM or not (word.isascii() and word.isalpha()):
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
