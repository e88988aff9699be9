"""Any ranking as one score for each URL, which is what the daemon publishes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from frontrank.config.ranking import NamedRanking, named
from frontrank.ranker.graph.compact import Floats, Graph, Singles, ratio
from frontrank.ranker.methods.assembly import Problem, alpha_of, alphas_of, solve
from frontrank.ranker.methods.grouping import spread
from frontrank.ranker.methods.recipe import Recipe, recipe_of
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.problems import rank_graph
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
            done[name] = _computed(web, options)
    return done[name]


def _computed(web: LabelledGraph, options: NamedRanking) -> Published:
    recipe = recipe_of(options)
    seeds = seed_weights(web, options) if recipe.seeded else None
    ranked = rank_graph(web, recipe, seeds, also_unpenalised=True)
    problem, ranking = ranked.problem, ranked.ranking
    scores, unpenalised = ranking.scores, ranked.unpenalised.scores
    if problem.groups is not None and recipe.method == "spam-mass":
        scores = unpenalised = scores[problem.groups] * web.counted
    elif problem.groups is not None:
        # Inside a group, URLs keep the order that PageRank gives them.
        shares = solve(Problem(web.graph, web.counted), Recipe(penalty="none")).scores
        scores, unpenalised = (
            spread(group_scores, problem.groups, shares, web.counted)
            for group_scores in (scores, unpenalised)
        )
    alpha, chances = alpha_of(problem, recipe), _link_chances(problem, recipe)
    return Published(
        scores, unpenalised, ranking.error_bound, ranking.virtual_share, alpha, chances
    )


def _link_chances(problem: Problem, recipe: Recipe) -> Singles | None:
    """Return the chance that each link is followed, or None if that is alpha over the degree."""
    graph, values, alphas = problem.graph, problem.values, alphas_of(problem, recipe)
    if problem.groups is not None or (values is None and np.isscalar(alphas)):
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
