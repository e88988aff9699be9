"""From a labelled graph and a recipe to a problem, which holds all that a solver needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.aliases import DROPPED
from frontrank.ranker.graph.compact import Floats, link_keys
from frontrank.ranker.methods.assembly import Problem
from frontrank.ranker.methods.grouping import merge
from frontrank.ranker.methods.link_values import (
    MIN_TOTALS,
    content_values,
    link_values,
    usage_weights,
)
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.labelled import NO_HOST, LabelledGraph


def problem_of(
    web: LabelledGraph,
    recipe: Recipe,
    seeds: Floats | None,
    progress: Callable[[int, int], None] | None = None,
) -> Problem:
    """Gather what the recipe needs to know beyond the links. `seeds` has a weight for each node."""
    for option, value in [("level", recipe.level), ("links", recipe.links)]:
        needs_hosts = value in {"host", "dir", "domain", "cross-host", "host-rank"}
        if needs_hosts and list(web.host_names) == [NO_HOST]:
            raise RankError(f"{option} {value} needs hosts, but no node is a URL. Leave it out")
    graph, min_total = web.graph, MIN_TOTALS.get(recipe.links, 0)
    problem = Problem(recipe, graph, web.counted, seeds=seeds, links=web.links, min_total=min_total)
    if recipe.damping == "measured" and recipe.uses("damping"):
        from frontrank.ranker.methods.similarity import measured_damping  # It is slow to import.

        if web.texts is None:
            raise RankError("measured damping needs the pages' texts. Rank a crawl, or use linear")
        problem = problem.but(weights=measured_damping(graph, web.texts).tolist())
    if recipe.links == "usage":
        problem = _by_use(web, problem)
    elif recipe.uses("links") and len(graph.indices):
        is_content = recipe.links == "content"
        values = values_by_place(web) if is_content else link_values(graph, recipe.links, progress)
        problem = replace(problem, values=values)
    if recipe.level != "page":
        return merge(problem, web.groups(recipe.level))
    if recipe.links == "content" and recipe.penalised:  # Here alone, dead links count by value.
        return replace(problem, dead_share=graph.dead_shares(problem.values, min_total))
    return problem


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


def _by_use(web: LabelledGraph, problem: Problem) -> Problem:
    """Value links by their clicks. Unless told otherwise, jumps land where people enter."""
    if web.usage is None:
        raise RankError("links usage needs access logs. Rank a crawl that has a [[usage]] table")
    source_ids, target_ids, visits = web.usage()
    sources, targets = web.canonical(source_ids), web.canonical(target_ids)
    kept = targets != DROPPED
    graph, recipe, content = web.graph, problem.recipe, values_by_place(web)
    values, entries = usage_weights(graph, content, sources[kept], targets[kept], visits[kept])
    if recipe.teleport == "crawled" and recipe.uses("teleport") and entries.any():
        problem = replace(problem.but(teleport="seeds"), seeds=entries)
    return replace(problem, values=values)
