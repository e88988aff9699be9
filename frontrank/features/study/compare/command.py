"""`frontrank compare`: two rankings side by side, or one beside real use."""

from pathlib import Path
from typing import Annotated

import typer
from pydantic import Field

from frontrank.cli.flags import ListOutput
from frontrank.cli.output import Column, Format, print_facts, print_record, print_rows
from frontrank.common.errors import UsageError
from frontrank.common.text import counted, share
from frontrank.config.ranking import all_rankings
from frontrank.features.study.compare.comparison import compare_sides
from frontrank.features.study.compare.sides import file_side, ranking_sides
from frontrank.features.study.figures import Figures, print_table
from frontrank.features.study.sources import GraphSource
from frontrank.queries.params import Flag

_SIDE = "A named ranking such as default or content, a file of scores, or an access log."
_KINDS = {"ranking": "a named ranking", "scores": "a file of scores", "log": "an access log"}


class CompareOutput(ListOutput):
    count: Annotated[int, Flag("-n", "N")] = Field(10, ge=1, description="How many rows to list.")


def compare(
    *,
    a: Annotated[str, typer.Argument(metavar="A", help=_SIDE)],
    b: Annotated[str, typer.Argument(metavar="B", help="The other side, likewise.")],
    k: Annotated[
        int, typer.Option("-k", min=1, metavar="N", help="The depth of the top-k measures.")
    ] = 100,
    groups: Annotated[
        list[str] | None,
        typer.Option(
            "--group",
            metavar="PATTERN",
            help="URLs to give ADiff and HDiff for. May be repeated.",
            show_default="each host",
        ),
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(
            metavar="HOST",
            help="The host that a log's or a file's paths are on.",
            show_default="the one that they fit",
        ),
    ] = None,
    keep_robots: Annotated[
        bool, typer.Option("--keep-robots", help="Count a log's visits by robots too.")
    ] = False,
    source: GraphSource,
    output: CompareOutput,
) -> None:
    """Compare two rankings: how far they agree, and which pages and hosts move most.

    Against an access log, it shows the pages that are much used but little linked, and the reverse.
    """
    settings = source.settings()
    rankings = all_rankings(settings.rank, settings.rankings)
    files = {name: Path(name).expanduser() for name in (a, b) if name not in rankings}
    for name, path in files.items():
        if not path.exists():
            raise UsageError(
                f"{name} is neither a file nor a ranking. The rankings are {', '.join(rankings)}."
            )
    sides = {name: file_side(path, keep_robots=keep_robots) for name, path in files.items()}
    if named := [name for name in (a, b) if name in rankings]:
        sides |= ranking_sides(source.load(settings), named, rankings)
    found = compare_sides(sides[a], sides[b], k=k, count=output.limit, groups=groups, site=site)
    if output.format is Format.TABLE:
        _print_comparison(found)
    elif output.format is Format.JSON:
        print_record(found, output.format)
    else:
        columns = list(map(Column, ("url", "place_a", "place_b", "score_a", "score_b")))
        print_rows(found["risers"] + found["fallers"], columns, output.format)


def _print_comparison(found: Figures) -> None:
    a, b = found["a"], found["b"]
    on_site = f", taking paths to be on {found['site']}" if found["site"] else ""
    overlap = "{shared_in_top_k:,} in both; intersection metric {intersection_metric:.3f}"
    print_facts(
        [
            ("A", _described(a)),
            ("B", _described(b)),
            ("Compared", counted(found["pages"], "URL") + on_site),
            ("Kendall's τ", _correlation(found["kendall_tau"])),
            ("Spearman's ρ", _correlation(found["spearman_rho"])),
            (f"Top {found['k']:,}", f"{overlap.format_map(found)} (0 same, 1 disjoint)"),
        ]
    )
    columns = [
        Column("place_a", "place A", _place, right=True),
        Column("place_b", "place B", _place, right=True),
        _scores("score_a", " A", a),
        _scores("score_b", " B", b),
        Column("url"),
    ]
    print_table(_higher_in("B", b, a), found["risers"], *columns)
    print_table(_higher_in("A", a, b), found["fallers"], *columns)
    if found["risers"] or found["fallers"]:
        print_table(
            "Groups: the change in their mean and best place (+ is lower in B)",
            found["groups"],
            Column("adiff", "ADiff", "{:+z,.1f}".format, right=True),
            Column("hdiff", "HDiff", "{:+z,.0f}".format, right=True),
            Column("pages", "URLs", "{:,}".format, right=True),
            Column("group"),
        )
    for letter, side, other in (("A", a, b), ("B", b, a)):
        if other["kind"] != "log":
            is_log = side["kind"] == "log"
            what = "Used, but unknown to the other side" if is_log else f"Only in {letter}"
            heading = f"{what}: {counted(side['unmatched'], 'URL')}"
            print_table(heading, side["best_unmatched"], _scores("score", "", side), Column("url"))


def _higher_in(letter: str, side: Figures, other: Figures) -> str:
    if (side["kind"] == "log") == (other["kind"] == "log"):
        return f"Higher in {letter}"
    return "Much used, little linked" if side["kind"] == "log" else "Much linked, little used"


def _scores(field: str, letter: str, side: Figures) -> Column:
    if side["kind"] == "log":
        return Column(field, f"visits{letter}", "{:,.0f}".format, right=True)
    if side["kind"] == "ranking":
        return Column(field, f"rank{letter}", share, right=True)
    return Column(field, f"score{letter}", "{:,.6g}".format, right=True)


def _place(place: float) -> str:
    """Write a place without the half that it may have if pages tie."""
    return f"{int(place):,}"


def _described(side: Figures) -> str:
    note = f" ({side['note']})" if side["note"] else ""
    return f"{side['name']}, {_KINDS[side['kind']]}{note}"


def _correlation(value: float | None) -> str:
    return "none, since one side gives all URLs the same score" if value is None else f"{value:.3f}"
