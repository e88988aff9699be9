"""What a word is, for the index, the queries and the snippets alike.

FTS5 removes a text by being given its words again. So a change to `normalise` needs a migration
that empties the index.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from urllib.parse import unquote

from frontrank.storage.urls import path_of

Phrase = tuple[str, ...]
LINE_BREAK = "¶"  # Normalising never leaves one, so no phrase can match across it.

_ASCII = bytes(range(128))
_SPACED = bytes(b if b > 127 or chr(b).isalnum() or b == 10 else 32 for b in range(256)).lower()
# Thai, Lao, Myanmar, Khmer, kana, Han and Hangul: each character is a word, and a run a phrase.
UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u3007\u3040-\u30ff\u3400-\u9fff"
    "\uac00-\ud7af\uf900-\ufaff\U00020000-\U0003ffff]"
)
# Accents, Hebrew and Arabic vowel points, the soft hyphen, joiners and variation selectors.
_IGNORED = re.compile(
    "[\u0300-\u036f\u0591-\u05bd\u05bf\u05c1\u05c2\u0640\u064b-\u065f\u0670\xad\u200c\u200d"
    "\u2060\ufe00-\ufe0f]"
)
_PLAIN_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe", "þ": "th"}
)
# The letters and digits that Arabic, Persian and Urdu keyboards type differently.
_ARABIC_FORMS = str.maketrans(
    "\u06cc\u0649\u06a9\u0629\u06d5\u06c1\u06be\u0671"
    + "".join(chr(zero + digit) for zero in (0x660, 0x6F0) for digit in range(10)),
    "\u064a\u064a\u0643\u0647\u0647\u0647\u0647\u0627" + 2 * "0123456789",
)
_VOICING = re.compile(" *([\u3099\u309a])")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_PAGE_ENDING = re.compile(r"(?i)(/(index|default))?\.(x?html?|php|aspx?|jsp)$")
_STEMMABLE = re.compile(r"(?<!\S)[^\s\d]{3,30}+(?!\S)")
_LONGEST_PATH = 300


def normalise(text: str) -> str:
    """Remove case, accents and punctuation outside ASCII, which the tokenizer handles itself."""
    if text.isascii():
        return text
    others = set(text.encode(errors="ignore").translate(None, _ASCII).decode())
    changes = {other: plain for other in others if (plain := _normalised(other)) != other}
    # A few quick scans take much less time than `translate`, which looks up every character.
    if len(changes) <= 100:
        for other, plain in changes.items():
            text = text.replace(other, plain)
    else:
        text = text.translate(str.maketrans(changes))
    if not others.isdisjoint("\u3099\u309a\uff9e\uff9f"):  # Kana whose voicing is written apart.
        text = unicodedata.normalize("NFC", _VOICING.sub(r"\1 ", text))
    return text


def spaced(text: str) -> str:
    """Return the normalised words, with nothing but spaces and line breaks between them."""
    return normalise(text).encode(errors="replace").translate(_SPACED).decode()


def spaced_with_ends(text: str) -> tuple[str, Sequence[int]]:
    """Return the same as `spaced`, and where in it each character of the text ends."""
    if text.isascii():
        return spaced(text), range(1, len(text) + 1)
    parts = list(map(_normalised, text))
    return "".join(parts), list(accumulate(map(len, parts)))


def words_of(text: str) -> Phrase:
    return tuple(spaced(text).split())


def written_words(texts: Iterable[str]) -> set[str]:
    """Return the words that may have a stem, in lower case but with their accents."""
    chunks: set[bytes] = set()
    for text in texts:
        chunks.update(text.encode(errors="replace").translate(_SPACED).split())
    plain = b" ".join([chunk for chunk in chunks if chunk.isalpha()]).decode()
    others = b" ".join([chunk for chunk in chunks if not chunk.isascii()]).decode()
    separators = {ord(c): " " for c in set(others) if " " in _normalised(c)}
    others = unicodedata.normalize("NFC", others.translate(separators).replace("İ", "i").lower())
    return set(_STEMMABLE.findall(f"{plain} {others}"))


def path_words(url: str) -> str:
    """Return the decoded path and query, without .html. /TravelPolicy also gets its two words."""
    path = unquote(path_of(url))
    path = (path[:-16] + _PAGE_ENDING.sub("", path[-16:]))[-_LONGEST_PATH:]  # No ending is longer.
    name = path.rstrip("/").rpartition("/")[2]
    parted = _HUMP.sub(" ", name)
    return path if parted == name else f"{path} {parted}"


@lru_cache(maxsize=65536)
def _normalised(character: str) -> str:
    if _IGNORED.match(character):
        return ""
    if unicodedata.category(character)[0] not in "LMN":
        return " "
    bare = _IGNORED.sub("", unicodedata.normalize("NFKD", character).casefold())
    plain = unicodedata.normalize("NFC", bare).translate(_PLAIN_LETTERS)
    letters = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in plain)
    if character in "\u3099\u309a":
        return character
    return UNSPACED.sub(r" \g<0> ", letters.translate(_ARABIC_FORMS))
