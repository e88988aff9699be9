"""`frontrank analyze`: the shape of the link graph."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.options import (
    AllOption,
    ConfigOption,
    CountOption,
    DbOption,
    Format,
    RankingOption,
    ask,
)
from frontrank.cli.output import print_record, remark
from frontrank.common.errors import UsageError
from frontrank.common.text import counted
from frontrank.config.loading import load_settings
from frontrank.config.ranking import DEFAULT, RankOptions
from frontrank.features.study.analyze.analysis import AnalysisOptions, analyze_crawl, analyze_edges
from frontrank.features.study.analyze.text import print_analysis
from frontrank.features.study.sources import EdgesOption, StatusesOption, check_source, from_edges
from frontrank.formats.destination import Destination


class TextOrJson(StrEnum):
    TABLE = "table"
    JSON = "json"


def analyze(
    edges: EdgesOption = None,
    statuses: StatusesOption = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also draw plots, as SVG files here.")
    ] = None,
    seeds: Annotated[
        list[str] | None,
        typer.Option(
            "--seed",
            metavar="URL",
            help="A URL or pattern to trust, when looking for link farms. May be repeated.",
            show_default="the crawl's seeds, or each host's front page",
        ),
    ] = None,
    seeds_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A list of URLs to trust.")
    ] = None,
    ranking: RankingOption = DEFAULT,
    count: CountOption = 5,
    everything: AllOption = False,
    format: Annotated[
        TextOrJson, typer.Option(case_sensitive=False, help="How to print the result.")
    ] = TextOrJson.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Describe the link graph: bow-tie, frontier, distances, dead ends, traps and link farms."""
    check_source(db, edges, statuses)
    settings = load_settings(config, {"db": db})
    flagged = load_settings(config, {"rank.seeds": seeds}).rank.seeds if seeds else []
    if plot:
        if plot.exists() and not plot.is_dir():
            raise UsageError(f"--plot takes a folder, but {plot} is a file. Name another.")
        from frontrank.features.study.analyze.plots import plots  # matplotlib is an extra.
    trusted = RankOptions(seeds=flagged, seeds_file=seeds_file) if seeds or seeds_file else None
    options = AnalysisOptions(ranking, trusted, None if everything else count)
    if edges:
        found = analyze_edges(from_edges(edges, statuses, settings.rank), settings, options)
    else:
        found = ask(settings, lambda store: analyze_crawl(store, settings, options))
    if format is TextOrJson.JSON:
        print_record(found, Format.JSON)
    else:
        print_analysis(found)
    if plot:
        pictures = plots(found)
        with Destination(plot, make_folder=True) as destination:
            for name, svg in pictures.items():
                destination.open(plot / f"{name}.svg").write(svg.encode())
        remark(f"Drew {counted(len(pictures), 'plot')} in {plot}.")
