"""Fingerprints that tell when a page repeats another, though their bytes differ."""

import re
from collections.abc import Iterable
from itertools import pairwise
from zlib import crc32

from xxhash import xxh3_64_intdigest

_SHORTEST_COPY = 200  # Characters.
_MAX_READ = 40_000
_LENGTH_BITS = 10
_LONGEST = (1 << _LENGTH_BITS) - 1
_MARGIN = 300
# What a server writes anew for each request, above or below the content.
_STAMP = re.compile(
    r"(?i)\b(?:generated|rendered|served|printed|retrieved|viewed|visited|visitors?|views|hits)\b"
    r"[^\d\f.]{0,20}\d[\d\s:.,/TZ+-]*|\d[\d,.]* (?:views|visits|visitors|hits)\b"
)


def without_stamps(text: str) -> str:
    """Take counters and "generated at 12:00:01" out of the two ends of a text."""
    if len(text) <= 2 * _MARGIN:
        return _STAMP.sub("", text)
    head, tail = text.find(" ", _MARGIN) + 1, text.rfind(" ", 0, -_MARGIN) + 1
    tail = max(head, tail)
    return _STAMP.sub("", text[:head]) + text[head:tail] + _STAMP.sub("", text[tail:])


def is_long_enough(text: str) -> bool:
    """Two pages that say "Coming soon" under one title are not one page."""
    return len(" ".join(text[: 25 * _SHORTEST_COPY].split())) >= _SHORTEST_COPY


def copy_hash(title: str, text: str, targets: str) -> int:
    """Of what a reader gets from a page. `targets` are its links and images as written."""
    letters = without_stamps(text.strip()).encode().translate(None, b" \t\r\n\f")
    return xxh3_64_intdigest(f"{title}\n{targets}\n".encode() + letters) - (1 << 63)


def sentences(text: str) -> list[int]:
    """A hash of each distinct sentence, line or cell, with its length in the low bits."""
    lines = (
        without_stamps(text[:_MAX_READ].strip())
        .replace(". ", "\n")
        .replace("\f", "\n")
        .encode()
        .split(b"\n")
    )
    distinct = {line.strip(b" \t\r.") for line in lines} - {b""}
    return [crc32(line) << _LENGTH_BITS | min(len(line), _LONGEST) for line in distinct]


def characters_in(hashed: Iterable[int]) -> int:
    return sum(map(_LONGEST.__and__, hashed))


def adds_nothing(copy: str, original: str) -> bool:
    """Whether a text is in another, but for a line such as "Redirected from" or "Print this"."""
    own, theirs = _shingles(copy), _shingles(original)
    return len(own - theirs) <= min(12, 0.3 * len(own))


def _shingles(text: str) -> set[tuple[str, ...]]:
    words = without_stamps(text).lower().split()
    return set(pairwise(words)) or {tuple(words)}
