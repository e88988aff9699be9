"""Any ranking as one score for each URL, which is what the daemon publishes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from frontrank.config.ranking import NamedRanking, named
from frontrank.ranker.graph.compact import Floats, Graph, Singles
from frontrank.ranker.methods.assembly import Problem, Ranking, blend, link_shares, solve
from frontrank.ranker.methods.grouping import spread
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.problems import rank_graph
from frontrank.ranker.rankings.recipes import recipe_of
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
    scores, unpenalised = ranking.scores, (ranked.unpenalised or ranking).scores
    if problem.groups is not None and recipe.method == "spam-mass":
        scores = unpenalised = scores[problem.groups] * web.counted
    elif problem.groups is not None:
        # Inside a group, URLs keep the order that PageRank gives them.
        shares = solve(Problem(web.graph, web.counted), Recipe(penalty="none")).scores
        scores, unpenalised = (
            spread(group_scores, problem.groups, shares, web.counted)
            for group_scores in (scores, unpenalised)
        )
    return Published(
        scores,
        unpenalised,
        ranking.error_bound,
        ranking.virtual_share,
        *link_shares(problem, recipe),
    )


def _blended(graph: Graph, parts: list[Published], weights: list[float]) -> Published:
    """Mix rankings. A link's flow in the blend is the same mix of its flows in the parts."""
    mixed = blend([Ranking(part.scores, error_bound=part.error_bound) for part in parts], weights)
    plain = blend([Ranking(part.unpenalised) for part in parts], weights)
    alpha, shares = parts[0].alpha, None
    if any(part.shares is not None or part.alpha != alpha for part in parts):
        sources = graph.sources()
        flows = np.zeros(len(sources))
        for part, weight in zip(parts, weights, strict=True):
            own = part.alpha / graph.degrees[sources] if part.shares is None else part.shares
            flows += weight / sum(weights) * part.scores[sources] * own
        ranks = mixed.scores[sources]
        shares = np.divide(flows, ranks, out=flows, where=ranks > 0).astype(np.float32)
    return Published(mixed.scores, plain.scores, mixed.error_bound, None, alpha, shares)
