"""Every ranking method, put together from the pieces: link values, grouping, teleport, solver."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Ids, Mask, Singles
from frontrank.ranker.methods import damping, hubs
from frontrank.ranker.methods.dead_ends import Pruned
from frontrank.ranker.methods.grouping import merge
from frontrank.ranker.methods.link_values import MIN_TOTALS, adaptive_alpha, link_values
from frontrank.ranker.methods.recipe import DEFAULT_TOLERANCE, Recipe
from frontrank.ranker.methods.teleport import teleport_over
from frontrank.ranker.methods.undamped import MarkovChain
from frontrank.ranker.solvers.links import Links
from frontrank.ranker.solvers.pagerank import dead_shares, pagerank


@dataclass(frozen=True, eq=False)
class Ranking:
    scores: Floats
    """They sum to 1, except for spam mass."""
    hubs: Floats | None = None
    error_bound: float | None = None
    """A proven bound on the L1 error, or None if the method stopped on the size of its step."""
    step: float | None = None
    """The L1 size of the last step, where that is known and there is no bound."""
    virtual_share: float | None = None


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


def prepare(
    graph: Graph,
    recipe: Recipe,
    *,
    present: Mask | None = None,
    seeds: Floats | None = None,
    groups: Ids | None = None,
    progress: Callable[[int, int], None] | None = None,
    values: Floats | None = None,
) -> Problem:
    """Value the links, and merge the nodes into `groups` if given. `seeds` weighs each node."""
    present = np.ones(graph.size, dtype=np.bool_) if present is None else present
    if values is None and recipe.uses("links"):
        values = link_values(graph, recipe.links, progress)
    if groups is None:
        min_total = MIN_TOTALS.get(recipe.links, 0)
        dead_share = None
        if recipe.links == "content" and recipe.penalised:
            dead_share = dead_shares(graph, values, min_total)
        return Problem(graph, present, values, dead_share, seeds, min_total=min_total)
    merged = merge(graph, groups, present, values, by=recipe.group_weight)
    if seeds is not None:
        seeds = np.bincount(groups, seeds, merged.graph.size).astype(np.float64)
    return Problem(merged.graph, merged.present, merged.weights, merged.dead_share, seeds, groups)


@contextmanager
def on_engine(problem: Problem, recipe: Recipe) -> Iterator[Problem]:
    """Yield the problem, with its links on Dask's workers if the recipe asks for that."""
    if not recipe.distributed or problem.links is not None or not len(problem.graph.indices):
        yield problem
        return
    from frontrank.ranker.distributed.cluster import connect
    from frontrank.ranker.distributed.links import upload

    with connect(recipe.scheduler) as client:
        yield replace(
            problem, links=upload(client, problem.graph, problem.values, problem.min_total)
        )


def solve(problem: Problem, recipe: Recipe, start: Floats | None = None) -> Ranking:
    """Rank the problem's nodes. `start` may hold similar scores, which saves PageRank steps."""
    if not problem.present.any():
        return Ranking(np.zeros(problem.graph.size), error_bound=0.0)
    match recipe.method:
        case "pagerank":
            with on_engine(problem, recipe) as placed:
                return _surfer(placed, recipe, start)
        case "spam-mass":
            with on_engine(problem, recipe) as placed:
                return _spam_mass(placed, recipe)
        case "indegree":
            return _indegree(problem)
        case "hits" | "stable-hits" | "salsa":
            return _hubs_and_authorities(problem, recipe)
    raise RankError(f"no method is called {recipe.method!r}. Use pagerank, hits or salsa")


def link_shares(problem: Problem, recipe: Recipe) -> tuple[float, Singles | None]:
    """Return alpha, and the chance that each link is followed, unless all of a page's are equal."""
    alpha, graph = _alpha(problem, recipe), problem.graph
    alphas = _alphas(problem, recipe)
    if problem.groups is not None or (problem.values is None and np.isscalar(alphas)):
        return alpha, None
    values = np.ones(len(graph.indices)) if problem.values is None else problem.values
    totals = np.zeros(graph.size)
    totals[graph.crawled] = np.add.reduceat(values, graph.indptr[:-1][graph.crawled])
    per_value = alphas / np.maximum(totals, problem.min_total or np.finfo(np.float32).tiny)
    shares = np.repeat(per_value.astype(np.float32), graph.degrees)
    shares *= values
    return alpha, shares


def blend(parts: Sequence[Ranking], weights: Sequence[float]) -> Ranking:
    """Return the weighted mean of several rankings of the same nodes."""
    shares = np.divide(weights, max(weights))
    shares /= shares.sum()
    scores = np.zeros(len(parts[0].scores))
    for share, part in zip(shares, parts, strict=True):
        scores += share * part.scores
    bounds = [part.error_bound for part in parts if part.error_bound is not None]
    return Ranking(
        scores, error_bound=float(shares @ bounds) if len(bounds) == len(parts) else None
    )


def _surfer(problem: Problem, recipe: Recipe, start: Floats | None = None) -> Ranking:
    if recipe.damping != "exponential":
        return _damped(problem, recipe)
    if recipe.dangling == "prune":
        return _pruned(problem, recipe)
    solution = pagerank(
        problem.links or problem.graph,
        teleport=_teleport(problem, recipe),
        alpha=_alphas(problem, recipe),
        values=problem.values,
        min_total=problem.min_total,
        penalty=recipe.penalty if recipe.penalised else "none",
        loop=recipe.loop,
        gamma=recipe.gamma,
        dead_share=problem.dead_share,
        tolerance=recipe.tolerance or DEFAULT_TOLERANCE,
        start=start,
    )
    return Ranking(
        solution.scores, error_bound=solution.error_bound, virtual_share=solution.virtual_share
    )


def _teleport(problem: Problem, recipe: Recipe) -> Floats:
    graph, present = problem.graph, problem.present
    if recipe.dangling == "uniform":
        return present / float(present.sum())
    if recipe.teleport == "seeds" and problem.seeds is not None:
        seeds = np.flatnonzero(problem.seeds)
        return teleport_over(
            present, graph.hosts, graph.roots, "seeds", seeds, problem.seeds[seeds]
        )
    pages = graph.crawled if len(graph.indices) else present
    return teleport_over(pages, graph.hosts, graph.roots, recipe.teleport)


def _alpha(problem: Problem, recipe: Recipe) -> float:
    return recipe.alpha or damping.alpha_for_size(int(problem.present.sum()))


def _alphas(problem: Problem, recipe: Recipe) -> float | Floats:
    if recipe.adaptive_jump and recipe.uses("adaptive_jump"):
        return adaptive_alpha(problem.graph, problem.values)
    return _alpha(problem, recipe)


def _pruned(problem: Problem, recipe: Recipe) -> Ranking:
    pruned = Pruned(problem.graph, problem.values)
    seeds = None if problem.seeds is None else problem.seeds * pruned.left
    if recipe.teleport == "seeds" and seeds is not None and not seeds.any():
        raise RankError("every seed is pruned as a dead end. Use dangling frontier, or other seeds")
    alpha = np.full(problem.graph.size, _alphas(problem, recipe))
    # Restoring passes each error on, α times smaller at each link; scaling then doubles it.
    gain = 2 / (1 - float(alpha.max())) if alpha.max() < 1 else 1
    solution = pagerank(
        pruned.graph,
        teleport=_teleport(Problem(pruned.graph, pruned.left, seeds=seeds), recipe),
        alpha=alpha,
        values=pruned.values,
        tolerance=(recipe.tolerance or DEFAULT_TOLERANCE) / gain,
    )
    scores = pruned.restore(solution.scores, alpha)
    bound = None if solution.error_bound is None else gain * solution.error_bound
    return Ranking(scores / scores.sum(), error_bound=bound)


def _damped(problem: Problem, recipe: Recipe) -> Ranking:
    chain = MarkovChain.of(problem.graph, problem.values, _teleport(problem, recipe))
    match recipe.damping:
        case "linear":
            length = recipe.length or damping.matching_length(_alpha(problem, recipe))
            scores = damping.finite_rank(chain, damping.linear(length))
            return Ranking(scores, error_bound=0.0)
        case "total":
            tail = damping.total()
        case "hyper":
            exponent = recipe.exponent or damping.matching_exponent(_alpha(problem, recipe))
            tail = damping.hyperbolic(exponent)
        case _:
            return Ranking(damping.finite_rank(chain, recipe.weights), error_bound=0.0)
    scores, bound = damping.heavy_tailed_rank(chain, tail, recipe.tolerance)
    return Ranking(scores, error_bound=bound)


def _spam_mass(problem: Problem, recipe: Recipe) -> Ranking:
    """Return 1 − t/r (MMDS 5.4.5), or 0 where r is 0.

    The bound is for r and t, not for the ratio.
    """
    # A ratio of small scores needs more digits than the scores themselves do.
    fine = recipe.tolerance or (1e-11 if recipe.damping == "exponential" else None)
    plain = replace(recipe, method="pagerank", penalty="none", teleport="crawled", tolerance=fine)
    rank = _surfer(problem, plain)
    dangling = "frontier" if recipe.dangling == "uniform" else recipe.dangling
    trust = _surfer(problem, replace(plain, teleport="seeds", dangling=dangling))
    ratio = np.divide(
        trust.scores, rank.scores, out=np.ones(len(rank.scores)), where=rank.scores > 0
    )
    if rank.error_bound is None or trust.error_bound is None:
        return Ranking(1 - ratio)
    return Ranking(1 - ratio, error_bound=max(rank.error_bound, trust.error_bound))


def _indegree(problem: Problem) -> Ranking:
    graph = problem.graph
    counts = np.bincount(graph.indices, problem.values, graph.size)
    shares = counts if counts.any() else problem.present
    return Ranking(shares / float(shares.sum()), error_bound=0.0)


def _hubs_and_authorities(problem: Problem, recipe: Recipe) -> Ranking:
    graph, values = problem.graph, problem.values
    tolerance = recipe.tolerance or DEFAULT_TOLERANCE
    if not len(graph.indices):
        uniform = problem.present / float(problem.present.sum())
        found = hubs.Hubs(uniform, uniform, step=None)
    elif recipe.method == "hits":
        found = hubs.hits(graph, values, tolerance)
    elif recipe.method == "salsa":
        found = hubs.salsa(graph, values, tolerance)
    else:
        found = hubs.stable_hits(graph, values, problem.present, tolerance)
    bound = 0.0 if found.step is None else None
    return Ranking(found.authorities, found.hubs, error_bound=bound, step=found.step)
