"""What each kind of file holds, and how its columns are known: by name, or by their values."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from itertools import zip_longest
from pathlib import Path
from statistics import mode

from frontrank.common.errors import UsageError
from frontrank.common.logs import log
from frontrank.formats.opening import quoted

# The names that a header may give to a column. An earlier name wins, so that Screaming Frog's
# "Destination" is the link's target, and not its "Target", which is the link's window.
_NODE_SUFFIXES = ("", "url", "uri", "page", "address", "node", "nodeid", "id")
_SOURCE = " ".join(a + b for a in ("source", "from", "src", "origin") for b in _NODE_SUFFIXES)
_TARGET = " ".join(
    a + b for a in ("destination", "target", "to", "dst", "dest") for b in _NODE_SUFFIXES
)
_URL = (
    "url urls uri address pageurl page pages seed seeds seedurl seedurls starturl starturls link "
    "links loc pagepath pagepathandscreenclass pagepath+querystring path landingpage toppages "
    "node nodeid"
)
_LABEL = f"{_URL} label host site name id"
_STATUS = "statuscode httpstatus httpstatuscode httpcode responsecode targetstatus status"
_SCORE = "pagerank score linkscore authority value weight views pageviews visits hits clicks count"
_WEIGHT = "weight weights teleport probability share trust rank score value"


@dataclass(frozen=True)
class FileKind:
    """One kind of file. Each role is a column, with the names that a header may give it."""

    header: str  # The plainest header, for messages.
    labels: dict[str, str]
    numbers: dict[str, str] = field(default_factory=dict)  # Any one will do.
    extras: dict[str, str] = field(default_factory=dict)  # Found by name alone.
    needs_number: bool = False

    @property
    def least_cells(self) -> int:
        return len(self.labels) + (1 if self.needs_number else 0)

    def is_complete(self, columns: Mapping[str, int]) -> bool:
        """Return whether these are all the columns that such a file needs."""
        has_number = not columns.keys().isdisjoint(self.numbers)
        return self.labels.keys() <= columns.keys() and (has_number or not self.needs_number)

    def refusal(self, path: Path | str, name: str) -> UsageError:
        """Return the error for a file in the named format."""
        fix = f"Save it as rows of '{self.header}'."
        return UsageError(f"{path} is {name}, which is not read here. {fix}")

    def named_columns(self, cells: Sequence[str]) -> dict[str, int]:
        """Return the column of each role that these header cells name."""
        names = [plain_name(cell) for cell in cells]
        found = {}
        for role, known in (self.labels | self.numbers | self.extras).items():
            if name := next((name for name in known.split() if name in names), None):
                found[role] = names.index(name)
        return found


EDGES = FileKind(
    "source,target",
    labels={
        "source": f"{_SOURCE} urlfrom linkfrom referrer parent node1 id1",
        "target": f"{_TARGET} urlto linkto child node2 id2",
    },
    extras={"status": _STATUS, "state": "targetstate"}
    | {role: role for role in ("type", "follow", "nofollow", "rel")},
)
STATUSES = FileKind("url,status", {"url": _LABEL}, {"status": f"{_STATUS} code"}, needs_number=True)
SCORES = FileKind(
    "url,score",
    {"url": _LABEL},
    {"score": _SCORE, "rank": "rank", "position": "position place"},
    needs_number=True,
)
WEIGHTS = FileKind("url,weight", {"url": _LABEL}, {"weight": _WEIGHT})
URLS = FileKind("url", {"url": f"{_URL} website homepage {_LABEL}"})


class CellType(Enum):
    """Each value is the pattern of such a cell. The first that fits is its type."""

    EMPTY = r"|->"
    NUMBER = r"[-+−]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?\s?%?|[1-5]\d\d [a-z ]+"
    BOOLEAN = r"true|false"
    URL = r"(?:[a-z][a-z0-9+.-]*://|/).*|(?:[\w-]+\.)+[a-z]{2,}(?:[:/]\S*)?"
    WORD = r".*"


URL_OR_NUMBER = {CellType.URL, CellType.NUMBER}


class UnclearColumns(Exception):
    """The table can be read in several ways. The message goes on from a quotation of a row."""


def choose_by_names(
    kind: FileKind, header: Sequence[str], rows: Sequence[Sequence[str]], path: Path | str
) -> dict[str, int]:
    """Take the columns that a header in known words names, unless the first rows cast doubt."""
    named, names = kind.named_columns(header), list(map(plain_name, header))
    types = types_of(rows, len(header))
    if kind is URLS and CellType.URL in types and types[named["url"]] is not CellType.URL:
        return choose_by_values(kind, header, rows, path)  # As under "Name,Adresse".
    for index in named.values():
        if names.count(names[index]) > 1:
            raise UnclearColumns(f"has two columns named {quoted(header[index])}")
    # A link export in French has a Source and a Destination too, but no "status" or "follow".
    ignored = [
        quoted(name)
        for index, name in enumerate(header)
        if index not in named.values() and types[index] in (CellType.NUMBER, CellType.BOOLEAN)
    ]
    if ignored and kind.numbers and named.keys().isdisjoint(kind.numbers):
        raise UnclearColumns("leaves open what its column of numbers means")
    if ignored and kind is EDGES and not {"status", "follow"} <= named.keys():
        fix = "Links have no weights. If it is their 'status' or 'follow', name it so."
        log.warning("%s: the column %s is ignored. %s", path, " and ".join(ignored), fix)
    return named


def choose_by_values(
    kind: FileKind, header: Sequence[str], rows: Sequence[Sequence[str]], path: Path | str
) -> dict[str, int]:
    """Take the columns of URLs for the labels, or else the first, and the one column of numbers."""
    if header and kind is EDGES:  # No value tells a source from a target.
        raise UnclearColumns("is a header in unknown words, which may name the target first")
    types, wanted = types_of(rows), len(kind.labels)
    urls = [index for index, found in enumerate(types) if found is CellType.URL]
    filled = [index for index, found in enumerate(types) if found is not CellType.EMPTY]
    labels = urls if len(urls) == wanted else filled[:wanted]
    numbers = [index for index in filled if types[index] is CellType.NUMBER and index not in labels]
    if len(urls) > wanted:
        raise UnclearColumns(f"has {len(urls)} columns of URLs")
    if not urls and len(filled) > wanted and types[:2] == [CellType.NUMBER, CellType.WORD]:
        raise UnclearColumns("starts with a number that may or may not be a label")
    lacks_a_url = 0 < len(urls) < wanted and CellType.NUMBER in types
    if len(labels) < wanted or lacks_a_url or (kind.needs_number and not numbers):
        raise UnclearColumns("lacks a column, or the rows differ in length as in an adjacency list")
    columns = dict(zip(kind.labels, labels, strict=True))
    named = kind.named_columns(header)
    columns |= {role: named[role] for role in kind.numbers if named.get(role) in numbers}
    if kind.numbers and numbers and len(columns) == wanted:
        if len(numbers) > 1:
            raise UnclearColumns("has several numbers, or a decimal comma outside quotes")
        if header and any(_counts_from(first, rows) for first in (0, 1)):
            raise UnclearColumns("may name a column of positions, or of row numbers")
        columns[next(iter(kind.numbers))] = numbers[0]
    taken = " and ".join(f"column {i + 1} is taken for the {role}" for role, i in columns.items())
    if header:
        log.warning("%s: its header is in unknown words, so %s.", path, taken)
    elif kind is EDGES and len(filled) > wanted:
        rest = "The rest is ignored, be it a weight or more of an adjacency list."
        log.warning("%s: it has no header, so %s. %s", path, taken, rest)
    return columns


def _counts_from(first: int, rows: Sequence[Sequence[str]]) -> bool:
    return all(str(number) in row for number, row in enumerate(rows, first))


def cell_type(cell: str) -> CellType:
    return next(kind for kind in CellType if re.fullmatch(kind.value, cell, re.I | re.DOTALL))


def types_of(rows: Sequence[Sequence[str]], least_width: int = 0) -> list[CellType]:
    """Return each column's commonest type of cell. Ties go to later rows, as titles come first."""
    types = [mode(map(cell_type, column)) for column in zip_longest(*reversed(rows), fillvalue="")]
    return types + [CellType.EMPTY] * (least_width - len(types))


def plain_name(cell: str) -> str:
    """Normalise a column's name, so that 'Status Code' and 'status_code (final)' are one."""
    name = unicodedata.normalize("NFKC", cell).casefold()
    return re.sub(r"\(.*\)|[\s_#%:\"-]", "", name)
