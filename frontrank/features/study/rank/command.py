"""`frontrank rank`: rank the crawl or an edge file by any method, and print it."""

import re
import sys
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from frontrank.api import Ranking
from frontrank.cli.flags import ListOutput, RankingOption, ask, setting
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.errors import JobError, UsageError
from frontrank.common.text import share
from frontrank.common.timing import Timer
from frontrank.config.ranking import (
    DEFAULT,
    NamedRanking,
    RankOptions,
    RankSettings,
    all_rankings,
    named,
)
from frontrank.config.settings import Settings
from frontrank.features.study.sources import GraphSource, report_missed
from frontrank.ranker.graph.compact import Mask
from frontrank.ranker.methods.assembly import solve
from frontrank.ranker.methods.hubs import neighbourhood
from frontrank.ranker.methods.recipe import Recipe, check, recipe_of
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import problem_of, publishable
from frontrank.ranker.rankings.seeds import seed_weights

_SECONDS_BETWEEN_REPORTS = 2
_QUERY_RESULTS = 30  # With 200, the neighbourhood was most of a site, whatever the words were.
_QUERY_HELP = "Rank only around these words' results, by default with HITS."
_SEED_HELP = RankSettings.model_fields["seeds"].description
_SEED = typer.Option("--seed", metavar="URL", help=_SEED_HELP, rich_help_panel="Method")


def rank(
    *,
    context: typer.Context,
    source: GraphSource,
    query: Annotated[str | None, typer.Option(metavar="WORDS", help=_QUERY_HELP)] = None,
    keep_self_links: Annotated[bool | None, setting("rank.keep_self_links", "Graph")] = None,
    level: Annotated[str | None, setting("rank.level", "Graph", "NAME")] = None,
    group_weight: Annotated[str | None, setting("rank.group_weight", "Graph", "NAME")] = None,
    links: Annotated[str | None, setting("rank.links", "Graph", "NAME")] = None,
    method: Annotated[str | None, setting("rank.method", "Method", "NAME")] = None,
    alpha: Annotated[str | None, setting("rank.alpha", "Method", "NUMBER")] = None,
    adaptive_jump: Annotated[bool | None, setting("rank.adaptive_jump", "Method")] = None,
    teleport: Annotated[str | None, setting("rank.teleport", "Method", "NAME")] = None,
    seeds: Annotated[list[str] | None, _SEED] = None,
    seeds_file: Annotated[Path | None, setting("rank.seeds_file", "Method", "FILE")] = None,
    dangling: Annotated[str | None, setting("rank.dangling", "Method", "NAME")] = None,
    tolerance: Annotated[float | None, setting("rank.tolerance", "Method", "NUMBER")] = None,
    penalty: Annotated[str | None, setting("rank.penalty", "Dead links", "NAME")] = None,
    loop: Annotated[str | None, setting("rank.loop", "Dead links", "NAME")] = None,
    gamma: Annotated[float | None, setting("rank.gamma", "Dead links", "NUMBER")] = None,
    penalty_statuses: Annotated[
        str | None, setting("rank.penalty_statuses", "Dead links", "N,N")
    ] = None,
    damping: Annotated[str | None, setting("rank.damping", "Damping", "NAME")] = None,
    length: Annotated[int | None, setting("rank.length", "Damping", "N")] = None,
    exponent: Annotated[float | None, setting("rank.exponent", "Damping", "NUMBER")] = None,
    weights: Annotated[str | None, setting("rank.weights", "Damping", "W,W,...")] = None,
    engine: Annotated[str | None, setting("rank.engine", "Scale", "NAME")] = None,
    scheduler: Annotated[str | None, setting("rank.scheduler", "Scale", "ADDRESS")] = None,
    ranking: RankingOption = DEFAULT,
    output: ListOutput,
) -> None:
    """Rank the crawl or an edge file, by any method. Flags change the ranking that --ranking names.

    Nothing is stored. To publish a method, put the same options in the config file.
    """
    if source.edges and query is not None:
        raise UsageError("--query needs a crawl. Leave it or --edges out")
    flags = _given(context.params)
    if query is not None and ranking == DEFAULT:
        flags.setdefault("method", "hits")
    configured = source.settings()
    check(configured.rank, configured.rankings)
    settings = source.settings(**flags)
    options = _chosen(settings, ranking, flags)
    recipe = recipe_of(options, flags.keys() & RankOptions.model_fields)
    with ExitStack() as stack:
        if source.edges and recipe.distributed:
            web = source.load_on_dask(settings, recipe, stack)
        else:
            web = source.load(settings)
        if query is not None:
            web = _around_query(web, settings, query)
        if options.blend:
            blend = publishable(web, ranking, all_rankings(configured.rank, configured.rankings))
            found, present = Ranking(blend.scores, error_bound=blend.error_bound), web.counted
        else:
            found, present = _rank(web, recipe)
    _print(found, web.names(recipe.level), present, output, recipe.method == "spam-mass")


def _given(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that were given as flags."""
    flags = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in parameters.items()
        if name in RankSettings.model_fields and value not in (None, (), [])
    }
    for name in flags.keys() & {"weights", "penalty_statuses"}:
        flags[name] = re.findall(r"[^,;\s\[\]]+", parameters[name])
    return flags


def _chosen(settings: Settings, name: str, given: Collection[str]) -> NamedRanking:
    """Return the named ranking as the flags change it."""
    options = named(name, all_rankings(settings.rank, settings.rankings))
    changes = settings.rank.model_dump(include=RankOptions.model_fields.keys() & given)
    if options.blend and changes:
        raise UsageError(f"{name} is a blend, which no flag can change. Name one of its parts")
    if changes.keys() & {"seeds", "seeds_file"}:
        changes = {"seeds": [], "seeds_file": None, **changes}
    return options.model_copy(update=changes)


def _around_query(web: LabelledGraph, settings: Settings, query: str) -> LabelledGraph:
    """Return the neighbourhood of the best matches by text, which also become the seeds."""
    from frontrank.features.search.query.finding import matching_ids

    matches = ask(settings, lambda db: matching_ids(db, settings, query, limit=_QUERY_RESULTS))
    results = [id for id in matches if id < web.graph.size and web.counted[id]]
    if not results:
        raise JobError(f"no page matches {query!r}. Try fewer or other words")
    graph, inside = neighbourhood(web.graph, results)
    return replace(web, graph=graph, present=inside, seeds=results)


def _rank(web: LabelledGraph, recipe: Recipe) -> tuple[Ranking, Mask]:
    """Return the ranking of the pages or groups, and which of them count."""
    reports = Timer()

    def report(done: int, total: int) -> None:
        """Rewrite one line on a terminal, and write a line now and then in a log."""
        if done == total or reports.is_due(_SECONDS_BETWEEN_REPORTS):
            reports.done()
            end = "\r" if sys.stderr.isatty() and done < total else "\n"
            line = f"Back distances: {done:,} of {total:,} pages ({done / total:.0%})"
            print(line, end=end, file=sys.stderr, flush=True)

    seeds = seed_weights(web, recipe, report_missed) if recipe.uses("seeds") else None
    problem = problem_of(web, recipe, seeds, report)
    if recipe.damping == "measured" and recipe.uses("damping"):
        remark(f"Measured weights: {','.join(f'{w:.4f}' for w in problem.recipe.weights)}")
    return solve(problem), problem.present


def _print(
    found: Ranking, names: Sequence[str], present: Mask, output: ListOutput, is_mass: bool
) -> None:
    heading, show = ("spam mass", "{:.3f}".format) if is_mass else ("", share)
    columns, fields = [Column("rank", heading, show, right=True)], {"rank": found.scores}
    if found.hubs is not None:
        columns.append(Column("hub", show=share, right=True))
        fields["hub"] = found.hubs
    order = (-found.scores).argsort(kind="stable")
    rows = (
        {"url": names[node]} | {field: float(scores[node]) for field, scores in fields.items()}
        for node in order[present[order]][: output.limit].tolist()
    )
    print_rows(rows, [*columns, Column("url")], output.format, if_empty="There is nothing to rank.")
    if present.any():
        remark(_summary(int(present.sum()), found, is_mass))


def _summary(nodes: int, found: Ranking, is_mass: bool) -> str:
    if found.error_bound is None:
        step = "" if found.step is None else f" ({found.step:.1e})"
        accuracy = f"Stopped on the size of the last step{step}: this has no proven error bound."
    elif found.error_bound:
        of = "each of the two ranks compared" if is_mass else "the scores"
        accuracy = f"The L1 error of {of} is at most {found.error_bound:.1e}."
    else:
        accuracy = "The scores are exact, up to rounding."
    virtual = found.virtual_share
    leak = "" if virtual is None else f" The virtual node holds {virtual:.1%}."
    return f"Ranked {nodes:,}. {accuracy}{leak}"
