"""`frontrank compare`: two rankings side by side, or one beside real use."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from pydantic import Field

from frontrank.cli.flags import ListOutput
from frontrank.cli.output import (
    Column,
    Format,
    print_facts,
    print_record,
    print_rows,
    print_section,
)
from frontrank.common.errors import UsageError
from frontrank.common.text import counted, share
from frontrank.config.patterns import compile_pattern
from frontrank.config.ranking import all_rankings
from frontrank.features.study.compare.sides import Side, file_side, match, ranking_sides
from frontrank.features.study.sources import GraphSource
from frontrank.queries.params import Flag
from frontrank.ranker.methods import comparison
from frontrank.ranker.rankings.labelled import NO_HOST, place_of

Figures = dict[str, Any]
_SIDE = "A named ranking such as default or content, a file of scores, or an access log."
_KINDS = {"ranking": "a named ranking", "scores": "a file of scores", "log": "an access log"}


class CompareParams(ListOutput):
    count: Annotated[int, Flag("-n", "N")] = Field(10, ge=1, description="How many rows to list.")
    k: Annotated[int, Flag("-k", "N")] = Field(
        100, ge=1, description="The depth of the top-k measures."
    )
    groups: Annotated[list[str], Flag("--group", "PATTERN")] = Field(
        [], description="URLs to give ADiff and HDiff for, in place of each host. May be repeated."
    )
    site: Annotated[str | None, Flag(metavar="HOST")] = Field(
        None, description="The host that a log's or a file's paths are on, if not the one they fit."
    )
    keep_robots: bool = Field(False, description="Count a log's visits by robots too.")


def compare(
    a: Annotated[str, typer.Argument(metavar="A", help=_SIDE)],
    b: Annotated[str, typer.Argument(metavar="B", help="The other side, likewise.")],
    params: CompareParams,
    source: GraphSource,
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
    sides = {name: file_side(path, keep_robots=params.keep_robots) for name, path in files.items()}
    if named := [name for name in (a, b) if name in rankings]:
        sides |= ranking_sides(source.load(settings), named, rankings)
    found = _comparison(sides[a], sides[b], params)
    if params.format is Format.TABLE:
        _print_comparison(found)
    elif params.format is Format.JSON:
        print_record(found, params.format)
    else:
        columns = list(map(Column, ("url", "place_a", "place_b", "score_a", "score_b")))
        print_rows(found["risers"] + found["fallers"], columns, params.format)


def _comparison(a: Side, b: Side, params: CompareParams) -> Figures:
    """Return the JSON document. Unless groups are given, they are the hosts or directories."""
    a, b, site = match(a, b, params.site)
    labels, k = list(a.scores), min(params.k, len(a.scores))
    count, groups = params.limit, params.groups
    scores_a, scores_b = (np.array(list(side.scores.values()), np.float64) for side in (a, b))
    places_a, places_b = comparison.places(scores_a), comparison.places(scores_b)
    columns = {"place_a": places_a, "place_b": places_b, "score_a": scores_a, "score_b": scores_b}

    def move(page: int) -> Figures:
        return {"url": labels[page]} | {name: float(of[page]) for name, of in columns.items()}

    risers, fallers = comparison.movers(places_a, places_b, count or len(labels))
    shifts: list[Figures] = []
    for name, pages in (_by_pattern(labels, groups) if groups else _by_place(labels)).items():
        adiff, hdiff = comparison.shift(places_a, places_b, np.array(pages))
        shifts.append({"group": name, "pages": len(pages), "adiff": adiff, "hdiff": hdiff})
    if not groups:
        shifts = sorted(shifts, key=lambda shift: -abs(shift["adiff"]) * shift["pages"])[:count]
    intersection_metric, shared = comparison.top_agreement(scores_a, scores_b, k)
    return {
        "a": _summary(a, count),
        "b": _summary(b, count),
        "site": site,
        "pages": len(labels),
        "kendall_tau": comparison.kendall_tau(scores_a, scores_b),
        "spearman_rho": comparison.spearman_rho(scores_a, scores_b),
        "k": k,
        "intersection_metric": intersection_metric,
        "shared_in_top_k": shared,
        "groups": shifts,
        "risers": list(map(move, risers)),
        "fallers": list(map(move, fallers)),
    }


def _summary(side: Side, count: int | None) -> Figures:
    best = Counter(side.unmatched).most_common(count)
    return {
        "name": side.name,
        "kind": side.kind,
        "note": side.note,
        "unmatched": len(side.unmatched),
        "best_unmatched": [{"url": url, "score": score} for url, score in best],
    }


def _by_pattern(labels: Sequence[str], patterns: Sequence[str]) -> dict[str, list[int]]:
    groups = {}
    for pattern in patterns:
        fits = compile_pattern(pattern).search
        groups[pattern] = [page for page, label in enumerate(labels) if fits(label)]
        if not groups[pattern]:
            raise UsageError(
                f"--group {pattern} fits none of the pages compared, such as {labels[0]}. "
                "Write a pattern such as wiki.test/hr/* or re:^17."
            )
    return groups


def _by_place(labels: Sequence[str]) -> dict[str, list[int]]:
    """Return the hosts, or the directories if there is one host. A lone group cannot move."""
    places = [place_of(label) for label in labels]
    for level in (0, 1):
        groups = defaultdict(list)
        for page, place in enumerate(places):
            groups[str(place[level])].append(page)
        if len(groups.keys() - {NO_HOST}) > 1:
            return groups
    return {}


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
    print_section(_higher_in("B", b, a), found["risers"], *columns)
    print_section(_higher_in("A", a, b), found["fallers"], *columns)
    if found["risers"] or found["fallers"]:
        print_section(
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
            print_section(
                heading, side["best_unmatched"], _scores("score", "", side), Column("url")
            )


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
