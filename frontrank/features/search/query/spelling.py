"""Correcting the words of a query that no page has, towards words that the searcher may see."""

import heapq
from collections.abc import Iterable, Iterator
from functools import cache
from string import ascii_lowercase

from frontrank.common.languages import detect_language
from frontrank.features.search.query.matching import Matches
from frontrank.features.search.query.syntax import respelled
from frontrank.features.search.query.view import IndexView, among
from frontrank.features.search.tables import Ids
from frontrank.features.search.vocabulary import look_up, words_with_prefix, words_with_stems
from frontrank.features.search.words import words_of

_SHORTEST, _LONGEST = 4, 30
_SHORTEST_WITH_TWO_MISTAKES = 8
_MAX_CORRECTED = 4
_MAX_CANDIDATES = 40
_COMMON_WORDS = 20_000  # Beyond these, a word is more likely to be a slip: manger for manager.


async def corrected_query(view: IndexView, query: str, matches: Matches) -> str | None:
    """Return the query as it was probably meant. Numbers, codes and quotes are left alone."""
    unknown = [
        words[0]
        for postings in matches.postings
        if not (len(postings.holders) or postings.term.is_quoted)
        and len(words := postings.term.spellings[0]) == 1
        and _SHORTEST <= len(words[0]) <= _LONGEST
        and words[0].isalpha()
        and words[0] not in _common_words(detect_language(query) or "en")
    ]
    known = [postings.holders for postings in matches.postings if len(postings.holders)]
    context = min(known, key=len, default=None)
    found = {word: await _meant(view, word, context) for word in unknown[:_MAX_CORRECTED]}
    meant = {word: correction for word, correction in found.items() if correction}
    return corrected if meant and (corrected := respelled(query, meant)) != query else None


@cache
def _common_words(language: str) -> frozenset[str]:
    """Return a language's commonest words, which are no mistakes even if no page has them."""
    from spellchecker import SpellChecker

    if language not in SpellChecker.languages():
        return frozenset()
    counts = SpellChecker(language).word_frequency.dictionary
    return frozenset(words_of(" ".join(heapq.nlargest(_COMMON_WORDS, counts, counts.__getitem__))))


async def _meant(view: IndexView, word: str, context: Ids | None) -> str | None:
    """Look for a word one edit away, then for a form of one, and then for one two edits away."""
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
    holders = await view.having_anywhere([(word,) for word in candidates])
    likelihood = {}
    for word, ids in zip(candidates, holders, strict=True):
        if len(ids):
            is_in_context = context is not None and among(ids, context).any()
            looks_alike = word[0] == typed[0] or sorted(word) == sorted(typed)
            likelihood[word] = is_in_context, looks_alike, len(ids)
    best = max(likelihood, key=likelihood.__getitem__, default=None)
    return written[best] if best else None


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
