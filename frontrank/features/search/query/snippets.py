"""The passage of a page that best shows why it was found, and where the terms are in it."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from frontrank.features.search.query.syntax import Term
from frontrank.features.search.words import spaced, spaced_with_ends

Range = tuple[int, int]  # text[start:end], in code points. Ranges are in order and never overlap.
_LENGTH = 220
_LEAD_IN = 50
_BLOCK = 3000
_OVERLAP = 200
_MAX_MARKS = 60


class _Mark(NamedTuple):
    start: int
    end: int
    term: int


def snippet(text: str, terms: Sequence[Term]) -> str:
    offset = _best_block(text, terms)
    marks = _marks(text[offset : offset + _BLOCK + _OVERLAP], terms)[:_MAX_MARKS]

    def coverage(first: _Mark) -> tuple[int, int]:
        near = [m.term for m in marks if first.start <= m.start < first.start + _LENGTH - _LEAD_IN]
        return len(set(near)), min(len(near), len(terms) + 1)

    found_at = offset + max(marks, key=coverage).start if marks else 0
    start = _start_before(text, found_at)
    end = start + _LENGTH
    if end < len(text) and (space := text.rfind(" ", end - 30, end)) > 0:
        end = space
    before, after = "…" if start > 0 else "", "…" if end < len(text) else ""
    return before + " ".join(text[start:end].split()) + after


def highlights(text: str, terms: Sequence[Term]) -> list[Range]:
    ranges: list[Range] = []
    for start, end, _ in _marks(text, terms):
        if ranges and start <= ranges[-1][1]:
            ranges[-1] = ranges[-1][0], max(end, ranges[-1][1])
        else:
            ranges.append((start, end))
    return ranges


def pieces(text: str, ranges: Sequence[Range]) -> list[tuple[str, bool]]:
    """Cut the text into pieces, each with whether it is highlighted."""
    cuts = [0, *(cut for pair in ranges for cut in pair), len(text)]
    parts = [(text[cuts[n] : cuts[n + 1]], n % 2 == 1) for n in range(len(cuts) - 1)]
    return [part for part in parts if part[0]]


def _best_block(text: str, terms: Sequence[Term]) -> int:
    """Return the start of the first block with the most terms. Exact positions cost far more."""
    best, most = 0, 0
    for start in range(0, len(text), _BLOCK):
        words = f" {spaced(text[start : start + _BLOCK + _OVERLAP])} ".replace("\n", " ")
        if (held := sum(bool(term.pattern.search(words)) for term in terms)) > most:
            best, most = start, held
        if most == len(terms) or (most and start > best + 10 * _BLOCK):
            break
    return best


def _marks(text: str, terms: Sequence[Term]) -> list[_Mark]:
    words, ends = spaced_with_ends(text)
    return sorted(
        _Mark(bisect_right(ends, found.start()), _end_of(ends, found.end() - 1), number)
        for number, term in enumerate(terms)
        for found in term.pattern.finditer(f" {words} ".replace("\n", " "))
    )


def _end_of(ends: Sequence[int], end: int) -> int:
    """Return a match's end in the text, past any combining accent that normalising removed."""
    return max(bisect_right(ends, end), bisect_left(ends, end) + 1)


def _start_before(text: str, position: int) -> int:
    """Return the start of a sentence if one is near, or else of a word."""
    earliest = position - _LEAD_IN
    if earliest <= 0:
        return 0
    if (stop := max(text.rfind(mark, earliest, position) for mark in (". ", "\n", "。"))) >= 0:
        return stop + 1
    return text.find(" ", earliest, position) + 1 or earliest
