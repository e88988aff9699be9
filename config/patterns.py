"""URL patterns, the one way in which every setting and command names a set of URLs.

    /drafts/*               begins with a slash: the path and query, on any host
    wiki.test/old/*         a host (and port, if not the default), under either scheme
    https://wiki.test/a     a whole URL
    *.pdf                   a star stands for any run of characters; nothing else is special
    re:/\\d{4}/             a regular expression, searched for in the whole URL

A pattern that ends in a slash, or is a bare host, also covers all that lies below it.
"""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Annotated
from urllib.parse import quote

from pydantic import AfterValidator

from frontrank.config.errors import ConfigError
from frontrank.config.expressions import Expression, expression

_AS_TYPED = "!#$%&'()*+,/:;=?@[\\]^|~{}"


def compile_pattern(pattern: str) -> re.Pattern[str] | Expression:
    """Return something whose `search` tells whether a normalised URL fits the pattern.

    That raises ConfigError if it takes too long, so it is for one question that someone asked.
    """
    compiled = _standing(pattern := pattern.strip())
    return Expression(pattern[3:], strict=True) if isinstance(compiled, Expression) else compiled


def matcher(patterns: Iterable[str]) -> Callable[[str], str | None]:
    """Return a function that gives the first of the patterns that a URL fits, or None.

    It never raises: a URL on which a pattern takes too long does not fit it.
    """
    searches = [(pattern, _standing(pattern.strip()).search) for pattern in patterns]
    return lambda url: next((pattern for pattern, search in searches if search(url)), None)


@lru_cache(maxsize=1024)
def _standing(pattern: str) -> re.Pattern[str] | Expression:
    if not pattern:
        raise ConfigError("a URL pattern is empty. Write one such as /drafts/* or wiki.test/old/*")
    if pattern.startswith("re:"):
        return expression(pattern[3:])
    try:
        return re.compile(_glob_to_regex(pattern))
    except UnicodeEncodeError:
        raise ConfigError(f"{pattern!a} is not valid text. Percent-encode its bytes") from None


def _glob_to_regex(glob: str) -> str:
    scheme, _, rest = glob.partition("://") if re.match(r"(?i)https?://", glob) else ("", "", glob)
    host, slash, path = rest.partition("/")
    start = f"^{scheme.lower() or 'https?'}://"
    if not scheme and host.startswith("*") and (host == "*" or not slash):
        # "*.pdf" and "*/print/*" may match anywhere; "*.wiki.test" may also be a host.
        anywhere = _stars(quote(rest, _AS_TYPED) + "*" * rest.endswith("/"), ".")
        return (
            f"{start}(?:{anywhere}$|{_stars(host.lower(), '[^/]')}/)"
            if not slash
            else (f"{start}{anywhere}$")
        )
    path = quote(path, _AS_TYPED) + "*" * (not path or path.endswith("/"))
    return f"{start}{_stars(host.lower() or '*', '[^/]')}/{_stars(path, '.')}$"


def _stars(glob: str, any_character: str) -> str:
    """Atomic groups find each literal once, so that many stars cannot make matching slow."""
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
