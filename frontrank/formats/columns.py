"""What each kind of file holds, and the names that its columns go by."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


def _names(names: str) -> tuple[str, ...]:
    return tuple(names.split())


# Within a role, an earlier name wins: Screaming Frog's "Target" is the link's window.
_NODE_SUFFIXES = ("", "url", "uri", "page", "address", "node", "nodeid", "id")
_SOURCE = tuple(a + b for a in _names("source from src origin") for b in _NODE_SUFFIXES)
_TARGET = tuple(a + b for a in _names("destination target to dst dest") for b in _NODE_SUFFIXES)
_URL = _names(
    "url urls uri address pageurl page pages seed seeds seedurl seedurls starturl starturls link "
    "links loc pagepath pagepathandscreenclass pagepath+querystring path landingpage toppages "
    "node nodeid label host site name id"
)
_STATUS = _names(
    "statuscode httpstatus httpstatuscode httpcode responsecode targetstatus status code"
)
_SCORE = _names(
    "pagerank score linkscore authority value weight views pageviews visits hits clicks count"
)


@dataclass(frozen=True)
class FileKind:
    """One kind of file. Each role is a column, with the names that a header may give it."""

    header: str  # The plainest header, for messages.
    labels: dict[str, tuple[str, ...]]
    numbers: dict[str, tuple[str, ...]] = field(default_factory=dict)  # Any one will do.
    extras: dict[str, tuple[str, ...]] = field(default_factory=dict)  # Found by name alone.
    needs_number: bool = False

    @property
    def least_cells(self) -> int:
        return len(self.labels) + (1 if self.needs_number else 0)

    def is_complete(self, columns: Mapping[str, int]) -> bool:
        """Return whether these are all the columns that such a file needs."""
        has_number = not columns.keys().isdisjoint(self.numbers)
        return self.labels.keys() <= columns.keys() and (has_number or not self.needs_number)

    def named_columns(self, cells: Sequence[str]) -> dict[str, int]:
        """Return the column of each role that these header cells name."""
        names = [plain_name(cell) for cell in cells]
        found = {}
        for role, known in (self.labels | self.numbers | self.extras).items():
            if name := next((name for name in known if name in names), None):
                found[role] = names.index(name)
        return found


EDGES = FileKind(
    "source,target",
    labels={
        "source": (*_SOURCE, "urlfrom", "linkfrom", "referrer", "parent", "node1", "id1"),
        "target": (*_TARGET, "urlto", "linkto", "child", "node2", "id2"),
    },
    extras={"status": _STATUS[:-1], "state": ("targetstate",)}
    | {role: (role,) for role in ("type", "follow", "nofollow", "rel")},
)
STATUSES = FileKind("url,status", {"url": _URL}, {"status": _STATUS}, needs_number=True)
SCORES = FileKind(
    "url,score",
    {"url": _URL},
    {"score": _SCORE, "rank": ("rank",), "position": ("position", "place")},
    needs_number=True,
)
WEIGHTS = FileKind(
    "url,weight",
    {"url": _URL},
    {"weight": _names("weight weights teleport probability share trust rank score value")},
)
URLS = FileKind("url", {"url": (*_URL[: _URL.index("label")], "website", "homepage", *_URL)})


def plain_name(cell: str) -> str:
    """Normalise a column's name, so that 'Status Code' and 'status_code (final)' are one."""
    name = unicodedata.normalize("NFKC", cell).casefold()
    return re.sub(r"\(.*\)|[\s_#%:\"-]", "", name)
