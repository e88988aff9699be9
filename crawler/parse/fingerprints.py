"""Hashes and words that tell when a page repeats another, or itself, though the bytes differ."""

import re
from collections.abc import Iterable
from itertools import pairwise
from urllib.parse import unquote_plus
from zlib import crc32

import pcre2
from xxhash import xxh3_64_intdigest

_MAX_READ = 40_000
_WITH_DIGITS = re.compile(r"(?<![a-z0-9])[a-z]*+[0-9][a-z0-9]*+")
_LETTERS = re.compile(r"[^\W\d_]+")
_MAX_READ_FOR_WORDS = 100_000
_PARAMETERS_OF_A_FILTER = 3
_LENGTH_BITS = 10
_LONGEST = (1 << _LENGTH_BITS) - 1
_FRAGMENT = pcre2.compile(r"#(?![/!])[^\n\t]*")  # But not a script's route.


def fingerprint(*parts: bytes | str) -> int:
    """Return a hash of 64 bits, signed so that a database can hold it."""
    data = b"\0".join([part.encode() if isinstance(part, str) else part for part in parts])
    return xxh3_64_intdigest(data) - (1 << 63)


def without_fragments(addresses: str) -> str:
    """Cut the fragment off each line. Applications often make up new ones for each request."""
    return str(_FRAGMENT.sub("", addresses))


def sentences(text: str) -> list[int]:
    """Return a hash of each distinct sentence, line or cell, with its length in the low bits."""
    lines = text[:_MAX_READ].replace(". ", "\n").replace("\t", "\n").encode().split(b"\n")
    distinct = {line.strip(b" .") for line in lines} - {b""}
    return [crc32(line) << _LENGTH_BITS | min(len(line), _LONGEST) for line in distinct]


def characters_in(hashed: Iterable[int]) -> int:
    """Return the total length of the sentences that have these hashes."""
    return sum(sentence & _LONGEST for sentence in hashed)


def adds_nothing(copy: str, original: str) -> bool:
    """Return whether a text is in another, but for a line such as "Redirected from"."""
    own, theirs = _shingles(copy), _shingles(original)
    return len(own - theirs) <= min(12, 0.3 * len(own))


def _shingles(text: str) -> set[tuple[str, ...]]:
    words = text.lower().split()
    return set(pairwise(words)) or {tuple(words)}


def words_in(text: str) -> list[str]:
    """Return the words in lower case, without numbers, dates and ids."""
    return _LETTERS.findall(_WITH_DIGITS.sub(" ", text.lower()))


def distinct_words(text: str) -> str:
    chunks = " ".join(set(text[:_MAX_READ_FOR_WORDS].split()))
    return " ".join(sorted(set(words_in(chunks))))


def title_words(url: str, title: str | None) -> str:
    """Return a title's words, without those that only repeat the filters in the URL's query."""
    words = words_in(title or "")
    query = url.partition("?")[2]
    if query.count("=") >= _PARAMETERS_OF_A_FILTER:
        echoed = set(words_in(unquote_plus(query)))
        words = [word for word in words if word not in echoed]
    return " ".join(words)
