"""Every ranking method, put together from a teleport vector, a damping function and a solver."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from frontrank.api import Ranking
from frontrank.config.ranking import Teleport
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Integers, Mask, ratio
from frontrank.ranker.graph.rows import spans
from frontrank.ranker.methods import damping, hubs
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.solvers.links import Links
from frontrank.ranker.solvers.pagerank import pagerank

DEFAULT_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Problem:
    """A recipe, and a graph at its level with the links valued."""

    recipe: Recipe
    graph: Graph
    present: Mask
    """The others have no links, are left out of n, and score 0."""
    values: Floats | None = None
    dead_share: Floats | None = None
    seeds: Floats | None = None
    links: Links | None = None
    """The links and their values, if Dask's workers hold them."""
    min_total: float = 0
    """A page whose link values add up to less than this passes on only that part of its rank."""

    def but(self, **options: Any) -> Self:
        """Return a copy with these options of its recipe changed."""
        return replace(self, recipe=self.recipe.model_copy(update=options))

    @property
    def tolerance(self) -> float:
        return self.recipe.tolerance or DEFAULT_TOLERANCE

    @property
    def uniform(self) -> Floats:
        return self.present / float(self.present.sum())

    @property
    def teleport(self) -> Floats:
        if self.recipe.dangling == "uniform":
            return self.uniform
        return teleport_vector(self.graph, self.recipe.teleport, self.seeds, self.present)

    @property
    def alpha(self) -> float:
        alpha = self.recipe.alpha
        return damping.alpha_for_size(int(self.present.sum())) if alpha == "auto" else alpha

    @property
    def alphas(self) -> float | Floats:
        """Alpha, or under the adaptive jump (Wang 2003, 3.2.2) 0.9 − 0.1/q for each node.

        q is the mean value of the node's links, over the smallest value of any link.
        """
        if not (self.recipe.adaptive_jump and self.recipe.uses("adaptive_jump")):
            return self.alpha
        graph, values = self.graph, self.values
        smallest = 1 if values is None else values.min()
        return 0.9 - 0.1 * ratio(smallest * graph.degrees, graph.totals(values), otherwise=1)


def teleport_vector(
    graph: Graph, kind: Teleport, seeds: Floats | None = None, present: Mask | None = None
) -> Floats:
    """Return the teleport vector v, which sums to 1. `seeds` has a weight for each node.

    In a graph without any link, the nodes that are `present`, by default all, count as its pages.
    """
    pages = graph.crawled
    if not pages.any():
        pages = np.ones_like(pages) if present is None else present
    match kind:
        case "crawled":
            shares = pages.astype(np.float64)
        case "balanced":
            hosts, shares = graph.hosts[pages], np.zeros(graph.size)
            shares[pages] = 1 / np.bincount(hosts)[hosts]
        case "roots":
            shares = (pages & graph.roots).astype(np.float64)
            if not shares.any():
                raise RankError(
                    "Teleport to roots needs a page with links whose path is /, and there is none. "
                    "Choose another teleport, such as crawled."
                )
        case "seeds":
            if seeds is None or not is_weighting(seeds):
                raise RankError("Teleport to seeds needs a --seed with a weight above 0.")
            shares = seeds / seeds.max()  # So that the sum cannot overflow.
    shares /= shares.sum()
    return shares


def is_weighting(weights: Floats) -> bool:
    """Return whether these can be scaled into probabilities. Not so if any is NaN."""
    return bool(weights.min() >= 0 and 0 < weights.max() < np.inf)


@contextmanager
def on_engine(problem: Problem) -> Iterator[Problem]:
    """Yield the problem, with its links on Dask's workers if the recipe asks for that."""
    if not (problem.recipe.distributed and problem.links is None and len(problem.graph.indices)):
        yield problem
        return
    from frontrank.ranker.distributed import blocks, cluster  # Dask is an extra.

    with cluster.connect(problem.recipe.scheduler) as client:
        links = blocks.upload(client, problem.graph, problem.values, problem.min_total)
        yield replace(problem, links=links)


def solve(problem: Problem) -> Ranking:
    if not problem.present.any():
        return Ranking(np.zeros(problem.graph.size), error_bound=0.0)
    with on_engine(problem) as placed:
        return _by_method(placed)


def _by_method(problem: Problem) -> Ranking:
    recipe, graph, values = problem.recipe, problem.graph, problem.values
    match recipe.method:
        case "pagerank":
            return _surfer(problem)
        case "spam-mass":
            return _spam_mass(problem)
        case "indegree":
            counts = np.bincount(graph.indices, values, graph.size)
            shares = counts / counts.sum() if counts.any() else problem.uniform
            return Ranking(shares, error_bound=0.0)
        case _ if not len(graph.indices):
            return Ranking(problem.uniform, hubs=problem.uniform, error_bound=0.0)
        case "hits":
            return hubs.hits(graph, values, problem.tolerance)
        case "salsa":
            return hubs.salsa(graph, values, problem.tolerance)
        case "stable-hits":
            return hubs.stable_hits(graph, values, problem.uniform, problem.tolerance)


def _surfer(problem: Problem) -> Ranking:
    recipe = problem.recipe
    if recipe.damping != "exponential":
        return _damped(problem)
    if recipe.dangling == "prune":
        return _pruned(problem)
    return pagerank(
        problem.links or problem.graph,
        teleport=problem.teleport,
        alpha=problem.alphas,
        values=problem.values,
        min_total=problem.min_total,
        penalty=recipe.penalty if recipe.penalised else "none",
        loop=recipe.loop,
        gamma=recipe.gamma,
        dead_share=problem.dead_share,
        tolerance=problem.tolerance,
    )


def _damped(problem: Problem) -> Ranking:
    recipe, graph = problem.recipe, problem.graph
    chain = damping.MarkovChain(graph.matrix(graph.shares(problem.values)), problem.teleport)
    match recipe.damping:
        case "linear":
            length = recipe.length or damping.matching_length(problem.alpha)
            return damping.finite_rank(chain, damping.linear(length))
        case "total":
            return damping.heavy_tailed_rank(chain, damping.total(), recipe.tolerance)
        case "hyper":
            tail = damping.hyperbolic(recipe.exponent or damping.matching_exponent(problem.alpha))
            return damping.heavy_tailed_rank(chain, tail, recipe.tolerance)
    return damping.finite_rank(chain, recipe.weights)


def _pruned(problem: Problem) -> Ranking:
    """Remove dead ends until none is left, rank the rest, and put them back in reverse order.

    Each removed node gets Σ α·x_i/d_i over its in-links, with d counted in the whole graph (Page
    et al. 1998, 2.7; MMDS 5.1.4).
    """
    graph, values = problem.graph, problem.values
    rounds, left = _dead_ends(graph)
    if not left.any():
        raise RankError(
            "the links form no cycle, so pruning dead ends leaves nothing to rank. "
            "Use dangling frontier or uniform"
        )
    seeds = None if problem.seeds is None else problem.seeds * left
    if problem.recipe.teleport == "seeds" and seeds is not None and not seeds.any():
        raise RankError("every seed is pruned as a dead end. Use dangling frontier, or other seeds")
    kept, alphas = left[graph.indices], np.full(graph.size, problem.alphas)
    pruned = graph.with_links(kept)
    # Restoring passes each error on, α times smaller at each link; scaling then doubles it.
    gain = 2 / (1 - float(alphas.max())) if alphas.max() < 1 else 1
    found = pagerank(
        pruned,
        teleport=teleport_vector(pruned, problem.recipe.teleport, seeds),
        alpha=alphas,
        values=None if values is None else values[kept],
        tolerance=problem.tolerance / gain,
    )
    scores, sources, degrees = found.scores, graph.sources(), graph.degrees
    chances = graph.shares(values) * alphas[sources]
    for nodes in [np.flatnonzero(left), *reversed(rounds)]:
        links = spans(graph.indptr[nodes], degrees[nodes])
        links = links[~kept[links]]
        np.add.at(scores, graph.indices[links], chances[links] * scores[sources[links]])
    bound = None if found.error_bound is None else gain * found.error_bound
    return Ranking(scores / scores.sum(), error_bound=bound)


def _dead_ends(graph: Graph) -> tuple[list[Integers], Mask]:
    """Return the nodes that each round of pruning removes, and those that are left."""
    starts, linking = graph.backlinks()
    rounds, degrees, in_degrees = [], graph.degrees, np.diff(starts)
    nodes: Integers = np.flatnonzero(degrees == 0)
    while len(nodes):
        rounds.append(nodes)
        backlinks = linking[spans(starts[nodes], in_degrees[nodes])]
        sources, lost = np.unique(backlinks, return_counts=True)
        degrees[sources] -= lost
        nodes = sources[degrees[sources] == 0]
    return rounds, degrees > 0


def _spam_mass(problem: Problem) -> Ranking:
    """Return 1 − t/r (MMDS 5.4.5), or 0 where r is 0. The bound is for r and t themselves."""
    recipe = problem.recipe
    # A ratio of small scores needs more digits than the scores themselves do.
    fine = recipe.tolerance or (1e-11 if recipe.damping == "exponential" else None)
    plain = problem.but(method="pagerank", penalty="none", teleport="crawled", tolerance=fine)
    dangling = "frontier" if recipe.dangling == "uniform" else recipe.dangling
    rank, trust = _surfer(plain), _surfer(plain.but(teleport="seeds", dangling=dangling))
    mass = 1 - ratio(trust.scores, rank.scores, otherwise=1)
    if rank.error_bound is None or trust.error_bound is None:
        return Ranking(mass)
    return Ranking(mass, error_bound=max(rank.error_bound, trust.error_bound))
