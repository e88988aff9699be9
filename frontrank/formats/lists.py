"""Files with one row for each page: statuses, scores, teleport weights and seeds."""

import math
import re
from bisect import bisect_right
from io import BufferedReader
from itertools import accumulate
from pathlib import Path

from frontrank.common.errors import UsageError
from frontrank.formats.columns import SCORES, STATUSES, URLS, WEIGHTS, FileKind
from frontrank.formats.labels import unguarded
from frontrank.formats.numbers import read_numbers, read_status
from frontrank.formats.opening import quoted
from frontrank.formats.table import TOTALS, ColumnBatch, read_table


def read_urls(path: Path | str) -> list[str]:
    """Read a seed list, and return each URL once, in the file's order."""
    return list(dict.fromkeys(_Rows(path, URLS).labels))


def read_statuses(path: Path | str) -> dict[str, int]:
    """Read the HTTP status of each URL that has one. The file may have no rows."""
    statuses: dict[str, int] = {}
    for batch in read_table(path, STATUSES):
        add_statuses(statuses, batch, batch.columns["url"])
    return statuses


def add_statuses(statuses: dict[str, int], batch: ColumnBatch, labels: list[str]) -> None:
    pairs = list(zip(labels, batch.columns["status"], strict=True))
    for label, text in dict.fromkeys(pairs):
        try:
            status = read_status(text)
        except ValueError as error:
            raise batch.problem(pairs.index((label, text)), str(error)) from None
        if status and (earlier := statuses.setdefault(unguarded(label), status)) != status:
            raise batch.problem(pairs.index((label, text)), _conflict(label, status, earlier))


def read_weights(path: Path | str) -> dict[str, float]:
    """Read a teleport list. Each weight is 1 if the file gives none."""
    rows = _Rows(path, WEIGHTS)
    if not any(rows.column("weight")):
        return dict.fromkeys(rows.labels, 1.0)
    weights = rows.numbers("weight")
    for index, weight in enumerate(weights):
        if weight < 0:
            raise rows.problem(index, f"the weight {weight:g} is negative. Give 0 or more.")
    if not any(weights):
        raise UsageError(f"{path}: all weights are 0. Give at least one page a weight above 0.")
    return rows.by_label(weights)


def read_scores(path: Path | str, opened: BufferedReader | None = None) -> dict[str, float]:
    """Read a score for each label, where more is better. Position p in a list scores 1/p."""
    rows = _Rows(path, SCORES, opened)
    # Our own "rank" is a share, and finer than the "score" beside it. Others mean 1st, 2nd, 3rd.
    ranks = rows.column("rank")
    places = bool(ranks) and all(re.fullmatch(r"[1-9]\d*(\.0)?", text) for text in ranks)
    if rows.column("score") and (places or not ranks):
        return rows.by_label(rows.numbers("score"))
    if places and len(ranks) > 1:
        raise rows.problem(
            0,
            "the ranks are whole numbers, so the best could be the least or the greatest. "
            "Name the column 'position' if 1 is best, or else 'score'.",
        )
    if ranks:
        return rows.by_label(rows.numbers("rank"))
    positions = rows.numbers("position")
    if (least := min(positions)) <= 0:
        raise rows.problem(positions.index(least), "positions count from 1. Renumber them.")
    return rows.by_label([1 / position for position in positions])


def _conflict(label: str, value: object, earlier: object) -> str:
    return f"{quoted(label)} has {value} here, but {earlier} further up. Keep one of them."


class _Rows:
    """A whole file, which must not be empty."""

    def __init__(
        self, path: Path | str, kind: FileKind, opened: BufferedReader | None = None
    ) -> None:
        self.batches = list(read_table(path, kind, opened))
        if not self.batches:
            raise UsageError(f"{path} lists nothing. It needs rows of '{kind.header}'.")
        self.labels = [unguarded(label) for label in self.column("url")]

    def column(self, role: str) -> list[str]:
        """Return a column's cells, or none if the file has no such column."""
        if not any(role in batch.columns for batch in self.batches):
            return []
        return [
            text
            for batch in self.batches
            for text in batch.columns.get(role) or [""] * len(batch.lines)
        ]

    def numbers(self, role: str) -> list[float]:
        layout = self.batches[0].layout
        semicolons = layout is not None and layout.delimiter == ";"
        return read_numbers(self.column(role), self.problem, semicolons=semicolons)

    def by_label(self, numbers: list[float]) -> dict[str, float]:
        *parts, last = numbers
        is_sum = self.labels[-1] in TOTALS and math.isclose(sum(parts), last, rel_tol=1e-3)
        pairs = zip(self.labels, parts if is_sum else numbers, strict=False)
        found: dict[str, float] = {}
        for index, (label, number) in enumerate(pairs):
            if found.setdefault(label, number) != number:
                raise self.problem(index, _conflict(label, number, found[label]))
        return found

    def problem(self, index: int, message: str) -> UsageError:
        starts = [0, *accumulate(len(batch.lines) for batch in self.batches)]
        which = bisect_right(starts, index) - 1
        return self.batches[which].problem(index - starts[which], message)
