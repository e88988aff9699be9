"""From a labelled graph and a recipe to scores, for the daemon, `rank` and `frontrank.rank`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from frontrank.api import Ranking
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.aliases import DROPPED
from frontrank.ranker.graph.compact import Floats, link_keys
from frontrank.ranker.methods.assembly import Problem, solve
from frontrank.ranker.methods.grouping import merge
from frontrank.ranker.methods.link_values import (
    MIN_TOTALS,
    content_values,
    link_values,
    usage_weights,
)
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.labelled import NO_HOST, LabelledGraph
from frontrank.ranker.solvers.pagerank import dead_shares


@dataclass(frozen=True, eq=False)
class RankedGraph:
    recipe: Recipe  # With any weights that were measured.
    problem: Problem
    names: Callable[[], Sequence[str]]
    """What the ranked nodes are called: URLs, hosts, directories or domains."""
    ranking: Ranking
    unpenalised: Ranking
    """The same as `ranking`, unless it was asked for and the penalty can change a score."""


def rank_graph(
    web: LabelledGraph,
    recipe: Recipe,
    seeds: Floats | None,
    *,
    progress: Callable[[int, int], None] | None = None,
    also_unpenalised: bool = False,
) -> RankedGraph:
    """Gather what the recipe needs to know beyond the links, and rank. `seeds` is by node."""
    for option, value in [("level", recipe.level), ("links", recipe.links)]:
        needs_hosts = value in {"host", "dir", "domain", "cross-host", "host-rank"}
        if needs_hosts and list(web.host_names) == [NO_HOST]:
            raise RankError(f"{option} {value} needs hosts, but no node is a URL. Leave it out")
    if recipe.damping == "measured" and recipe.uses("damping"):
        from frontrank.ranker.methods.similarity import measured_damping  # It is slow to import.

        if web.texts is None:
            raise RankError("measured damping needs the pages' texts. Rank a crawl, or use linear")
        recipe = recipe.but(weights=measured_damping(web.graph, web.texts).tolist())
    values: Floats | None
    if recipe.links == "usage":
        values, entries = _weights_by_use(web)
        if recipe.teleport == "crawled" and recipe.uses("teleport") and entries.any():
            recipe, seeds = recipe.but(teleport="seeds"), entries
    elif not (recipe.uses("links") and len(web.graph.indices)):
        values = None
    elif recipe.links == "content":
        values = values_by_place(web)
    else:
        values = link_values(web.graph, recipe.links, progress)
    groups, names = web.groups(recipe.level)
    graph, least = web.graph, MIN_TOTALS.get(recipe.links, 0)
    problem = Problem(graph, web.counted, values, seeds=seeds, links=web.links, min_total=least)
    if groups is not None:
        problem = merge(problem, groups, by=recipe.group_weight)
    elif recipe.links == "content" and recipe.penalised:  # Here alone, dead links count by value.
        problem = replace(problem, dead_share=dead_shares(graph, values, least))
    # The other two penalties change the walk also where no link is dead.
    is_changed = graph.penalty.any() or recipe.penalty in ("self-loop", "bhits")
    with _on_engine(problem, recipe) as placed:
        plain = ranking = solve(placed, recipe)  # First, as a penalty takes the most memory.
        if also_unpenalised and recipe.penalised and is_changed:
            plain = solve(placed, recipe.but(penalty="none"))
    return RankedGraph(recipe, problem, names, ranking, plain)


@contextmanager
def _on_engine(problem: Problem, recipe: Recipe) -> Iterator[Problem]:
    """Yield the problem, with its links on Dask's workers if the recipe asks for that."""
    if not recipe.distributed or problem.links is not None or not len(problem.graph.indices):
        yield problem
        return
    from frontrank.ranker.distributed.cluster import connect
    from frontrank.ranker.distributed.links import upload

    with connect(recipe.scheduler) as client:
        links = upload(client, problem.graph, problem.values, problem.min_total)
        yield replace(problem, links=links)


def values_by_place(web: LabelledGraph) -> Floats:
    """Return each link's value under `content`."""
    graph = web.graph
    if web.content_links is None:
        return content_values(graph)
    pages, sources, targets = web.content_links()
    known = np.zeros(graph.size, np.bool_)
    known[pages[pages < graph.size]] = True
    links = graph.find_links(link_keys(sources, web.canonical(targets)))
    in_content = np.zeros(len(graph.indices), np.bool_)
    in_content[links[links >= 0]] = True
    return content_values(graph, (known & web.counted, in_content))


def _weights_by_use(web: LabelledGraph) -> tuple[Floats, Floats]:
    """Return each link's value under `usage`, and the weight of each node as a place to jump to."""
    if web.usage is None:
        raise RankError("links usage needs access logs. Rank a crawl that has a [[usage]] table")
    source_ids, target_ids, visits = web.usage()
    sources, targets = web.canonical(source_ids), web.canonical(target_ids)
    kept = targets != DROPPED
    content = values_by_place(web)
    return usage_weights(web.graph, content, sources[kept], targets[kept], visits[kept])
