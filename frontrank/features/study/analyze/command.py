"""`frontrank analyze`: the shape of the link graph."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from pydantic import Field

from frontrank.cli.flags import ListOutput
from frontrank.cli.options import Format, RankingOption, ask
from frontrank.cli.output import print_record, remark
from frontrank.common.errors import UsageError
from frontrank.common.text import counted
from frontrank.config.ranking import DEFAULT, RankOptions
from frontrank.features.study.analyze.analysis import analysis_of, survey_crawl, survey_edges
from frontrank.features.study.analyze.text import print_analysis
from frontrank.features.study.sources import GraphSource
from frontrank.formats.destination import writing
from frontrank.queries.params import Flag


class AnalyzeOutput(ListOutput):
    count: Annotated[int, Flag("-n", "N")] = Field(5, ge=1, description="How many rows to list.")


def analyze(
    *,
    source: GraphSource,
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
    output: AnalyzeOutput,
) -> None:
    """Describe the link graph: bow-tie, frontier, distances, dead ends, traps and link farms."""
    settings = source.settings()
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
    found = analysis_of(survey, settings, ranking, trusted, output.limit)
    if output.format is Format.TABLE:
        print_analysis(found)
    else:
        print_record(found, output.format)
    if plot:
        pictures = plots(found)
        with suppress(OSError):  # Writing the first plot then fails, and says why.
            plot.mkdir(parents=True, exist_ok=True)
        for name, svg in pictures.items():
            with writing(plot / f"{name}.svg") as file:
                file.write(svg.encode())
        remark(f"Drew {counted(len(pictures), 'plot')} in {plot}.")
