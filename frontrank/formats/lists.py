"""Files with one row for each page: statuses, scores, teleport weights and seeds."""

import math
import re
import unicodedata
from dataclasses import replace
from io import BufferedReader
from pathlib import Path

from frontrank.common.errors import UsageError
from frontrank.formats.columns import SCORES, STATUSES, URLS, WEIGHTS, FileKind
from frontrank.formats.labels import unguarded
from frontrank.formats.layout import TOTALS
from frontrank.formats.opening import quoted
from frontrank.formats.table import ColumnBatch, read_table

# 404, or 404.0, 404 Not Found or 4.04E+02.
_STATUS = re.compile(r"([1-9]\d\d)(?:[.,]0+)?(?:\s+\D.*)?|([1-9][.,]\d\d)[eE]\+?0?2")
_NO_STATUS = frozenset({"", "0", "0.0", "-", "null", "none", "na", "n/a", "nan"})
# By the decimal mark. The other mark, a space or an apostrophe may group the thousands.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}


def read_urls(path: Path | str) -> list[str]:
    """Read a seed list, and return each URL once, in the file's order."""
    return list(dict.fromkeys(_read_whole(path, URLS).columns["url"]))


def read_statuses(path: Path | str) -> dict[str, int]:
    """Read the HTTP status of each URL that has one. The file may have no rows."""
    statuses: dict[str, int] = {}
    for batch in read_table(path, STATUSES):
        add_statuses(statuses, batch, batch.columns["url"])
    return statuses


def add_statuses(statuses: dict[str, int], batch: ColumnBatch, labels: list[str]) -> None:
    pairs = list(zip(labels, batch.columns["status"], strict=True))
    for label, text in dict.fromkeys(pairs):
        if text.lower() in _NO_STATUS:
            continue
        if not (found := _STATUS.fullmatch(text)):
            message = f"{quoted(text)} is not an HTTP status. Write a code such as 200 or 404."
            raise batch.problem(pairs.index((label, text)), message)
        status = int(found[1] or re.sub("[.,]", "", found[2]))
        if (earlier := statuses.setdefault(unguarded(label), status)) != status:
            raise batch.problem(pairs.index((label, text)), _conflict(label, status, earlier))


def read_weights(path: Path | str) -> dict[str, float]:
    """Read a teleport list. Each weight is 1 if the file gives none."""
    table = _read_whole(path, WEIGHTS)
    if not any(table.columns.get("weight", ())):
        return dict.fromkeys(table.columns["url"], 1.0)
    weights = _read_numbers(table, "weight")
    if (least := min(weights)) < 0:
        message = f"the weight {least:g} is negative. Give 0 or more."
        raise table.problem(weights.index(least), message)
    if not any(weights):
        raise UsageError(f"{path}: all weights are 0. Give at least one page a weight above 0.")
    return _by_label(table, weights)


def read_scores(path: Path | str, opened: BufferedReader | None = None) -> dict[str, float]:
    """Read a score for each label, where more is better. Position p in a list scores 1/p."""
    table = _read_whole(path, SCORES, opened)
    # Our own "rank" is a share, and finer than the "score" beside it. Others mean 1st, 2nd, 3rd.
    ranks = table.columns.get("rank", [])
    are_whole = all(re.fullmatch(r"[1-9]\d*(\.0)?", text) for text in ranks)
    if are_whole and "score" in table.columns:
        return _by_label(table, _read_numbers(table, "score"))
    if are_whole and len(ranks) > 1:
        raise table.problem(
            0,
            "the ranks are whole numbers, so the best could be the least or the greatest. "
            "Name the column 'position' if 1 is best, or else 'score'.",
        )
    if ranks:
        return _by_label(table, _read_numbers(table, "rank"))
    positions = _read_numbers(table, "position")
    if (least := min(positions)) <= 0:
        raise table.problem(positions.index(least), "positions count from 1. Renumber them.")
    return _by_label(table, [1 / position for position in positions])


def _read_whole(
    path: Path | str, kind: FileKind, opened: BufferedReader | None = None
) -> ColumnBatch:
    """Read a file, which must not be empty, as one batch."""
    if not (batches := list(read_table(path, kind, opened))):
        raise UsageError(f"{path} lists nothing. It needs rows of '{kind.header}'.")
    columns = {
        role: [
            text for batch in batches for text in batch.columns.get(role, [""] * len(batch.lines))
        ]
        for role in {role for batch in batches for role in batch.columns}
    }
    columns["url"] = list(map(unguarded, columns["url"]))
    return replace(batches[0], lines=[n for batch in batches for n in batch.lines], columns=columns)


def _by_label(table: ColumnBatch, numbers: list[float]) -> dict[str, float]:
    """Pair the labels with their numbers, but for a last row that is the total of the others."""
    labels, found = table.columns["url"], dict[str, float]()
    if labels[-1] in TOTALS and math.isclose(sum(numbers[:-1]), numbers[-1], rel_tol=1e-3):
        labels = labels[:-1]
    for index, (label, number) in enumerate(zip(labels, numbers, strict=False)):
        if found.setdefault(label, number) != number:
            raise table.problem(index, _conflict(label, number, found[label]))
    return found


def _conflict(label: str, value: float, earlier: float) -> str:
    return f"{quoted(label)} has {value} here, but {earlier} further up. Keep one of them."


def _read_numbers(table: ColumnBatch, role: str) -> list[float]:
    """Read a whole column with one decimal mark.

    Alone, 1,234 may be a thousand or about one, so some other cell must settle it. So must
    1.234 in a file with semicolons, which are the habit of those who write decimal commas.
    """
    cells = table.columns[role]
    by_point, by_comma = ([_value(text, mark) for text in cells] for mark in _NUMBER)
    fits_both = None not in by_point + by_comma
    has_semicolons = table.layout and table.layout.delimiter == ";"
    for index, (text, point, comma) in enumerate(zip(cells, by_point, by_comma, strict=True)):
        if point is None and comma is None:
            fix = "Write one such as 0.25, or delete the row."
            raise table.problem(index, f"{quoted(text)} is not a number. {fix}")
        if fits_both and point != comma and (has_semicolons or "," in text):
            fix = "Write it with a fourth decimal, or without a mark."
            raise table.problem(index, f"{quoted(text)} could be {point:g} or {comma:g}. {fix}")
    for values in (by_point, by_comma):
        if None not in values:
            return [value for value in values if value is not None]
    index = by_point.index(None)
    message = f"{quoted(cells[index])} has a decimal comma, but other rows have a decimal point."
    raise table.problem(index, f"{message} Use one of them throughout.")


def _value(text: str, decimal_mark: str) -> float | None:
    """Return a cell's value if it has this decimal mark, or None if it cannot have."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    number = text.removesuffix("%").strip()
    if not _NUMBER[decimal_mark].fullmatch(number):
        return None
    value = float(re.sub(rf"[^-+\deE{decimal_mark}]", "", number).replace(",", "."))
    return value / (100 if text.endswith("%") else 1) if math.isfinite(value) else None
