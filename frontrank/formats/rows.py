"""Split the lines of a text table into rows of cells, with the standard library's `csv`."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from frontrank.formats.opening import problem

SPACES = " "  # As a delimiter, any run of spaces and tabs.
WHOLE_LINE = "\0"  # As a delimiter, none: the table has one column.
_DELIMITERS = ["\t", ";", ",", "|", SPACES]  # The first wins where several fit.
_LONGEST_CELL = 1 << 26  # An exported page's text is one cell.
_LONGEST_SAMPLE_LINE = 2000

SHEET_ERROR = re.compile(r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")
COMMENT = re.compile(rf'\s*(?:(?!{SHEET_ERROR.pattern})#|%(?![0-9A-Fa-f]{{2}})|//\s|```|"# )')
# Spreadsheets write an empty row as bare delimiters, and "sep=;" is a hint for Excel.
NO_ROW = re.compile(rf'[\s,;|"\x1a\ufeff]*+$|"?(?i:sep)=.{{1,2}}$|{COMMENT.pattern}')
_TRAILING_COMMENT = re.compile(r"\s+#\s.*")
_BEFORE_A_URL = re.compile(r'(?<=\S)([,;\t| ])\s*"?https?://')
_BEHIND_A_URL = re.compile(r"://\S+?(\t|[,;](?= )| )")


def sniff(lines: Sequence[str]) -> str:
    """Return the delimiter that these lines agree on, or WHOLE_LINE if there is none."""
    cleaned = (_TRAILING_COMMENT.sub("", line[:_LONGEST_SAMPLE_LINE]).strip() for line in lines)
    sample = re.sub(" +", " ", "\n".join(cleaned))
    # A URL may hold commas and semicolons, but what comes right before one is a delimiter.
    candidates = _BEFORE_A_URL.findall(sample)
    sniffer = csv.Sniffer()
    sniffer.preferred = _DELIMITERS
    try:
        return sniffer.sniff(sample, "".join(candidates or _DELIMITERS)).delimiter
    except csv.Error:  # The rows differ in length, or have one cell.
        found = set(candidates or _BEHIND_A_URL.findall(sample))
        return found.pop() if len(found) == 1 else WHOLE_LINE


def split_rows(
    lines: Iterable[str], delimiter: str, path: Path | str, start: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells, without comments and empty rows."""
    csv.field_size_limit(_LONGEST_CELL)
    lines = map(str.expandtabs, lines) if delimiter == SPACES else lines
    # Unless it is strict, a stray quote swallows the rows that follow.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = start
    try:
        for cells in reader:
            if cells and (cells[0][:1].isalnum() or not NO_ROW.match(" ".join(cells))):
                if "#" in cells[-1] or "#" in cells:
                    cells = _without_comment(cells, delimiter)
                yield number, cells
            number = start + reader.line_num
    except csv.Error:
        message = "a quote is not closed, or text follows it. Close or delete it."
        raise problem(path, number, message) from None


def _without_comment(cells: list[str], delimiter: str) -> list[str]:
    """Drop a comment at the end of a row. Among words, as in "Room # 5", # begins none."""
    if delimiter == SPACES:
        return cells[: cells.index("#")] if "#" in cells else cells
    if delimiter == WHOLE_LINE or re.search(r"://|^[\d.,]+\s+#", cells[-1]):
        return [*cells[:-1], _TRAILING_COMMENT.sub("", cells[-1])]
    return cells


def filled_width(cells: list[str]) -> int:
    """Return the number of cells, not counting empty ones at the end."""
    return max((index for index, cell in enumerate(cells, 1) if cell.strip()), default=0)
