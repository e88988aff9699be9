"""Each node's canonical node, through any chain of redirects and duplicates."""

import numpy as np

from frontrank.ranker.graph.compact import Ids

DROPPED = -1


def resolve_aliases(aliases: Ids) -> Ids:
    """Return the end of each node's chain, given one step of it: itself, another node or `DROPPED`.

    The members of a cycle resolve to themselves, so that no order of arrival picks a winner.
    """
    points_away = aliases != np.arange(len(aliases), dtype=np.int32)
    ends, nodes = aliases.copy(), np.flatnonzero(points_away)
    for _ in range(len(nodes).bit_length() + 1):  # Each turn doubles the length of a step.
        nodes = nodes[(ends[nodes] != DROPPED) & points_away[ends[nodes]]]
        ends[nodes] = ends[ends[nodes]]
    if not len(nodes):
        return ends
    # The chains that never end have come to rest on the members of the cycles.
    without_cycles, members = aliases.copy(), ends[nodes]
    without_cycles[members] = members
    return resolve_aliases(without_cycles)
