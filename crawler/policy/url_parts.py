"""A URL taken apart, with the words in it which suggest that it is only a view of another page.

Such a word proves nothing. It only lowers the size of the sample that the learner needs.
"""

import re
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import NamedTuple
from urllib.parse import unquote_plus

from frontrank.crawler.urls import origin_of


class UrlRole(IntEnum):
    """What a parameter or a path segment seems to be for, from the least suspect to the most."""

    UNKNOWN = 0
    FILTER = 1  # It chooses a part of a list.
    ORDER = 2
    VIEW = 3  # It shows a page in another way: its history, its source or its feed.


_VIEWS = (
    r"[a-z_]{0,8}(?:history|diff)|revisions?|versions?|compare|blame|annotate|log|commits?|changes"
    r"|raw|plain|source|print(?:able|view)?|export\w*|feeds?|rss|atom|embed|trackback|backlinks?|info"
)
# Applications put a mark before their own words, to keep them apart from the names of pages.
_is_view_word = re.compile(rf"{_VIEWS}|(?:\+|%2[Bb]|@@|%40%40)[\w-]+").fullmatch
_VIEW_VALUE = re.compile(rf"(?:action|do|view|tab|mode)=(?:{_VIEWS}|recent|media)")
_ROLE_BY_NAME = {
    UrlRole.VIEW: re.compile(rf"{_VIEWS}|rev|oldid|format|output|display|layout|skin|theme"),
    UrlRole.ORDER: re.compile(r"sort\w*|order_?by|asc|desc|direction"),
    UrlRole.FILTER: re.compile(
        r"(?:order|group|filter|set_filter|label|assign|author|milestone|priority|tracker)\w*"
        r"|dir|cols?|columns|per_?page|page_?size|limit|max|owner|reporter|poster|type|scope|repos"
        r"|component|keywords|category_id|q|query|search|highlight|day|week|months?|year|date|zoom"
        r"|daysback|precision|from|(?:f|op|v|c|t)\[.*"
    ),
}
_PAGING = re.compile(
    r"(?:(?!per)\w*page|page_?n\w+|paged|p|pg|start\w*|offset|ofs|skip|first|from)=\d+"
    r"|(?:after|before|\w*cursor|\w*token|continue)=.*"
)
# These lead to what the plain page leaves out, though that may be nothing today.
_WIDENING = re.compile(r"state|status(?:_id)?|lang\w*|locale")
_PAGE_NAME = re.compile(r"\w*(?:id|name|title|path|file|page)|p|t|topic|doc|item|article")
_RANDOM = re.compile(r"\d{9}|(?=.*\d|.*[a-z][A-Z].*[a-z][A-Z]).*?[A-Za-z\d]{12}")
_EXPORT = re.compile(r"(.+)\.(?:atom|rss|ics|diff|patch)|(\d+)\.(?:pdf|txt|csv|json|xml)")
_MAX_PARAMETERS = 30


class Parameter(NamedTuple):
    written: str
    name: str
    value: str
    role: UrlRole
    # Its name, as `sort`. With a value that is one of a few choices it is `action=history`, and
    # with a random one `sid=<id>`.
    kind: str

    @property
    def is_random(self) -> bool:
        return self.kind.endswith("=<id>")

    @property
    def is_paging(self) -> bool:
        return bool(_PAGING.fullmatch(f"{self.name.lower()}={self.value}"))

    @property
    def may_name_a_page(self) -> bool:
        return bool(_PAGE_NAME.fullmatch(self.name.lower()))


class UrlParts:
    """A normalised URL's path segments and parameters. A final slash makes no difference."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.origin = origin_of(url)
        self.without_query, _, self.query = url.partition("?")
        path = self.without_query[len(self.origin) + 1 :]
        # In a pattern a star is a wildcard, so a URL's own stars are escaped.
        self.segments = path.rstrip("/").replace("*", "%2A").split("/")
        written = self.query.split("&")[:_MAX_PARAMETERS]
        self.all_parameters = [_parameter(each) for each in written if each]
        # Those that may be noise, which a page number never is.
        self.parameters = [
            each
            for each in self.all_parameters
            if not (each.is_paging or _WIDENING.fullmatch(each.name.lower()))
        ]

    @property
    def is_paged(self) -> bool:
        """Return whether the URL has a page number or a cursor, as in ?page=2 or /page/2."""
        in_path = _PAGING.fullmatch("=".join(self.segments[-2:]))
        return bool(in_path) or any(each.is_paging for each in self.all_parameters)

    @property
    def name(self) -> str:
        """Return what a view of this page would call it: a parameter, or else the last segment."""
        named = (each.value for each in self.parameters if each.may_name_a_page)
        return next(named, self.segments[-1])

    @cached_property
    def view_segment(self) -> int | None:
        """Return the place of the first segment like "history", "+raw" or "7.pdf", if any."""
        for place, segment in enumerate(self.segments):
            if _is_view_word(segment):
                return place
        last = self.segments[-1]
        is_script = bool(self.parameters) and _is_view_word(last.partition(".")[0])
        return len(self.segments) - 1 if is_script or _EXPORT.fullmatch(last) else None

    @cached_property
    def role(self) -> UrlRole:
        """Return the most suspect role that any part of the URL has."""
        if self.view_segment is not None:
            return UrlRole.VIEW
        return max((each.role for each in self.parameters), default=UrlRole.UNKNOWN)

    def without(self, unwanted: list[Parameter]) -> str:
        """Return the URL without these parameters."""
        gone = {each.written for each in unwanted}
        query = "&".join(each for each in self.query.split("&") if each not in gone)
        return f"{self.without_query}?{query}" if query else self.without_query


def pages_behind(url: str) -> list[str]:
    """Return the URLs that this one seems to be a view of, the likeliest first.

    An old revision, a difference or an export leads to its page. The caller should take the
    first that the crawl knows. A URL that looks like no view gives an empty list.
    """
    parts = UrlParts(url)
    if parts.role is not UrlRole.VIEW:
        return []
    plain = UrlParts(parts.without([p for p in parts.parameters if p.role is UrlRole.VIEW]))
    paths = [plain.without_query]
    if plain.view_segment is not None:
        *folders, last = plain.segments
        if export := _EXPORT.fullmatch(last):
            last = export[1] or export[2]
        words = [segment for segment in (*folders, last) if not _is_view_word(segment)]
        if len(words) > plain.view_segment > 0 and words[-1].isdigit() and not export:
            words.pop()  # As in /Leave/revisions/3.
        paths = ["/".join([plain.origin, *words])] if words else []
        paths += [f"{path}/" for path in paths]
    pages = [f"{path}?{plain.query}" if plain.query else path for path in paths]
    if plain.name != plain.segments[-1]:  # A wiki may link to /wiki/Leave, but diff ?title=Leave.
        pages += [f"{plain.without_query}/{plain.name}", f"{plain.origin}/wiki/{plain.name}"]
    elif plain.view_segment is not None:
        pages += paths  # The other parameters may belong to the view.
    return [page for page in dict.fromkeys(pages) if page != url]


@lru_cache(maxsize=4096)
def _parameter(written: str) -> Parameter:
    name, _, value = written.partition("=")
    name = unquote_plus(name).partition("\0")[0]
    roles = (role for role, names in _ROLE_BY_NAME.items() if names.fullmatch(name.lower()))
    role = next(roles, UrlRole.UNKNOWN)
    if role is not UrlRole.UNKNOWN:
        return Parameter(written, name, value, role, name)
    if len(value) > 8 and _RANDOM.match(value):
        return Parameter(written, name, value, role, f"{name}=<id>")
    if _VIEW_VALUE.fullmatch(f"{name.lower()}={value}"):
        role = UrlRole.VIEW
    is_choice = not value or value.replace("_", "").isalpha()
    return Parameter(written, name, value, role, f"{name}={value}" if is_choice else name)
