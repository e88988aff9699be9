"""Languages as the index numbers them, with their stop words and Snowball stemmers."""

import threading
from collections.abc import Sequence

import Stemmer

from frontrank.common.languages import FUNCTION_WORDS, detect_language
from frontrank.features.search.sql.words import Phrase
from frontrank.features.search.words import words_of

UNKNOWN, ENGLISH = 0, 1
_CODES = ["en", *FUNCTION_WORDS]  # A page in an unknown language is stemmed as English.
LANGUAGES = range(ENGLISH, len(_CODES))
_stemmers = threading.local()  # A stemmer must not be shared between threads.


def language_number(tag: str | None) -> int:
    """Return the index's number for a language tag such as "de" or "pt-BR"."""
    code = (tag or "").lower().partition("-")[0]
    return _CODES.index(code, ENGLISH) if code in FUNCTION_WORDS else UNKNOWN


def stop_words_for(query: str) -> Phrase:
    """Return the function words of the query's language, which is English if it cannot be told."""
    return words_of(FUNCTION_WORDS[detect_language(query) or "en"])


def stems_of(words: Sequence[str], language: int) -> list[str]:
    """Return the stems of lower-case words that still have their accents."""
    code, stemmers = _CODES[language], vars(_stemmers)
    if code not in stemmers:
        try:
            stemmers[code] = Stemmer.Stemmer(code, 0).stemWords
        except KeyError:  # An older Snowball lacks a few languages.
            stemmers[code] = list
    return list(stemmers[code](words))
