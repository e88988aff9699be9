"""`frontrank analyze`: the shape of the link graph."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import Field

from frontrank.cli.flags import ListOutput, RankingOption, ask
from frontrank.cli.output import Column, Format, print_facts, print_record, print_section, remark
from frontrank.common.errors import UsageError
from frontrank.common.text import counted, share
from frontrank.config.ranking import DEFAULT, RankOptions
from frontrank.features.study.analyze.analysis import (
    Figures,
    analysis_of,
    survey_crawl,
    survey_edges,
)
from frontrank.features.study.sources import GraphSource
from frontrank.formats.destination import writing
from frontrank.queries.params import Flag

_MEANINGS = {
    "core": "all reach one another",
    "in": "lead to the core, which has no way to them",
    "out": "reached from the core, with no way back",
    "tubes": "lead from in to out, past the core",
    "tendrils": "attached in some other way",
    "disconnected": "no link joins them to the rest",
}
_STATISTICS = ("median", "mean", "p99", "max")
_LONGEST_SPARKLINE = 60


class AnalyzeParams(ListOutput):
    count: Annotated[int, Flag("-n", "N")] = Field(5, ge=1, description="How many rows to list.")
    plot: Annotated[Path | None, Flag(metavar="FOLDER")] = Field(
        None, description="Also draw plots, as SVG files here."
    )
    seeds: Annotated[list[str], Flag("--seed", "URL")] = Field(
        [], description="A URL or pattern to trust in the search for link farms. May be repeated."
    )
    seeds_file: Annotated[Path | None, Flag(metavar="FILE")] = Field(
        None, description="A list of URLs to trust. By default, the seeds or the front pages."
    )


def analyze(params: AnalyzeParams, source: GraphSource, ranking: RankingOption = DEFAULT) -> None:
    """Describe the link graph: bow-tie, frontier, distances, dead ends, traps and link farms."""
    settings, plot = source.settings(), params.plot
    seeds, seeds_file = params.seeds, params.seeds_file
    flagged = source.settings(seeds=seeds).rank.seeds if seeds else []
    trusted = RankOptions(seeds=flagged, seeds_file=seeds_file) if seeds or seeds_file else None
    if plot:
        if plot.exists() and not plot.is_dir():
            raise UsageError(f"--plot takes a folder, but {plot} is a file. Name another.")
        from frontrank.features.study.analyze.plots import plots  # matplotlib is an extra.
    if source.edges:
        survey = survey_edges(source.load(settings))
    else:
        survey = ask(settings, lambda db: survey_crawl(db, settings))
    found = analysis_of(survey, settings, ranking, trusted, params.limit)
    if params.format is Format.TABLE:
        _print_analysis(found)
    else:
        print_record(found, params.format)
    if plot:
        pictures = plots(found)
        with suppress(OSError):  # Writing the first plot then fails, and says why.
            plot.mkdir(parents=True, exist_ok=True)
        for name, svg in pictures.items():
            with writing(plot / f"{name}.svg") as file:
                file.write(svg.encode())
        remark(f"Drew {counted(len(pictures), 'plot')} in {plot}.")


def _print_analysis(found: Figures) -> None:
    print_facts(_summary(found))
    _print_portions("Bow-tie", "part", found["bow_tie"], found["urls"])
    _print_portions("Frontier: URLs with no known links", "kind", found["frontier"], found["urls"])
    multiples = {key: found["rank"][key] / found["rank"]["mean"] for key in _STATISTICS}
    spread = [
        found["in_degree"] | {"name": "links in"},
        found["out_degree"] | {"name": "links out"},
        found["rank"] | multiples | {"name": "rank ÷ mean"},
    ]
    columns = [Column("name", " "), *map(_number, _STATISTICS), Column("max_url", "at")]
    print_section("Links and rank for each URL", spread, *columns)
    rank, url = Column("rank", show=share, right=True), Column("url")
    print_section("Dead ends: working URLs that link nowhere", found["dead_ends"]["top"], rank, url)
    heading = "Spider traps: sets of pages that link only to one another, by their best page"
    print_section(heading, found["spider_traps"]["top"], rank, _number("pages"), url)
    heading = "Likely link farms: high rank from pages that trust hardly reaches"
    mass = Column("spam_mass", show="{:.3f}".format, right=True)
    print_section(heading, found["link_farms"], rank, mass, _number("supporters"), url)


def _summary(found: Figures) -> Iterator[tuple[str, str]]:
    """Yield the figures that fit on a line, each with its label."""
    with_links = f"{found['pages_with_links']:,} with links"
    yield "URLs", f"{found['urls']:,}: {with_links}, {found['in_degree']['zeros']:,} not linked to"
    yield "Links", f"{found['links']:,}"
    yield "Ranking", f"{found['ranking']}; its virtual node holds {found['virtual_share']:.1%}"
    held = "the top 1% hold {top_1_percent:.1%} of all rank, the top 10% {top_10_percent:.1%}"
    yield "Concentration", (held + " (Gini {gini:.2f})").format_map(found["concentration"])
    crawled = "all on {all:.1%} of the pages, some on {some:.1%}, none on {none:.1%}"
    yield "Crawled links", crawled.format_map(found["crawled_links"])
    penalties = found["penalty_rate"]
    yield "Penalty pages", f"{penalties['penalty_pages']:,}, {share(penalties['rate'])} of crawled"
    yield "  over the crawl", _sparkline([stretch["rate"] for stretch in penalties["over_crawl"]])
    if (hops := found["hop_plot"])["pairs"]:
        sampled = "" if hops["exact"] else f" (sampled from {hops['sources']:,} pages)"
        yield "Connected pairs", f"{share(hops['connected_share'])}{sampled}"
        yield "Distance", "mean {mean_distance:.1f}, 90% within {effective_diameter}".format(**hops)
        yield "  1, 2, 3… links", _sparkline(hops["pairs"])
    ends, traps = found["dead_ends"], found["spider_traps"]
    yield "Dead ends", f"{ends['urls']:,}, with {share(ends['rank'])} of all rank"
    yield (
        "Blind alleys",
        f"{ends['blind_alleys']:,} with links, whose paths all end in the frontier",
    )
    held = f"{counted(traps['pages'], 'page')} and {share(traps['rank'])} of all rank"
    yield "Spider traps", f"{traps['count']:,}, with {held}"
    yield "Link farms", _verdict_on_farms(found)


def _verdict_on_farms(found: Figures) -> str:
    trusted = counted(found["trusted_pages"], "trusted page")
    if not found["trusted_pages"]:
        return "Not looked for. Name some pages that you trust with --seed."
    if not found["link_farms"]:
        return f"None, judged from {trusted}."
    return f"Judged from {trusted}. An honest site far from those looks the same: see --seed."


def _sparkline(values: Sequence[float]) -> str:
    """Draw a series as a row of bars, or nothing if it has no shape."""
    if len(values) < 2 or not (top := max(values)):
        return ""
    return "".join("▁▂▃▄▅▆▇█"[round(7 * value / top)] for value in values[:_LONGEST_SPARKLINE])


def _print_portions(heading: str, what: str, portions: Sequence[Figures], urls: int) -> None:
    rows = [
        portion | {"share": portion["urls"] / urls, "meaning": _MEANINGS.get(portion["name"])}
        for portion in portions
        if portion["urls"]
    ]
    shares = [Column(field, show=share, right=True) for field in ("share", "rank")]
    meaning = Column("meaning", " ", may_cut=True)
    print_section(heading, rows, Column("name", what), _number("urls"), *shares, meaning)


def _number(field: str) -> Column:
    def show(value: float) -> str:
        return f"{value:.2g}" if value < 1 else f"{value:,.1f}".removesuffix(".0")

    return Column(field, show=show, right=True)
