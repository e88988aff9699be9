"""Hubs and authorities: HITS (MMDS 5.5), stable HITS and SALSA (Wang 2003, 3.3 and 3.4)."""

from collections.abc import Callable, Sequence

import numpy as np

from frontrank.api import Ranking
from frontrank.ranker.errors import NotConverged
from frontrank.ranker.graph.compact import Floats, Graph, Mask, node_ids, sparse_rows

NEIGHBOURS_EACH_WAY = 10
STABLE_JUMP = 0.2
MAX_STEPS = 3000
BASIS, KEPT = 20, 6  # Lanczos vectors in memory, and those that outlive a restart.
ROUNDING = 1e-13


def neighbourhood(graph: Graph, results: Sequence[int]) -> tuple[Graph, Mask]:
    """Return the links among a query's results and some of their neighbours, and those nodes.

    Neighbours are capped so that one home page or index cannot pull in the whole site.
    """
    roots = node_ids(results, graph.size)
    inside = np.zeros(graph.size, dtype=np.bool_)
    inside[roots] = True
    for indptr, indices in [(graph.indptr, graph.indices), graph.backlinks()]:
        for root in roots.tolist():
            others = indices[indptr[root] : indptr[root + 1]]
            inside[others[:: max(1, -(-len(others) // NEIGHBOURS_EACH_WAY))]] = True
    return graph.with_links(np.repeat(inside, graph.degrees) & inside[graph.indices]), inside


def hits(graph: Graph, values: Floats | None, tolerance: float) -> Ranking:
    """Return the limit of a = unit(Aᵀh), h = unit(A·a), from a uniform h."""
    links = graph.matrix(_over_largest(graph, values))
    start = links.T @ np.ones(graph.size)
    authorities, step = _limit(lambda a: links.T @ (links @ a), start, tolerance)
    return Ranking(authorities, _unit(links @ authorities), step=step)


def stable_hits(graph: Graph, values: Floats | None, uniform: Floats, tolerance: float) -> Ranking:
    """Return the limit of a = ε/n + (1 − ε)·unit(Aᵀh) and h likewise, from a uniform h."""
    links = graph.matrix(_over_largest(graph, values))
    hubs = authorities = uniform
    jump, step = STABLE_JUMP * uniform, np.inf
    for _ in range(MAX_STEPS):
        previous, last_step = authorities, step
        authorities = jump + (1 - STABLE_JUMP) * _unit(links.T @ hubs)
        next_hubs = jump + (1 - STABLE_JUMP) * _unit(links @ authorities)
        step = float(np.abs(authorities - previous).sum() + np.abs(next_hubs - hubs).sum())
        hubs = next_hubs
        # Steps that shrink by a factor r add up to step/(1 − r).
        if step <= max(ROUNDING, tolerance * (1 - step / last_step)):
            return Ranking(authorities, hubs, step=step)
    return Ranking(authorities, hubs, step=_accepted(step, tolerance))


def salsa(graph: Graph, values: Floats | None, tolerance: float) -> Ranking:
    """Return the limit of a = unit(P·h), h = unit(L·a), with L[i, j] = d_i·P[j, i]/indegree(j)."""
    values = _over_largest(graph, values)
    if values is None:
        return _salsa_by_degrees(graph)
    shares, degrees = graph.matrix(graph.shares(values)), graph.degrees
    # In terms of a/√indegree, a step is a symmetric matrix.
    root = np.sqrt(np.maximum(np.bincount(graph.indices, minlength=graph.size), 1))

    def hubs_of(scaled: Floats) -> Floats:
        return np.asarray(degrees * (shares @ (scaled / root)))

    start = shares.T @ np.ones(graph.size) / root
    scaled, step = _limit(lambda a: shares.T @ hubs_of(a) / root, start, tolerance)
    return Ranking(_unit(scaled * root), _unit(hubs_of(scaled)), step=step)


def _salsa_by_degrees(graph: Graph) -> Ranking:
    """Return the closed form: each connected part divides its share of the hubs by degree.

    The parts are those of the graph that has every node twice, as a hub and as an authority.
    """
    from scipy.sparse.csgraph import connected_components

    size = graph.size
    indptr = np.concatenate([graph.indptr, np.full(size, graph.indptr[-1])])
    doubled = sparse_rows(indptr, graph.indices + size, 2 * size)
    parts = connected_components(doubled, directed=False)[1]
    hubs_in = np.bincount(parts[:size], graph.crawled, 2 * size)
    per_link = hubs_in / np.maximum(np.bincount(parts[:size], graph.degrees, 2 * size), 1)
    authorities = np.bincount(graph.indices, minlength=size) * per_link[parts[size:]]
    hubs = graph.degrees * per_link[parts[:size]]
    return Ranking(_unit(authorities), _unit(hubs), error_bound=0.0)


def _limit(
    step: Callable[[Floats], Floats], start: Floats, tolerance: float
) -> tuple[Floats, float]:
    """Return the limit of repeating a symmetric `step`, scaled to sum to 1, and its last move.

    This is Lanczos's method with thick restarts (Wu and Simon 2000), which needs about the square
    root of the steps. It never leaves the span of the plain iterates, so where several parts of
    the graph tie it weighs them as those would. ARPACK would add random vectors.
    """
    basis = np.empty((BASIS + 1, len(start)))
    basis[0] = start / _length(start)
    projected = np.zeros((BASIS, BASIS))
    used = 0
    for _ in range(MAX_STEPS):
        image = step(basis[used])
        used += 1
        projected[used - 1, :used] = _orthogonalise(image, basis[:used])
        rest = _length(image)
        strengths, mixes = np.linalg.eigh(projected[:used, :used])
        exhausted = rest <= ROUNDING * strengths[-1]
        if used < BASIS and not exhausted:
            basis[used] = image / rest
            continue
        best = _mix(mixes[:, -1], basis[:used])
        moved = float(abs(mixes[-1, -1]) * np.abs(image).sum() / strengths[-1] / np.abs(best).sum())
        # The error is about the move over the gap to the next strength, which is found late.
        if exhausted or moved <= max(
            ROUNDING, tolerance * min(0.01, 1 - strengths[-2] / strengths[-1])
        ):
            break
        basis[:KEPT] = [_mix(mix, basis[:used]) for mix in mixes.T[-KEPT:]]
        projected[:KEPT, :KEPT] = np.diag(strengths[-KEPT:])
        basis[KEPT], used = image / rest, KEPT
    return _unit(np.maximum(best * np.sign(best.sum()), 0)), _accepted(moved, tolerance)


def _orthogonalise(vector: Floats, basis: Floats) -> Floats:
    """Remove the basis from the vector, and return how much of each member it held."""
    held = np.zeros(len(basis))
    # Nearly all lies along the last two. The second pass removes the rest, and what rounding left.
    for members in (slice(-2, None), slice(None)):
        parts = np.einsum("kn,n->k", basis[members], vector)
        vector -= _mix(parts, basis[members])
        held[members] += parts
    return held


def _mix(weights: Floats, vectors: Floats) -> Floats:
    mixed: Floats = np.einsum("k,kn->n", weights, vectors)  # BLAS would occupy every core.
    return mixed


def _length(vector: Floats) -> float:
    return float(np.einsum("n,n->", vector, vector) ** 0.5)


def _accepted(step: float, tolerance: float) -> float:
    if step > max(tolerance, ROUNDING):
        raise NotConverged(
            f"after {MAX_STEPS:,} steps the scores still move by {step:.1e} in each. "
            "Raise the tolerance to that, or choose another method"
        )
    return step


def _over_largest(graph: Graph, values: Floats | None) -> Floats | None:
    """Return each value over the largest on its page, or None if that makes them all 1."""
    if values is None:
        return None
    pages = graph.crawled
    largest = np.maximum.reduceat(values, graph.indptr[:-1][pages])
    scaled = values / np.repeat(largest, graph.degrees[pages])
    return None if scaled.min() == 1 else scaled


def _unit(vector: Floats) -> Floats:
    return vector / float(vector.sum())
