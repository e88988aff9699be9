"""Every ranking method, put together from a teleport vector, a damping function and a solver."""

from dataclasses import dataclass

import numpy as np

from frontrank.api import Ranking
from frontrank.ranker.graph.compact import Floats, Graph, Ids, Mask, ratio
from frontrank.ranker.methods import damping, hubs
from frontrank.ranker.methods.dead_ends import pruned_rank
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.methods.teleport import teleport_vector
from frontrank.ranker.solvers.links import Links
from frontrank.ranker.solvers.pagerank import pagerank

DEFAULT_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Problem:
    """A graph at the level to be ranked, with its links valued. It can be solved many times."""

    graph: Graph
    present: Mask
    """The others have no links, are left out of n, and score 0."""
    values: Floats | None = None
    dead_share: Floats | None = None
    seeds: Floats | None = None
    groups: Ids | None = None
    """If nodes were merged, the one that each of them became."""
    links: Links | None = None
    """The links and their values, if Dask's workers hold them."""
    min_total: float = 0
    """A page whose link values add up to less than this passes on only that part of its rank."""

    @property
    def uniform(self) -> Floats:
        return self.present / float(self.present.sum())


def solve(problem: Problem, recipe: Recipe) -> Ranking:
    if not problem.present.any():
        return Ranking(np.zeros(problem.graph.size), error_bound=0.0)
    graph, values = problem.graph, problem.values
    tolerance = recipe.tolerance or DEFAULT_TOLERANCE
    match recipe.method:
        case "pagerank":
            return _surfer(problem, recipe)
        case "spam-mass":
            return _spam_mass(problem, recipe)
        case "indegree":
            counts = np.bincount(graph.indices, values, graph.size)
            shares = counts / counts.sum() if counts.any() else problem.uniform
            return Ranking(shares, error_bound=0.0)
        case _ if not len(graph.indices):
            return Ranking(problem.uniform, hubs=problem.uniform, error_bound=0.0)
        case "hits":
            return hubs.hits(graph, values, tolerance)
        case "salsa":
            return hubs.salsa(graph, values, tolerance)
        case "stable-hits":
            return hubs.stable_hits(graph, values, problem.uniform, tolerance)


def alpha_of(problem: Problem, recipe: Recipe) -> float:
    if recipe.alpha == "auto":
        return damping.alpha_for_size(int(problem.present.sum()))
    return recipe.alpha


def alphas_of(problem: Problem, recipe: Recipe) -> float | Floats:
    """Return alpha, or under the adaptive jump (Wang 2003, 3.2.2) 0.9 − 0.1/q for each node.

    q is the mean value of the node's links, over the smallest value of any link.
    """
    if not (recipe.adaptive_jump and recipe.uses("adaptive_jump")):
        return alpha_of(problem, recipe)
    graph, values = problem.graph, problem.values
    smallest = 1 if values is None else values.min()
    return 0.9 - 0.1 * ratio(smallest * graph.degrees, graph.totals(values), otherwise=1)


def _surfer(problem: Problem, recipe: Recipe) -> Ranking:
    if recipe.damping != "exponential":
        return _damped(problem, recipe)
    alpha, tolerance = alphas_of(problem, recipe), recipe.tolerance or DEFAULT_TOLERANCE
    if recipe.dangling == "prune":
        graph, values, seeds = problem.graph, problem.values, problem.seeds
        return pruned_rank(graph, values, recipe.teleport, seeds, alpha, tolerance)
    return pagerank(
        problem.links or problem.graph,
        teleport=_teleport(problem, recipe),
        alpha=alpha,
        values=problem.values,
        min_total=problem.min_total,
        penalty=recipe.penalty if recipe.penalised else "none",
        loop=recipe.loop,
        gamma=recipe.gamma,
        dead_share=problem.dead_share,
        tolerance=tolerance,
    )


def _teleport(problem: Problem, recipe: Recipe) -> Floats:
    if recipe.dangling == "uniform":
        return problem.uniform
    return teleport_vector(problem.graph, recipe.teleport, problem.seeds, problem.present)


def _damped(problem: Problem, recipe: Recipe) -> Ranking:
    chain = damping.MarkovChain.of(problem.graph, problem.values, _teleport(problem, recipe))
    alpha = alpha_of(problem, recipe)
    match recipe.damping:
        case "linear":
            length = recipe.length or damping.matching_length(alpha)
            return damping.finite_rank(chain, damping.linear(length))
        case "total":
            return damping.heavy_tailed_rank(chain, damping.total(), recipe.tolerance)
        case "hyper":
            tail = damping.hyperbolic(recipe.exponent or damping.matching_exponent(alpha))
            return damping.heavy_tailed_rank(chain, tail, recipe.tolerance)
    return damping.finite_rank(chain, recipe.weights)


def _spam_mass(problem: Problem, recipe: Recipe) -> Ranking:
    """Return 1 − t/r (MMDS 5.4.5), or 0 where r is 0. The bound is for r and t themselves."""
    # A ratio of small scores needs more digits than the scores themselves do.
    fine = recipe.tolerance or (1e-11 if recipe.damping == "exponential" else None)
    plain = recipe.but(method="pagerank", penalty="none", teleport="crawled", tolerance=fine)
    rank = _surfer(problem, plain)
    dangling = "frontier" if recipe.dangling == "uniform" else recipe.dangling
    trust = _surfer(problem, plain.but(teleport="seeds", dangling=dangling))
    mass = 1 - ratio(trust.scores, rank.scores, otherwise=1)
    if rank.error_bound is None or trust.error_bound is None:
        return Ranking(mass)
    return Ranking(mass, error_bound=max(rank.error_bound, trust.error_bound))
