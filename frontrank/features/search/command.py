"""`frontrank search`."""

import shutil
import sys
import textwrap
from collections.abc import Sequence
from typing import Annotated

import typer
from pydantic import Field

from frontrank.cli.flags import ListOutput, ask
from frontrank.cli.output import Format, bold, print_heading, print_rows, remark
from frontrank.common.errors import UsageError
from frontrank.common.text import counted, day, printable
from frontrank.config.settings import Settings
from frontrank.features.search.query import finding
from frontrank.features.search.query.finding import Results, SearchOptions
from frontrank.features.search.query.hits import Hit
from frontrank.features.search.query.snippets import Range, pieces
from frontrank.queries.params import Flag
from frontrank.storage.records import State

_WIDEST = 100


class SearchOutput(ListOutput):
    count: Annotated[int, Flag("-n", "N")] = Field(10, ge=1, description="How many rows to list.")


def search(
    *,
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[WORDS]...",
            help="""What to find. Quote syntax for the shell: '"a phrase" this OR that -not'.""",
        ),
    ] = None,
    options: SearchOptions,
    as_staff: Annotated[
        bool, typer.Option("--as-staff", help="See only what staff search shows.")
    ] = False,
    output: SearchOutput,
    settings: Settings,
) -> None:
    """Find the pages that best answer some words, by their text, links and rank."""
    if not (words or options.filters):
        raise UsageError("nothing to search for. Give some words, or a filter such as --type pdf.")
    query, within = " ".join(words or ()), settings.search.staff_urls if as_staff else None
    results = ask(
        settings,
        lambda db: finding.search(db, settings, query, options, limit=output.limit, within=within),
    )
    if results.corrected:
        remark(f"Results for: {results.corrected}. For the words as typed, add --as-typed.")
    for note in results.notes:
        remark(note)
    if results.partial:
        remark("No page has all the words. These have some.")
    if output.format is Format.TABLE:
        _print_results(results)
    else:
        print_rows(results.rows, Hit, output.format)


def _print_results(results: Results) -> None:
    if not results.rows:
        remark("No page matches.")
        return
    host = None
    for number, hit in enumerate(results.rows, 1):
        if results.hosts and not hit.pinned and hit.host != host:
            host = hit.host
            print_heading(f"{host}: {counted(results.hosts[host], 'match', 'matches')}")
        _print_hit(number, hit)
    total = sum(results.hosts.values()) or results.total
    topic = f" The words suggest the topic {results.topic}." if results.topic else ""
    remark(f"{len(results.rows):,} of {counted(total, 'match', 'matches')}.{topic}")


def _print_hit(number: int, hit: Hit) -> None:
    label = f"{number:>2}. "
    indent = " " * len(label)
    print(f"{label}{bold(printable(hit.title or hit.url))}{_remarks(hit)}")
    changed = f"  {day(hit.modified_at)}" if hit.modified_at else ""
    print(f"{indent}{printable(hit.url)}{changed}")
    for line in _wrapped(hit.snippet, hit.snippet_highlights, len(indent)):
        print(f"{indent}{line}")
    print()


def _remarks(hit: Hit) -> str:
    remarks = ["pinned"] if hit.pinned else []
    if hit.type and hit.type != "html":
        remarks.append(hit.type)
    if not hit.fetched:
        remarks.append(f"not fetched: {hit.state}" if hit.state else "not fetched")
    elif hit.state is not State.FETCHED:
        remarks.append(f"last visit: {hit.state}")
    return f"  [{printable(', '.join(remarks))}]" if remarks else ""


def _wrapped(text: str, ranges: Sequence[Range], indent: int) -> list[str]:
    """Wrap the text, with the ranges in bold. Every character is kept, so the ranges still hold."""
    width = min(shutil.get_terminal_size().columns, _WIDEST) if sys.stdout.isatty() else _WIDEST
    lines, start = [], 0
    for line in textwrap.wrap(printable(text), max(width - indent, 20), drop_whitespace=False):
        inside = [(max(a - start, 0), max(b - start, 0)) for a, b in ranges]
        parts = [bold(piece) if is_marked else piece for piece, is_marked in pieces(line, inside)]
        lines.append("".join(parts).strip())
        start += len(line)
    return lines
