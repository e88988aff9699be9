"""Breadth-first searches from 64 pages at once, one bit for each."""

import numpy as np

from frontrank.ranker.graph.compact import Ids, Offsets
from frontrank.ranker.solvers.kernels.jit import Bytes, kernel


@kernel
def search_back(
    indptr: Offsets,
    indices: Ids,
    back_indptr: Offsets,
    back_indices: Ids,
    first: int,
    last: int,
    limit: int,
    found: Bytes,
) -> None:
    """Lower `found` from `limit` to the back distance, for the links of pages `first` to `last`.

    Each page's search runs against the links, and ends once it has met all that page's targets.
    Neighbouring pages reach much the same nodes at the same depth, so they share most of the work.
    """
    size = len(indptr) - 1
    seen = np.zeros(size, dtype=np.uint64)
    fresh = np.zeros(size, dtype=np.uint64)
    level = np.empty(size, dtype=np.int32)
    level_bits = np.empty(size, dtype=np.uint64)
    reached = np.empty(size, dtype=np.int32)
    for start in range(first, last, 64):
        width = count = min(64, last - start)
        seen[:] = 0
        for k in range(width):
            level[k] = start + k
            level_bits[k] = seen[start + k] = np.uint64(1) << np.uint64(k)
        searching = ~np.uint64(0)
        for depth in range(1, limit):
            total = 0
            for k in range(count):
                bits = level_bits[k] & searching
                if bits:
                    for node in back_indices[back_indptr[level[k]] : back_indptr[level[k] + 1]]:
                        new = bits & ~seen[node]
                        if new:
                            if not fresh[node]:
                                reached[total] = node
                                total += 1
                            fresh[node] |= new
                            seen[node] |= new
            # Note the targets met at this depth, and which pages still lack one.
            searching = np.uint64(0)
            for k in range(width):
                bit = np.uint64(1) << np.uint64(k)
                for link in range(indptr[start + k], indptr[start + k + 1]):
                    if fresh[indices[link]] & bit:
                        found[link] = depth
                    elif not seen[indices[link]] & bit:
                        searching |= bit
            count = total
            for k in range(count):
                level[k] = reached[k]
                level_bits[k] = fresh[reached[k]]
                fresh[reached[k]] = 0
            if not searching:
                break
