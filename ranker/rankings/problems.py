"""From a labelled graph and a recipe to scores, for the daemon, `rank` and `frontrank.rank`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Ids
from frontrank.ranker.methods.assembly import Problem, Ranking, on_engine, prepare, solve
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.crawl_values import values_by_place, weights_by_use
from frontrank.ranker.rankings.labelled import (
    NO_HOST,
    LabelledGraph,
    domains_of,
    numbered,
    place_of,
)


@dataclass(frozen=True, eq=False)
class RankedGraph:
    web: LabelledGraph
    recipe: Recipe  # With any weights that were measured.
    problem: Problem
    ranking: Ranking
    unpenalised: Ranking | None

    def names(self) -> Sequence[str]:
        """Return what the ranked nodes are called: URLs, hosts, directories or domains."""
        return _names_of(self.web, self.problem, self.recipe.level)


def rank_graph(
    web: LabelledGraph,
    recipe: Recipe,
    seeds: Floats | None,
    *,
    progress: Callable[[int, int], None] | None = None,
    also_unpenalised: bool = False,
) -> RankedGraph:
    recipe = _with_measured_damping(web, recipe)
    values = None
    if recipe.links == "usage":
        values, entries = weights_by_use(web)
        if recipe.teleport == "crawled" and recipe.uses("teleport") and entries.any():
            recipe, seeds = replace(recipe, teleport="seeds"), entries
    problem = problem_of(web, recipe, seeds, progress, values)
    with on_engine(problem, recipe) as placed:
        plain = ranking = solve(placed, recipe)  # First, as a penalty takes the most memory.
        if also_unpenalised and recipe.penalised:
            plain = solve(placed, replace(recipe, penalty="none"), start=ranking.scores)
    return RankedGraph(web, recipe, problem, ranking, plain if also_unpenalised else None)


def problem_of(
    web: LabelledGraph,
    recipe: Recipe,
    seeds: Floats | None,
    progress: Callable[[int, int], None] | None = None,
    values: Floats | None = None,
) -> Problem:
    for option, value in [("level", recipe.level), ("links", recipe.links)]:
        needs_hosts = value in {"host", "dir", "domain", "cross-host", "host-rank"}
        if needs_hosts and list(web.host_names) == [NO_HOST]:
            raise RankError(f"{option} {value} needs hosts, but no node is a URL. Leave it out")
    hosts, names = numbered(web.host_names)
    if len(names) < len(hosts):  # A crawl numbers a host's http and https apart.
        web = replace(web, graph=replace(web.graph, hosts=hosts[web.graph.hosts]), host_names=names)
    if recipe.links == "content" and recipe.uses("links") and len(web.graph.indices):
        values = values_by_place(web)
    groups = None if recipe.level == "page" else _groups(web, recipe.level)
    problem = prepare(
        web.graph,
        recipe,
        present=web.present,
        seeds=seeds,
        groups=groups,
        progress=progress,
        values=values,
    )
    return replace(problem, links=web.links)


def _with_measured_damping(web: LabelledGraph, recipe: Recipe) -> Recipe:
    """Fill in the weights, if the recipe takes them from the crawl's texts."""
    if recipe.damping != "measured" or not recipe.uses("damping"):
        return recipe
    if web.texts is None:
        raise RankError("measured damping needs the pages' texts. Rank a crawl, or use linear")
    from frontrank.ranker.methods.similarity import measured_damping

    return replace(recipe, weights=measured_damping(web.graph, web.texts).tolist())


def _names_of(web: LabelledGraph, problem: Problem, level: str) -> Sequence[str]:
    if problem.groups is None:
        return web.labels()
    if level == "host":
        return numbered(web.host_names)[1]
    if level == "domain":
        return numbered(domains_of(web.host_names))[1]
    labels = web.labels()
    members = np.zeros(problem.graph.size, dtype=np.int64)
    members[problem.groups] = np.arange(web.graph.size)
    return [place_of(labels[member])[1] for member in members.tolist()]


def _groups(web: LabelledGraph, level: str) -> Ids:
    graph = web.graph
    if level == "host":
        return graph.hosts
    if level == "domain":
        return numbered(domains_of(web.host_names))[0][graph.hosts]
    if graph.directories is not None:
        return graph.directories
    return numbered(place_of(label)[1] for label in web.labels()[: graph.size])[0]
