"""From a labelled graph and a ranking's settings to one score for each URL."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from frontrank.config.ranking import NamedRanking, named
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Singles, ratio
from frontrank.ranker.methods.assembly import Problem, on_engine, solve
from frontrank.ranker.methods.grouping import merge, spread
from frontrank.ranker.methods.link_values import MIN_TOTALS, Progress, link_values, usage_weights
from frontrank.ranker.methods.recipe import Recipe, recipe_of
from frontrank.ranker.methods.similarity import measured_damping
from frontrank.ranker.rankings.labelled import NO_HOST, LabelledGraph
from frontrank.ranker.rankings.seeds import seed_weights


@dataclass(frozen=True, eq=False)
class Published:
    scores: Floats
    unpenalised: Floats
    """The same ranking without its penalty. It is `scores` itself if there is none."""
    error_bound: float | None
    """None if the method has no proven bound."""
    virtual_share: float | None
    alpha: float
    shares: Singles | None
    """The chance that each link is followed. None if it is alpha over the page's degree."""


def publishable(
    web: LabelledGraph,
    name: str,
    rankings: Mapping[str, NamedRanking],
    done: dict[str, Published] | None = None,
) -> Published:
    """Compute a ranking of `all_rankings`. `done` keeps those of the same graph."""
    done = {} if done is None else done
    if name not in done:
        options = named(name, rankings)
        if options.blend:
            parts = [publishable(web, part, rankings, done) for part in options.blend]
            done[name] = _blended(web.graph, parts, list(options.blend.values()))
        else:
            done[name] = _computed(web, recipe_of(options))
    return done[name]


def problem_of(
    web: LabelledGraph, recipe: Recipe, seeds: Floats | None, progress: Progress = None
) -> Problem:
    """Gather what the recipe needs to know beyond the links. `seeds` has a weight for each node."""
    for option, value in [("level", recipe.level), ("links", recipe.links)]:
        needs_hosts = value in {"host", "dir", "domain", "cross-host", "host-rank"}
        if needs_hosts and list(web.host_names) == [NO_HOST]:
            raise RankError(f"{option} {value} needs hosts, but no node is a URL. Leave it out")
    graph, min_total = web.graph, MIN_TOTALS.get(recipe.links, 0)
    problem = Problem(recipe, graph, web.counted, seeds=seeds, links=web.links, min_total=min_total)
    if recipe.damping == "measured" and recipe.uses("damping"):
        if web.texts is None:
            raise RankError("measured damping needs the pages' texts. Rank a crawl, or use linear")
        problem = problem.but(weights=measured_damping(graph, web.texts).tolist())
    if recipe.links == "usage":
        values, entries = usage_weights(web)
        problem = replace(problem, values=values)
        if recipe.teleport == "crawled" and recipe.uses("teleport") and entries.any():
            problem = replace(problem.but(teleport="seeds"), seeds=entries)
    elif recipe.uses("links") and len(graph.indices):
        problem = replace(problem, values=link_values(web, recipe.links, progress))
    if recipe.level != "page":
        return merge(problem, web.groups(recipe.level))
    if recipe.links == "content" and recipe.penalised:  # Here alone, dead links count by value.
        return replace(problem, dead_share=graph.dead_shares(problem.values, min_total))
    return problem


def _computed(web: LabelledGraph, recipe: Recipe) -> Published:
    problem = problem_of(web, recipe, seed_weights(web, recipe) if recipe.uses("seeds") else None)
    # These two penalties change the walk also where no link is dead.
    has_effect = web.graph.penalty.any() or recipe.penalty in ("self-loop", "bhits")
    with on_engine(problem) as placed:
        ranking = solve(placed)  # First, as a penalty takes the most memory.
        scores = unpenalised = ranking.scores
        if recipe.penalised and has_effect:
            unpenalised = solve(placed.but(penalty="none")).scores
    if recipe.level != "page" and recipe.method == "spam-mass":
        scores = unpenalised = scores[web.groups(recipe.level)] * web.counted
    elif recipe.level != "page":
        # Inside a group, URLs keep the order that PageRank gives them.
        shares = solve(Problem(Recipe(penalty="none"), web.graph, web.counted)).scores
        groups = web.groups(recipe.level)
        scores = spread(scores, groups, shares, web.counted)
        unpenalised = spread(unpenalised, groups, shares, web.counted)
    bound, virtual = ranking.error_bound, ranking.virtual_share
    return Published(scores, unpenalised, bound, virtual, problem.alpha, _link_chances(problem))


def _link_chances(problem: Problem) -> Singles | None:
    """Return the chance that each link is followed, or None if that is alpha over the degree."""
    graph, values, alphas = problem.graph, problem.values, problem.alphas
    if problem.recipe.level != "page" or (values is None and np.isscalar(alphas)):
        return None
    per_value = ratio(alphas, np.maximum(graph.totals(values), problem.min_total))
    chances = np.repeat(per_value.astype(np.float32), graph.degrees)
    if values is not None:
        chances *= values
    return chances


def _blended(graph: Graph, parts: list[Published], weights: list[float]) -> Published:
    """Return the weighted mean. A link's flow in it is the same mean of its flows in the parts."""
    mix = np.divide(weights, max(weights))
    mix /= mix.sum()
    scores, unpenalised = np.zeros(graph.size), np.zeros(graph.size)
    for weight, part in zip(mix, parts, strict=True):
        scores += weight * part.scores
        unpenalised += weight * part.unpenalised
    bounds = [part.error_bound for part in parts if part.error_bound is not None]
    bound = float(mix @ bounds) if len(bounds) == len(parts) else None
    alpha, shares = parts[0].alpha, None
    if any(part.shares is not None or part.alpha != alpha for part in parts):
        sources = graph.sources()
        flows = np.zeros(len(sources))
        for weight, part in zip(mix, parts, strict=True):
            own = part.alpha / graph.degrees[sources] if part.shares is None else part.shares
            flows += weight * part.scores[sources] * own
        shares = ratio(flows, scores[sources]).astype(np.float32)
    return Published(scores, unpenalised, bound, None, alpha, shares)
