"""`frontrank compare`: two rankings side by side, or one beside real use."""

from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.options import (
    AllOption,
    ConfigOption,
    CountOption,
    DbOption,
    Format,
    FormatOption,
)
from frontrank.cli.output import Column, print_facts, print_heading, print_record, print_rows
from frontrank.common.errors import UsageError
from frontrank.common.text import counted, share
from frontrank.config.loading import load_settings
from frontrank.config.ranking import all_rankings
from frontrank.features.study.compare.comparison import Comparison, SideSummary, compare_sides
from frontrank.features.study.compare.sides import file_side, ranking_sides
from frontrank.features.study.sources import EdgesOption, StatusesOption, check_source, load_graph

_SIDE = "A named ranking such as default or content, a file of scores, or an access log."


def compare(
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
    edges: EdgesOption = None,
    statuses: StatusesOption = None,
    count: CountOption = 10,
    everything: AllOption = False,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Compare two rankings: how far they agree, and which pages and hosts move most.

    Against an access log, it shows the pages that are much used but little linked, and the reverse.
    """
    check_source(db, edges, statuses)
    settings = load_settings(config, {"db": db})
    rankings = all_rankings(settings.rank, settings.rankings)
    files = {name: Path(name).expanduser() for name in (a, b) if name not in rankings}
    for name, path in files.items():
        if not path.exists():
            raise UsageError(
                f"{name} is neither a file nor a ranking. The rankings are {', '.join(rankings)}."
            )
    sides = {name: file_side(path, keep_robots=keep_robots) for name, path in files.items()}
    if named := [name for name in (a, b) if name in rankings]:
        sides |= ranking_sides(load_graph(settings, edges, statuses), named, rankings)
    found = compare_sides(
        sides[a], sides[b], k=k, count=None if everything else count, groups=groups or [], site=site
    )
    if format is Format.TABLE:
        _print_comparison(found)
    elif format is Format.JSON:
        print_record(found, format)
    else:
        fields = ("url", "place_a", "place_b", "score_a", "score_b")
        print_rows([*found.risers, *found.fallers], list(map(Column, fields)), format)


def _print_comparison(found: Comparison) -> None:
    on_site = f", taking paths to be on {found.site}" if found.site else ""
    overlap = f"{found.shared_in_top_k:,} in both; intersection metric"
    print_facts(
        [
            ("A", _described(found.a)),
            ("B", _described(found.b)),
            ("Compared", counted(found.pages, "URL") + on_site),
            ("Kendall's τ", _correlation(found.kendall_tau)),
            ("Spearman's ρ", _correlation(found.spearman_rho)),
            (f"Top {found.k:,}", f"{overlap} {found.intersection_metric:.3f} (0 same, 1 disjoint)"),
        ]
    )
    headings = ["Higher in B", "Higher in A"]
    if (found.a.kind == "log") != (found.b.kind == "log"):
        headings = ["Much used, little linked", "Much linked, little used"]
        headings = headings[::-1] if found.a.kind == "log" else headings
    columns = [
        Column("place_a", "place A", _place, right=True),
        Column("place_b", "place B", _place, right=True),
        _scores("score_a", " A", found.a),
        _scores("score_b", " B", found.b),
        Column("url"),
    ]
    for heading, moves in zip(headings, (found.risers, found.fallers), strict=True):
        if moves:
            print_heading(heading)
            print_rows(moves, columns, Format.TABLE)
    if found.groups and (found.risers or found.fallers):
        print_heading("Groups: the change in their mean and best place (+ is lower in B)")
        columns = [
            Column("adiff", "ADiff", lambda change: _signed(change, 1), right=True),
            Column("hdiff", "HDiff", lambda change: _signed(change, 0), right=True),
            Column("pages", "URLs", "{:,}".format, right=True),
            Column("group"),
        ]
        print_rows(found.groups, columns, Format.TABLE)
    for letter, side, other in (("A", found.a, found.b), ("B", found.b, found.a)):
        if side.unmatched and other.kind != "log":
            is_log = side.kind == "log"
            what = "Used, but unknown to the other side" if is_log else f"Only in {letter}"
            print_heading(f"{what}: {counted(side.unmatched, 'URL')}")
            columns = [_scores("score", "", side), Column("url")]
            print_rows(side.best_unmatched, columns, Format.TABLE)


def _scores(field: str, letter: str, side: SideSummary) -> Column:
    if side.kind == "log":
        return Column(field, f"visits{letter}", "{:,.0f}".format, right=True)
    if side.kind == "ranking":
        return Column(field, f"rank{letter}", share, right=True)
    return Column(field, f"score{letter}", "{:,.6g}".format, right=True)


def _signed(change: float, decimals: int) -> str:
    return f"{change:+,.{decimals}f}" if round(change, decimals) else "0"


def _place(place: float) -> str:
    """Write a place without the half that it may have if pages tie."""
    return f"{int(place):,}"


def _described(side: SideSummary) -> str:
    kind = {"ranking": "a named ranking", "scores": "a file of scores", "log": "an access log"}
    return f"{side.name}, {kind[side.kind]}" + (f" ({side.note})" if side.note else "")


def _correlation(value: float | None) -> str:
    return "none, since one side gives all URLs the same score" if value is None else f"{value:.3f}"
