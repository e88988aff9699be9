"""PageRank with dead ends removed and put back (Page et al. 1998, 2.7; MMDS 5.1.4)."""

import numpy as np

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Integers, Mask
from frontrank.ranker.graph.subgraphs import entries, with_links


class Pruned:
    """A graph from which dead ends were removed, round after round, until none was left."""

    def __init__(self, graph: Graph, values: Floats | None) -> None:
        self._whole = graph
        self._whole_values = np.ones(len(graph.indices)) if values is None else values
        self._rounds = _rounds_of_dead_ends(graph)
        self.left: Mask = np.ones(graph.size, dtype=np.bool_)
        for nodes in self._rounds:
            self.left[nodes] = False
        if not self.left.any():
            raise RankError(
                "the links form no cycle, so pruning dead ends leaves nothing to rank. "
                "Use dangling frontier or uniform"
            )
        kept = self.left[graph.indices]
        self.graph = with_links(graph, kept)
        self.values = None if values is None else values[kept]

    def restore(self, scores: Floats, alpha: Floats) -> Floats:
        """Give each removed node Σ α·x_i/d_i over its in-links, the last removed first."""
        whole, values = self._whole, self._whole_values
        sources = whole.sources()
        chances = values / np.bincount(sources, values, whole.size)[sources] * alpha[sources]
        chances[self.left[whole.indices]] = 0
        restored = scores + np.bincount(whole.indices, chances * scores[sources], whole.size)
        for nodes in reversed(self._rounds):
            links = entries(whole.indptr, nodes)
            np.add.at(restored, whole.indices[links], chances[links] * restored[sources[links]])
        return restored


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
