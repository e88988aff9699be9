"""`frontrank rank`: rank the crawl or an edge file by any method, and print it."""

import re
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from frontrank.api import Ranking
from frontrank.cli.options import (
    AllOption,
    ConfigOption,
    CountOption,
    DbOption,
    Format,
    FormatOption,
    RankingOption,
    ask,
)
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.errors import UsageError
from frontrank.common.text import share
from frontrank.config import ranking as choices
from frontrank.config.loading import load_settings
from frontrank.config.ranking import DEFAULT, RankOptions, all_rankings
from frontrank.config.settings import Settings
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.recipes import check, recipe_of

if TYPE_CHECKING:
    from frontrank.ranker.graph.compact import Mask
    from frontrank.ranker.rankings.labelled import LabelledGraph

SECONDS_BETWEEN_REPORTS = 2


def _flag(setting: str, panel: str, metavar: str | None = None, name: str | None = None) -> Any:
    """Return the flag for a setting of the `[rank]` table, with that setting's help and default."""
    field = choices.RankSettings.model_fields[setting]
    return typer.Option(
        name or f"--{setting.replace('_', '-')}",
        metavar=metavar,
        help=field.description,
        show_default=str(field.default) if field.default else False,
        rich_help_panel=panel,
    )


def _source(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel="Graph")


def rank(
    context: typer.Context,
    edges: Annotated[
        Path | None, _source("--edges", "FILE", "Rank these links in place of the crawl.")
    ] = None,
    statuses: Annotated[
        Path | None, _source("--statuses", "FILE", "The HTTP statuses of the URLs in --edges.")
    ] = None,
    query: Annotated[
        str | None,
        _source("--query", "WORDS", "Rank only around these words' results, by default with HITS."),
    ] = None,
    keep_self_links: Annotated[bool | None, _flag("keep_self_links", "Graph")] = None,
    level: Annotated[str | None, _flag("level", "Graph", "NAME")] = None,
    group_weight: Annotated[str | None, _flag("group_weight", "Graph", "NAME")] = None,
    links: Annotated[str | None, _flag("links", "Graph", "NAME")] = None,
    method: Annotated[str | None, _flag("method", "Method", "NAME")] = None,
    alpha: Annotated[str | None, _flag("alpha", "Method", "NUMBER")] = None,
    adaptive_jump: Annotated[bool | None, _flag("adaptive_jump", "Method")] = None,
    teleport: Annotated[str | None, _flag("teleport", "Method", "NAME")] = None,
    seeds: Annotated[list[str] | None, _flag("seeds", "Method", "URL", "--seed")] = None,
    seeds_file: Annotated[Path | None, _flag("seeds_file", "Method", "FILE")] = None,
    dangling: Annotated[str | None, _flag("dangling", "Method", "NAME")] = None,
    tolerance: Annotated[float | None, _flag("tolerance", "Method", "NUMBER")] = None,
    penalty: Annotated[str | None, _flag("penalty", "Dead links", "NAME")] = None,
    loop: Annotated[str | None, _flag("loop", "Dead links", "NAME")] = None,
    gamma: Annotated[float | None, _flag("gamma", "Dead links", "NUMBER")] = None,
    penalty_statuses: Annotated[str | None, _flag("penalty_statuses", "Dead links", "N,N")] = None,
    damping: Annotated[str | None, _flag("damping", "Damping", "NAME")] = None,
    length: Annotated[int | None, _flag("length", "Damping", "N")] = None,
    exponent: Annotated[float | None, _flag("exponent", "Damping", "NUMBER")] = None,
    weights: Annotated[str | None, _flag("weights", "Damping", "W,W,...")] = None,
    engine: Annotated[str | None, _flag("engine", "Scale", "NAME")] = None,
    scheduler: Annotated[str | None, _flag("scheduler", "Scale", "ADDRESS")] = None,
    ranking: RankingOption = DEFAULT,
    count: CountOption = 20,
    everything: AllOption = False,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Rank the crawl or an edge file, by any method. Flags change the ranking that --ranking names.

    Nothing is stored. To publish a method, put the same options in the config file.
    """
    if edges and (db or query is not None):
        raise UsageError(f"--{'db' if db else 'query'} needs a crawl. Leave it or --edges out")
    if statuses and not edges:
        raise UsageError("a crawl knows its own statuses. Give --edges too, or no --statuses")
    flags = _given(context.params)
    if query is not None and ranking == DEFAULT:
        flags.setdefault("method", "hits")
    configured = load_settings(config)
    check(configured.rank, configured.rankings)
    settings = load_settings(config, {"db": db} | {f"rank.{k}": v for k, v in flags.items()})
    options, recipe = _choose(
        settings, ranking, [f for f in flags if f in RankOptions.model_fields]
    )

    if edges and recipe and recipe.distributed:
        from frontrank.features.study.rank import on_dask

        with on_dask.from_edges(edges, statuses, settings.rank, recipe, remark) as web:
            names, present, found = _rank(web, options, recipe)
    elif recipe:
        names, present, found = _rank(_load(settings, edges, statuses, query), options, recipe)
    else:
        web = _load(settings, edges, statuses, query)
        names, present, found = web.labels(), web.counted, _blend(web, ranking, configured)
    is_mass = options.method == "spam-mass"
    heading, show = ("spam mass", "{:.3f}".format) if is_mass else ("", share)
    columns = [Column("rank", heading, show, right=True)]
    if found.hubs is not None:
        columns.append(Column("hub", show=share, right=True))
    rows = _rows(names, present, found, None if everything else count)
    print_rows(rows, [*columns, Column("url")], format, if_empty="There is nothing to rank.")
    if present.any():
        remark(_summary(int(present.sum()), found, is_mass))


def _given(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that were given as flags."""
    flags = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in parameters.items()
        if name in choices.RankSettings.model_fields and value not in (None, (), [])
    }
    for name in flags.keys() & {"weights", "penalty_statuses"}:
        flags[name] = re.findall(r"[^,;\s\[\]]+", parameters[name])
    return flags


def _choose(settings: Settings, name: str, flags: list[str]) -> tuple[RankOptions, Recipe | None]:
    """Return the named ranking as the flags change it. A blend has no recipe."""
    options = choices.named(name, all_rankings(settings.rank, settings.rankings))
    if options.blend:
        if flags:
            raise UsageError(f"{name} is a blend, which no flag can change. Name one of its parts")
        return options, None
    changes = {flag: getattr(settings.rank, flag) for flag in flags}
    if changes.keys() & {"seeds", "seeds_file"}:
        changes = {"seeds": [], "seeds_file": None, **changes}
    options = options.model_copy(update=changes)
    return options, recipe_of(options, flags)


def _load(
    settings: Settings, edges: Path | None, statuses: Path | None, query: str | None
) -> "LabelledGraph":
    from frontrank.features.study import sources

    if query is not None:
        from frontrank.features.study.rank.around_query import around_query

        return ask(settings, lambda db: around_query(db, settings, query))
    if edges:
        return sources.from_edges(edges, statuses, settings.rank, remark)
    return sources.from_crawl(settings.db, settings.rank)


def _blend(web: "LabelledGraph", name: str, settings: Settings) -> "Ranking":
    from frontrank.ranker.rankings.scores import publishable

    mixed = publishable(web, name, all_rankings(settings.rank, settings.rankings))
    return Ranking(mixed.scores, error_bound=mixed.error_bound)


def _rank(
    web: "LabelledGraph", options: RankOptions, recipe: Recipe
) -> tuple[Sequence[str], "Mask", "Ranking"]:
    from frontrank.ranker.rankings.problems import rank_graph
    from frontrank.ranker.rankings.seeds import seed_weights

    seeds = seed_weights(web, options, _report_missed) if recipe.seeded else None
    ranked = rank_graph(web, recipe, seeds, progress=_SearchProgress())
    if recipe.damping == "measured" and recipe.uses("damping"):
        remark(f"Measured weights: {','.join(f'{weight:.4f}' for weight in ranked.recipe.weights)}")
    return ranked.names(), ranked.problem.present, ranked.ranking


def _report_missed(seeds: list[str]) -> None:
    more = f" and {len(seeds) - 1:,} more" if len(seeds) > 1 else ""
    remark(f"Left out, since no known URL fits: the seed {seeds[0]}{more}.")


class _SearchProgress:
    """One line that is rewritten on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self._reported_at = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        if done == total or time.monotonic() - self._reported_at >= SECONDS_BETWEEN_REPORTS:
            self._reported_at = time.monotonic()
            end = "\r" if sys.stderr.isatty() and done < total else "\n"
            line = f"Back distances: {done:,} of {total:,} pages ({done / total:.0%})"
            print(line, end=end, file=sys.stderr, flush=True)


def _rows(
    names: Sequence[str], present: "Mask", found: "Ranking", count: int | None
) -> Iterator[dict[str, Any]]:
    order = (-found.scores).argsort(kind="stable")
    for node in order[present[order]][:count].tolist():
        row = {"url": names[node], "rank": float(found.scores[node])}
        yield row if found.hubs is None else {**row, "hub": float(found.hubs[node])}


def _summary(nodes: int, found: "Ranking", is_mass: bool) -> str:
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
