"""URLs as the WHATWG standard reads them. A normalised URL is absolute and http(s), and has no
user name or empty query. All else is kept as written, since servers may tell it apart. It has no
fragment either, unless that is a route, by which a script chooses the page: /#/leave or /#!leave.
"""

import re
from functools import lru_cache
from urllib.parse import quote

from ada_url import join_url

from frontrank.common.errors import UsageError

_SCHEMES = ("http://", "https://")
_SCHEME = re.compile(r"([a-z][a-z0-9+.-]*):(?!\d+(?:[/?#]|$))", re.IGNORECASE)
_USER_INFO = re.compile(r"(?:[a-z][a-z0-9+.-]*:)?[/\\]*[^/\\?#]*@", re.IGNORECASE)
_SURROGATE = re.compile("[\ud800-\udfff]")
_ESCAPE = re.compile("%[0-9a-f]{2}")
_INDEX_PAGE = re.compile(r"/(?:(?:index|default)\.\w+)?$", re.IGNORECASE)
_QUOTES = {"<": ">", '"': '"', "'": "'", "“": "”"}


def resolve(base: str, href: str) -> str | None:
    """Return the normalised URL that `href` leads to from `base`, or None if it is no web URL.

    Bytes of a header that were not UTF-8 arrive as surrogates, and are percent-encoded as sent.
    """
    if not href.isascii():
        href = _SURROGATE.sub(lambda found: f"%{ord(found[0]) & 0xFF:02X}", href)
    try:
        url = join_url(base, href)
    except ValueError:
        return None
    if not url.startswith(_SCHEMES):
        return None
    url = url.partition("#")[0]
    if "@" in url:
        start = url.index("//") + 2
        url = url[:start] + url[max(start, url.rfind("@", start, url.index("/", start)) + 1) :]
    # An HTTP client sends "/page?" as "/page", so they are one URL.
    return url[:-1] if url.find("?") == len(url) - 1 else url


def route_in(href: str) -> str:
    """Return the fragment with its "#" if it is a route to other than the start page, or ""."""
    route = href.partition("#")[2].partition("#")[0].strip()
    if not route.startswith(("/", "!")) or not route.strip("!/"):
        return ""
    return "#" + quote(route, "!$%&'()*+,/:;=?@[]", errors="replace")


def url_as_typed(text: str) -> str:
    """Normalise a URL that a person gave. Without a scheme it is http, or https on port 443."""
    typed = text.strip().strip("\ufeff\u200b")
    if len(typed) > 1 and _QUOTES.get(typed[0]) == typed[-1]:
        typed = typed[1:-1].strip()
    if _USER_INFO.match(typed):
        raise UsageError(
            "a URL holds a user name or password, which would end up in the crawl and its logs. "
            "Take out the part up to the @, and give credentials in the config file."
        )
    scheme = _SCHEME.match(typed)
    if scheme is None and not re.match(r"(?i)\.*/(?!/)|https?//", typed):
        secure = re.match(r"/*[^/?#]*:8?443(?:[/?#]|$)", typed)
        typed = f"{'https' if secure else 'http'}://{typed.lstrip('/')}"
    url = resolve("about:blank", typed)
    if url is None:
        # With an @ further on, it may still be a password that has a slash in it.
        shown = "what was given" if "@" in text else repr(text.strip())
        raise UsageError(
            f"{shown} is not an http or https URL. Write one such as https://wiki.example.com/"
        )
    return url + route_in(typed)


def meanings_of(text: str) -> list[str]:
    """Return the URLs that a person may have meant. Without a scheme, https comes second."""
    url = url_as_typed(text)
    return [url] if "://" in text else [url, url.replace("http://", "https://", 1)]


@lru_cache(maxsize=2048)  # Each URL is looked up dozens of times, in a few bursts.
def origin_of(url: str) -> str:
    """Return "http://host:port" of a normalised URL; a default port is left out."""
    end = url.find("/", 8)
    return url if end < 0 else url[:end]


def lower_path(url: str) -> str:
    path, mark, query = url.partition("?")
    return _ESCAPE.sub(lambda escape: escape[0].upper(), path.lower()) + mark + query


def without_index_page(url: str) -> str:
    """Remove a final slash or index file, so that /x, /x/ and /x/index.html are alike."""
    return _INDEX_PAGE.sub("", url)


def directory_of(url: str) -> str:
    """Return the URL up to and including its first "?", or else its last "/"."""
    return url[: url.find("?") + 1 or url.rfind("/") + 1]
