"""The words of a page, by which new content is told from more of the same."""

import re
from urllib.parse import unquote_plus

_WITH_DIGITS = re.compile(r"(?<![a-z0-9])[a-z]*+[0-9][a-z0-9]*+")
_LETTERS = re.compile(r"[^\W\d_]+")
_MAX_READ = 100_000
_PARAMETERS_OF_A_FILTER = 3


def words_in(text: str) -> list[str]:
    """Return the words in lower case, without numbers, dates and ids."""
    return _LETTERS.findall(_WITH_DIGITS.sub(" ", text.lower()))


def distinct_words(text: str) -> str:
    chunks = " ".join(set(text[:_MAX_READ].split()))
    return " ".join(sorted(set(words_in(chunks))))


def title_words(url: str, title: str | None) -> str:
    """Return a title's words, without those that only repeat the filters in the URL's query."""
    words = words_in(title or "")
    query = url.partition("?")[2]
    if query.count("=") >= _PARAMETERS_OF_A_FILTER:
        echoed = set(words_in(unquote_plus(query)))
        words = [word for word in words if word not in echoed]
    return " ".join(words)
