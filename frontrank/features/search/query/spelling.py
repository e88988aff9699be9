"""Correcting the words of a query that no page has, towards words that the searcher may see."""

import heapq
from collections.abc import Iterable, Iterator
from functools import cache
from string import ascii_lowercase

from frontrank.features.search.query.matching import Matches
from frontrank.features.search.query.view import IndexView, among
from frontrank.features.search.sql.words import Ids
from frontrank.features.search.vocabulary import look_up, words_with_prefix, words_with_stems
from frontrank.features.search.words import words_of

_SHORTEST, _LONGEST = 4, 30
_SHORTEST_WITH_TWO_MISTAKES = 8
_MAX_CORRECTED = 4
_MAX_CANDIDATES = 40
_COMMON_WORDS = 20_000  # Beyond these, a word is more likely to be a slip: manger for manager.


async def corrections(view: IndexView, matches: Matches, language: str | None) -> dict[str, str]:
    """Return what each unknown word probably meant. Numbers, codes and quotes are left alone."""
    unknown = [
        words[0]
        for term, postings in zip(matches.terms, matches.postings, strict=True)
        if not (len(postings.holders) or term.is_quoted)
        and len(words := term.spellings[0]) == 1
        and _SHORTEST <= len(words[0]) <= _LONGEST
        and words[0].isalpha()
        and words[0] not in _common_words(language or "en")
    ]
    known = [postings.holders for postings in matches.postings if len(postings.holders)]
    context = min(known, key=len, default=None)
    found = {word: await _meant(view, word, context) for word in unknown[:_MAX_CORRECTED]}
    return {word: meant for word, meant in found.items() if meant}


@cache
def _common_words(language: str) -> frozenset[str]:
    """Return a language's commonest words, which are no mistakes even if no page has them."""
    from spellchecker import SpellChecker

    if language not in SpellChecker.languages():
        return frozenset()
    counts = SpellChecker(language).word_frequency.dictionary
    return frozenset(words_of(" ".join(heapq.nlargest(_COMMON_WORDS, counts, counts.__getitem__))))


async def _meant(view: IndexView, word: str, context: Ids | None) -> str | None:
    edits = set(_one_edit_from(word))
    meant = await _likeliest(view, word, edits, context)
    if meant is None and len(word) > _SHORTEST + 1:  # lpatop, where pages only have laptops.
        forms = [entry.word for entry in await words_with_stems(view.db, edits)]
        meant = await _likeliest(view, word, forms, context)
    if meant is None and len(word) >= _SHORTEST_WITH_TWO_MISTAKES:
        from rapidfuzz.distance import OSA

        alike = await words_with_prefix(view.db, word[:2], len(word) - 2, len(word) + 2)
        near = [other for other in alike if OSA.distance(word, other, score_cutoff=2) <= 2]
        meant = await _likeliest(view, word, near, context)
    return meant


async def _likeliest(
    view: IndexView, typed: str, words: Iterable[str], context: Ids | None
) -> str | None:
    """Pick the candidate that occurs with the query's rarest other word, and then the commonest."""
    written = {e.word: e.written or e.word for e in sorted(await look_up(view.db, words))}
    candidates = list(written)[:_MAX_CANDIDATES]
    holders = dict(
        zip(candidates, await view.having_anywhere([(w,) for w in candidates]), strict=True)
    )

    def likelihood(word: str) -> tuple[bool, bool, int]:
        is_in_context = context is not None and bool(among(holders[word], context).any())
        return (
            is_in_context,
            word[0] == typed[0] or sorted(word) == sorted(typed),
            len(holders[word]),
        )

    best = max((word for word in candidates if len(holders[word])), key=likelihood, default=None)
    return best and written[best]


def _one_edit_from(word: str) -> Iterator[str]:
    """Yield the word with a letter left out, added, changed or swapped (Damerau 1964)."""
    letters = _alphabet(word)
    for cut in range(len(word) + 1):
        start, end = word[:cut], word[cut:]
        yield start + end[1:]
        yield start + end[1:2] + end[:1] + end[2:]
        for letter in letters:
            yield start + letter + end
            yield start + letter + end[1:]


def _alphabet(word: str) -> Iterable[str]:
    """Return the normalised letters of the word's script, from its block of Unicode."""
    if (last := max(word)) <= "z":
        return ascii_lowercase
    block = map(chr, range(ord(last) & ~0xFF, (ord(last) | 0xFF) + 1))
    return [c for c in block if c.isalpha() and words_of(c) == (c,)]
