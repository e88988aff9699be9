"""What `analyze` and `compare` find is a JSON document, whose lists are printed as tables."""

from collections.abc import Sequence
from typing import Any

from frontrank.cli.output import Column, Format, print_heading, print_rows

Figures = dict[str, Any]


def print_table(heading: str, rows: Sequence[Figures], *columns: Column) -> None:
    """Print the rows below a heading, or nothing if there are none."""
    if rows:
        print_heading(heading)
        print_rows(rows, columns, Format.TABLE)
