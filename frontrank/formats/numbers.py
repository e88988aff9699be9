"""Read a column of numbers, with a decimal point or a decimal comma."""

import math
import re
import unicodedata

from frontrank.formats.opening import quoted
from frontrank.formats.table import ColumnBatch

# By the decimal mark. The other mark, a space or an apostrophe may group the thousands.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}


def read_numbers(table: ColumnBatch, role: str) -> list[float]:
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
