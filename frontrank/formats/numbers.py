"""Numbers and status codes as spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

from frontrank.common.errors import UsageError
from frontrank.formats.opening import quoted

Problem = Callable[[int, str], UsageError]  # From a cell's index and a message.

_GROUPED = r"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+)(?:[{point}]\d*)?(?:[eE][-+]?\d+)?"
_WITH_POINT = re.compile(_GROUPED.format(marks=", '’", point="."))
_WITH_COMMA = re.compile(_GROUPED.format(marks=". '’", point=","))
_STATUS = re.compile(r"([1-9]\d\d)(?:[.,]0+)?(?:\s+\D.*)?")
_NO_STATUS = frozenset({"", "0", "0.0", "-", "null", "none", "na", "n/a", "nan"})


def read_numbers(cells: Sequence[str], problem: Problem, *, semicolons: bool) -> list[float]:
    """Read a whole column with one decimal mark.

    Alone, 1,234 may be a thousand or about one, so some other cell must settle it. So must
    1.234 in a file with semicolons, which are the habit of those who write decimal commas.
    """
    readings = [_both_ways(text) for text in cells]
    for index, reading in enumerate(readings):
        if reading == (None, None):
            what = (
                f"{quoted(cells[index])} is not a number" if cells[index] else "there is no number"
            )
            raise problem(index, f"{what}. Write one such as 0.25, or delete the row.")
    by_point = [point for point, _ in readings if point is not None]
    by_comma = [comma for _, comma in readings if comma is not None]
    if len(by_point) == len(by_comma) == len(cells):
        for index, (point, comma) in enumerate(readings):
            if point != comma and (semicolons or "," in cells[index]):
                message = f"{quoted(cells[index])} could be {point:g} or {comma:g}."
                raise problem(
                    index, f"{message} Write it with a fourth decimal, or without a mark."
                )
    for numbers in (by_point, by_comma):
        if len(numbers) == len(cells):
            return numbers
    index = next(index for index, (point, _) in enumerate(readings) if point is None)
    message = f"{quoted(cells[index])} has a decimal comma, but other rows have a decimal point."
    raise problem(index, f"{message} Use one of them throughout.")


def _both_ways(text: str) -> tuple[float | None, float | None]:
    """Return the value if the decimal mark is a point, and if it is a comma."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    point = _value(text, divisor) if _WITH_POINT.fullmatch(text) else None
    if not _WITH_COMMA.fullmatch(text):
        return point, None
    return point, _value(text.replace(".", "").replace(",", "."), divisor)


def _value(text: str, divisor: int) -> float | None:
    try:
        value = float(re.sub("[, '’]", "", text)) / divisor
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def read_status(text: str) -> int | None:
    """Read 404, '404.0' or '404 Not Found'. Return None for no response, or raise ValueError."""
    if text.lower() in _NO_STATUS:
        return None
    if found := _STATUS.fullmatch(unicodedata.normalize("NFKC", text)):
        return int(found[1])
    if re.fullmatch(r"[1-9][.,]\d\d[eE]\+?0?2", text):
        return round(float(text.replace(",", ".")))
    raise ValueError(f"{quoted(text)} is not an HTTP status. Write a code such as 200 or 404.")
