"""URL patterns, the one way in which every setting and command names a set of URLs.

    /drafts/*               begins with a slash: the path and query, on any host
    wiki.test/old/*         a host (and port, if not the default), under either scheme
    https://wiki.test/a     a whole URL
    *.pdf                   a star stands for any run of characters; nothing else is special
    re:/\\d{4}/             a regular expression, searched for in the whole URL

A pattern that ends in a slash, or is a bare host, also covers all that lies below it.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Annotated
from urllib.parse import quote

from pydantic import AfterValidator

from frontrank.common.errors import ConfigError
from frontrank.config.expressions import Expression, expression, required_text
from frontrank.config.substrings import SubstringIndex

_AS_TYPED = "!#$%&'()*+,/:;=?@[\\]^|~{}"


def compile_pattern(pattern: str) -> re.Pattern[str] | Expression:
    """Return something whose `search` tells whether a normalised URL fits the pattern.

    The search raises ConfigError if it takes too long, so this is for commands and API calls.
    """
    return _compiled(pattern.strip(), if_slow=None)


class PatternList:
    """Some patterns in order.

    `if_slow` says whether a URL fits one that takes too long on it. It should where the patterns
    keep URLs from being requested or stored.
    """

    def __init__(self, patterns: Iterable[str], *, if_slow: bool = False) -> None:
        self._patterns = list(patterns)
        self._searches = [_compiled(pattern.strip(), if_slow).search for pattern in self._patterns]
        self._index = SubstringIndex(self._patterns, lambda pattern: [literal_pieces(pattern)])

    def fitting(self, url: str) -> Iterator[str]:
        for number in self._index.candidates(url.lower()):
            if self._searches[number](url):
                yield self._patterns[number]

    def first(self, url: str) -> str | None:
        return next(self.fitting(url), None) if self._patterns else None


def matcher(patterns: Iterable[str], *, if_slow: bool = False) -> Callable[[str], str | None]:
    """Return a function that gives the first of the patterns that a URL fits, or None."""
    return PatternList(patterns, if_slow=if_slow).first


def literal_pieces(pattern: str) -> list[str]:
    """Return pieces of text, in lower case, that every URL which fits the pattern holds."""
    pattern = pattern.strip()
    if pattern.startswith("re:"):
        return required_text(pattern[3:])
    return quote(re.sub(r"(?i)^https?://", "", pattern), _AS_TYPED).lower().split("*")


@lru_cache(maxsize=16_384)
def _compiled(pattern: str, if_slow: bool | None) -> re.Pattern[str] | Expression:
    if not pattern:
        raise ConfigError("a URL pattern is empty. Write one such as /drafts/* or wiki.test/old/*")
    if pattern.startswith("re:"):
        return expression(pattern[3:], if_slow=if_slow)
    try:
        return _compiled_glob(pattern)
    except UnicodeEncodeError:
        raise ConfigError(f"{pattern!a} is not valid text. Percent-encode its bytes") from None


@lru_cache(maxsize=16_384)
def _compiled_glob(glob: str) -> re.Pattern[str]:
    scheme, _, rest = glob.partition("://") if re.match(r"(?i)https?://", glob) else ("", "", glob)
    if rest.endswith("/"):
        rest += "*"
    host, slash, path = rest.partition("/")
    start = f"^{scheme.lower() or 'https?'}://"
    host_regex = _stars(host.lower() or "*", "[^/]")
    if not scheme and host.startswith("*") and (host == "*" or not slash):
        # "*.pdf" and "*/print/*" may match anywhere; "*.wiki.test" may also be a host.
        anywhere = _stars(quote(rest, _AS_TYPED), ".")
        rest = f"{anywhere}$" if slash else f"(?:{anywhere}$|{host_regex}/)"
        return re.compile(start + rest)
    return re.compile(f"{start}{host_regex}/{_stars(quote(path or '*', _AS_TYPED), '.')}$")


def _stars(glob: str, any_character: str) -> str:
    """Translate a glob. Atomic groups find each literal once, so many stars cannot make it slow."""
    first, *rest = map(re.escape, glob.split("*"))
    if not rest:
        return first
    middle = "".join(f"(?>{any_character}*?{part})" for part in rest[:-1])
    return f"{first}{middle}{any_character}*{rest[-1]}"


def _checked(pattern: str) -> str:
    try:
        compile_pattern(pattern)
    except ConfigError as error:
        raise ValueError(str(error)) from None
    return pattern.strip()


UrlPattern = Annotated[str, AfterValidator(_checked)]
