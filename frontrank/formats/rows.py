"""Split the lines of a text table into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TypeAlias

from frontrank.formats.opening import problem

Row: TypeAlias = tuple[int, list[str]]  # The number of its first line, and its cells.

SPACES = " "  # As a delimiter, any run of spaces and tabs.
WHOLE_LINE = "\n"  # As a delimiter, none: the table has one column.
_DELIMITERS = ["\t", ";", ",", "|", SPACES]  # The first wins where several fit.
_LONGEST_CELL = 1 << 26  # An exported page's text is one cell.
_LONGEST_SAMPLE_LINE = 2000

SHEET_ERROR = re.compile(r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")
COMMENT = re.compile(rf'\s*(?:(?!{SHEET_ERROR.pattern})#|%(?![0-9A-Fa-f]{{2}})|//\s|```|"# )')
# Spreadsheets write an empty row as bare delimiters.
NO_ROW = re.compile(rf'[\s,;|"\x1a\ufeff]*+$|{COMMENT.pattern}')
_TRAILING_COMMENT = re.compile(r"\s+#\s.*")
_BEFORE_A_URL = re.compile(r'(?<=\S)([,;\t| ])\s*"?https?://')


def sniff_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that these lines agree on, or WHOLE_LINE if there is none."""
    cleaned = (_TRAILING_COMMENT.sub("", line[:_LONGEST_SAMPLE_LINE]).strip() for line in lines)
    sample = re.sub(" +", " ", "\n".join(cleaned))
    # A URL may hold commas and semicolons, but what comes right before one is a delimiter.
    candidates = set(_BEFORE_A_URL.findall(sample)) or _DELIMITERS
    sniffer = csv.Sniffer()
    sniffer.preferred = _DELIMITERS
    try:
        return sniffer.sniff(sample, "".join(candidates)).delimiter
    except csv.Error:
        return WHOLE_LINE


def split_rows(lines: Iterable[str], delimiter: str, path: Path | str, start: int) -> Iterator[Row]:
    """Yield the rows, without comments and empty rows. `start` is the first line's number."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    numbered = enumerate(lines, start)
    for number, line in numbered:
        if line[:1].isalnum() and not ('"' in line or "#" in line or " " in line):
            # Most lines need no more than this, which halves the time for a large file.
            yield number, line.rstrip().split(None if delimiter == SPACES else delimiter)
        elif not NO_ROW.match(line):
            try:
                yield number, split_line(line, delimiter, numbered)
            except csv.Error:
                raise problem(path, number, "a quote is not closed. Close or delete it.") from None


def split_line(line: str, delimiter: str, more: Iterable[tuple[int, str]] = ()) -> list[str]:
    """Return the cells of a row. A quoted cell may go on in the numbered lines of `more`."""
    if "#" in line and delimiter in (SPACES, WHOLE_LINE):
        line = _TRAILING_COMMENT.sub("", line)
    if '"' not in line:
        if delimiter == SPACES:
            return line.split()
        cells = line.rstrip("\n").split(delimiter)
        if "#" in line and re.search(r"://|^\s*[\d.,]+\s+#", cells[-1]):  # "Room # 5" is a label.
            cells[-1] = _TRAILING_COMMENT.sub("", cells[-1])
    else:
        if delimiter == SPACES:
            line = line.replace("\t", " ").strip(" ")
        reader = csv.reader(
            chain([line], (text for _, text in more)),
            delimiter="\0" if delimiter == WHOLE_LINE else delimiter,
            skipinitialspace=True,
            strict=line.count('"') % 2 == 1,  # Only an unpaired quote can swallow the next rows.
        )
        cells = next(reader)
    return list(map(str.strip, cells))


def filled_width(cells: list[str]) -> int:
    """Return the number of cells, not counting empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width
