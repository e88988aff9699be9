"""PageRank with dead ends removed and put back (Page et al. 1998, 2.7; MMDS 5.1.4)."""

import numpy as np

from frontrank.api import Ranking
from frontrank.config.ranking import Teleport
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Integers
from frontrank.ranker.graph.subgraphs import entries, with_links
from frontrank.ranker.methods.teleport import teleport_vector
from frontrank.ranker.solvers.pagerank import pagerank


def pruned_rank(
    graph: Graph,
    values: Floats | None,
    teleport: Teleport,
    seeds: Floats | None,
    alpha: float | Floats,
    tolerance: float,
) -> Ranking:
    """Remove dead ends until none is left, rank the rest, and put them back in reverse order.

    Each removed node gets Σ α·x_i/d_i over its in-links, with d counted in the whole graph.
    """
    rounds = _rounds_of_dead_ends(graph)
    left = np.ones(graph.size, dtype=np.bool_)
    for nodes in rounds:
        left[nodes] = False
    if not left.any():
        raise RankError(
            "the links form no cycle, so pruning dead ends leaves nothing to rank. "
            "Use dangling frontier or uniform"
        )
    seeds = None if seeds is None else seeds * left
    if teleport == "seeds" and seeds is not None and not seeds.any():
        raise RankError("every seed is pruned as a dead end. Use dangling frontier, or other seeds")
    kept, alphas = left[graph.indices], np.full(graph.size, alpha)
    pruned = with_links(graph, kept)
    # Restoring passes each error on, α times smaller at each link; scaling then doubles it.
    gain = 2 / (1 - float(alphas.max())) if alphas.max() < 1 else 1
    found = pagerank(
        pruned,
        teleport=teleport_vector(pruned, teleport, seeds),
        alpha=alphas,
        values=None if values is None else values[kept],
        tolerance=tolerance / gain,
    )
    scores, sources = found.scores, graph.sources()
    chances = graph.shares(values) * alphas[sources]
    for nodes in [np.flatnonzero(left), *reversed(rounds)]:
        links = entries(graph.indptr, nodes)
        links = links[~kept[links]]
        np.add.at(scores, graph.indices[links], chances[links] * scores[sources[links]])
    bound = None if found.error_bound is None else gain * found.error_bound
    return Ranking(scores / scores.sum(), error_bound=bound)


def _rounds_of_dead_ends(graph: Graph) -> list[Integers]:
    back_indptr, back_indices = graph.backlinks()
    degrees = graph.degrees
    rounds = []
    nodes: Integers = np.flatnonzero(degrees == 0)
    while len(nodes):
        rounds.append(nodes)
        sources, lost = np.unique(back_indices[entries(back_indptr, nodes)], return_counts=True)
        degrees[sources] -= lost
        nodes = sources[degrees[sources] == 0]
    return rounds
