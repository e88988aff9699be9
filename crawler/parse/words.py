"""A page's text, tidied for people, and as words for the trap guard."""

import re
from urllib.parse import unquote_plus

import pcre2

BETWEEN_ELEMENTS = "\x1f"  # Python counts it as white space.

_WITH_DIGITS = re.compile(r"(?<![a-z0-9])[a-z]*+[0-9][a-z0-9]*+")
_LETTERS = re.compile(r"[^\W\d_]+")
_ODD_SPACES = "".join(c for c in map(chr, range(0x3001)) if c.isspace() and c != " ")
_UNTIDY = pcre2.compile(f"[{_ODD_SPACES}][ {_ODD_SPACES}]*| [ {_ODD_SPACES}]+")
_DIGIT = re.compile(r"\d")
_MAX_READ = 100_000
_MAX_TITLES = 200_000
_PARAMETERS_OF_A_FILTER = 3


def tidy(text: str) -> str:
    """Make each run of white space one space. `split` would make an object of every word."""
    return str(_UNTIDY.sub(" ", text).strip())


def words_in(text: str) -> list[str]:
    """Numbers, dates and ids are no words."""
    return _LETTERS.findall(_WITH_DIGITS.sub(" ", text.lower()))


def distinct_words(text: str) -> str:
    chunks = " ".join(set(text[:_MAX_READ].split()))
    return " ".join(sorted(set(words_in(chunks))))


def title_words(url: str, title: str | None) -> str:
    """A page of filters may spell them out in its title, which is then new without end."""
    words = words_in(title or "")
    query = url.partition("?")[2]
    if query.count("=") >= _PARAMETERS_OF_A_FILTER:
        echoed = set(words_in(unquote_plus(query)))
        words = [word for word in words if word not in echoed]
    return " ".join(words)


def section_of(url: str) -> tuple[str, str]:
    """The host and top folder, unless that is numbered: the widest shape that is watched."""
    _, _, host, top, *below = url.partition("?")[0].split("/", 4)
    return host, top if below and not _DIGIT.search(top) else ""


class SeenTitles:
    """Spares the parser from listing the words of a page whose title is news to its section."""

    def __init__(self) -> None:
        self._hashes: set[int] = set()

    def is_new(self, url: str, title: str | None) -> bool:
        key = hash((section_of(url), title_words(url, title)))
        if key in self._hashes:
            return False
        if len(self._hashes) >= _MAX_TITLES:
            self._hashes.clear()
        self._hashes.add(key)
        return True
