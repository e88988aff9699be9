"""The shapes of a URL that a lesson about noise can be about, and the words that hint at noise.

    http://host/issues?sort             this parameter on this path
    http://host/wiki/*?action=history   this parameter and value, on every page of a folder
    http://host/forum/**?sid=<id>       this parameter with a random value, all below a top folder
    http://host/wiki/*/history          this ending, after any name
    http://host/code/raw/**             all below this folder
    http://host/history.php?*           this script, whatever it is asked about
    http://host/issues/<n>.pdf          this extension, after any number

A word alone proves nothing. It only lowers the size of the sample that must confirm it.
"""

import re
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import NamedTuple
from urllib.parse import unquote_plus

from frontrank.crawler.urls import origin_of

ANY_CASE = " in any letter case"


class Hint(IntEnum):
    NONE = 0
    FILTER = 1  # It seems to choose a part of a list.
    ORDER = 2
    VIEW = 3  # It seems to show a page in another way: its past, its source or its feed.


_VIEWS = (
    "[a-z_]{0,8}(?:history|diff)|revisions?|versions?|compare|blame|annotate|log|commits?|changes|raw|plain|source"
    "|print(?:able|view)?|export\\w*|feeds?|rss|atom|embed|trackback|backlinks?|info"
)
_VIEW_WORD = re.compile(_VIEWS)
_VIEW_NAME = re.compile(rf"{_VIEWS}|rev|oldid|format|output|display|layout|skin|theme")
_ORDER_NAME = re.compile(r"sort\w*|order_?by|asc|desc|direction")
_FILTER_NAME = re.compile(
    r"(?:order|group|filter|set_filter|label|assign|author|milestone|priority|tracker)\w*"
    r"|dir|cols?|columns|per_?page|page_?size|limit|max|owner|reporter|poster"
    r"|type|scope|repos|component|keywords|category_id|q|query|search|highlight|day|week|months?|year|date|zoom"
    r"|daysback|precision|from|(?:f|op|v|c|t)\[.*"
)
_PAGING = re.compile(r"\w*page|page_?n\w+|paged|p|pg|start\w*|offset|ofs|skip|first|from")
_CURSOR = re.compile(r"after|before|\w*cursor|\w*token|continue")
# These lead to what the plain page leaves out, though that may be nothing today.
_WIDENING = re.compile(r"state|status(?:_id)?|lang\w*|locale")
_PAGE_NAME = re.compile(r"\w*(?:id|name|title|path|file|page)|p|t|topic|doc|item|article")
_RANDOM = re.compile(r"\d{9}|(?=.*\d|.*[a-z][A-Z].*[a-z][A-Z]).*?[A-Za-z\d]{12}")
_NUMBER = re.compile(r"(?<=/)\d+(?=/|$)")
_EXPORT = re.compile(r"(.+)\.(atom|rss|ics|diff|patch)|(\d+)\.(pdf|txt|csv|json|xml)")
_MAX_PARAMETERS = 30


class Parameter(NamedTuple):
    written: str
    name: str
    value: str
    hint: Hint

    @property
    def is_random(self) -> bool:
        return len(self.value) > 8 and bool(_RANDOM.match(self.value))

    @property
    def may_name_a_page(self) -> bool:
        return bool(_PAGE_NAME.fullmatch(self.name.lower()))

    @property
    def kind(self) -> str:
        """Its name, with the value if that is one of a few choices."""
        if self.is_random and self.hint is Hint.NONE:
            return f"{self.name}=<id>"
        is_word = not self.value or self.value.replace("_", "").isalpha()
        is_choice = is_word and not _hint_in_name(self.name)
        return f"{self.name}={self.value}" if is_choice else self.name


class Ending(NamedTuple):
    """A way in which a path may be a view of another page."""

    shape: str
    hint: Hint
    page: str  # The URL of that page, or else only its name.


class Address:
    """A URL taken apart. Its `parameters` are those that may be noise, unlike a page number."""

    def __init__(self, url: str) -> None:
        self.url, self.origin = url, origin_of(url)
        self.page, _, query = url.partition("?")
        self.path = self.page[len(self.origin) :]
        self._written = query.split("&") if query else []
        read = [_parameter(each) for each in self._written[:_MAX_PARAMETERS] if each]
        self.is_paged = any(map(_is_paging, read))
        self.parameters = [
            each
            for each in read
            if not (_is_paging(each) or _WIDENING.fullmatch(each.name.lower()))
        ]

    @property
    def section(self) -> str:
        top, _, below = self.path[1:].partition("/")
        return f"{self.origin}/{top}/**" if below else f"{self.origin}/*"

    @property
    def folder(self) -> str:
        return self._general(self.path.rstrip("/").rpartition("/")[0]) + "/*"

    @property
    def name(self) -> str:
        return self.path.rstrip("/").rpartition("/")[2]

    @property
    def names(self) -> list[str]:
        """What a view elsewhere on the host may call this page."""
        return [self.name, *(each.value for each in self.parameters[:1] if each.hint is Hint.NONE)]

    def without(self, unwanted: list[Parameter]) -> str:
        gone = {each.written for each in unwanted}
        query = "&".join(each for each in self._written if each not in gone)
        return f"{self.page}?{query}" if query else self.page

    def shapes_of(self, parameter: Parameter) -> set[str]:
        name, kind = parameter.name, parameter.kind
        in_section = f"{self.section}?{kind}", f"{self.section}?{name}"
        return {f"{self.page}?{name}", f"{self.folder}?{kind}", *in_section}

    @cached_property
    def hint(self) -> Hint:
        """The strongest that it has."""
        hints = [each.hint for each in self.parameters] + [each.hint for each in self.endings]
        return max(hints, default=Hint.NONE)

    @cached_property
    def endings(self) -> list[Ending]:
        *folders, name = self.path.rstrip("/").split("/") if self.path != "/" else ("", "")
        found = [
            Ending(f"{self._general(path)}/**", Hint.VIEW, name) for path in _view_folders(*folders)
        ]
        parent = self.origin + "/".join(folders)
        if self.parameters and _VIEW_WORD.fullmatch(name.partition(".")[0]):
            found.append(Ending(f"{self.page}?*", Hint.VIEW, self.parameters[0].value))
        if export := _EXPORT.fullmatch(name):
            ending = f"*.{export[2]}" if export[2] else f"<n>.{export[4]}"
            page = f"{parent}/{export[1] or export[3]}"
            found.append(Ending(self.folder[:-1] + ending, Hint.VIEW, page))
        elif len(folders) > 1 and "." not in name and not _PAGING.fullmatch(folders[-1]):
            shape = f"{self._general('/'.join(folders[:-1]))}/*/{'<n>' if name.isdigit() else name}"
            found.append(
                Ending(shape, Hint.VIEW if _VIEW_WORD.fullmatch(name) else Hint.NONE, parent)
            )
        return found

    def _general(self, path: str) -> str:
        return self.origin + _NUMBER.sub("<n>", path)


@lru_cache(maxsize=1024)
def _view_folders(*folders: str) -> list[str]:
    views = (depth for depth, folder in enumerate(folders, 1) if _VIEW_WORD.fullmatch(folder))
    return ["/".join(folders[:depth]) for depth in views]


def _parameter(written: str) -> Parameter:
    name, _, value = written.partition("=")
    name = unquote_plus(name).partition("\0")[0]
    hint = _hint_in_name(name)
    if hint is Hint.NONE and (_VIEW_WORD.fullmatch(value) or value in ("recent", "media")):
        hint = Hint.VIEW if name.lower() in ("action", "do", "view", "tab", "mode") else hint
    return Parameter(written, name, value, hint)


def _hint_in_name(name: str) -> Hint:
    name = name.lower()
    if _VIEW_NAME.fullmatch(name):
        return Hint.VIEW
    if _ORDER_NAME.fullmatch(name):
        return Hint.ORDER
    return Hint.FILTER if _FILTER_NAME.fullmatch(name) else Hint.NONE


def _is_paging(parameter: Parameter) -> bool:
    name = parameter.name.lower()
    is_numbered = parameter.value.isdigit() and _PAGING.fullmatch(name) and "per" not in name
    return bool(is_numbered or _CURSOR.fullmatch(name))
