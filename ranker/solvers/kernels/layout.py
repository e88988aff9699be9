"""Kernels that multiply by the link matrix, and that lay it out for Gauss-Seidel.

A row is a page of C. An empty `values` means that every link has the value 1.
"""

import numpy as np

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Ids, Offsets
from frontrank.ranker.solvers.kernels.jit import Unsigned, index, kernel, part

# Lists of in-links are padded to a multiple of this with a page that holds nothing. Most then take
# one turn of the loop in `seidel._arriving`, which the processor can predict.
STRIDE = 4
UNSEEN = 0
CLOSED = 2**31 - 1


@kernel
def spread(indptr: Offsets, targets: Unsigned, values: Floats, amounts: Floats, n: int) -> Floats:
    """Return Aᵀ·amounts, for a graph of `n` nodes."""
    out = np.zeros(n)
    for row in range(len(amounts)):
        amount = amounts[row]
        for link in range(index(indptr[row]), index(indptr[row + 1])):
            out[targets[link]] += amount * values[link] if len(values) else amount
    return out


@kernel
def collect(indptr: Offsets, targets: Unsigned, values: Floats, amounts: Floats) -> Floats:
    """Return A·amounts."""
    out = np.empty(len(indptr) - 1)
    for row in range(len(out)):
        total = 0.0
        for link in range(index(indptr[row]), index(indptr[row + 1])):
            total += amounts[targets[link]] * (values[link] if len(values) else 1)
        out[row] = total
    return out


@part
def _close(low: Ids, number: int, waiting: Ids, count: int, order: Ids, placed: int) -> int:
    """Move the component whose first page has this number from `waiting` to before `placed`."""
    size = 1
    while size < count and low[waiting[count - 1 - size]] >= number:
        size += 1
    for member in range(size):
        order[placed - size + member] = node = waiting[count - 1 - member]
        low[node] = CLOSED
    return size


@kernel
def components(indptr: Offsets, targets: Unsigned, pages: Ids) -> tuple[Ids, Offsets]:
    """Find the strongly connected components of the pages by Tarjan's search.

    Return the pages in an order in which no link leads to an earlier component and few lead
    backwards inside one, and where each component starts in it. `indptr` is by node here.
    """
    low = np.full(len(indptr) - 1, CLOSED, np.int32)
    for page in pages:
        low[page] = UNSEEN
    order, waiting = np.empty_like(pages), np.empty_like(pages)
    starts, path = np.empty(len(pages), np.int64), np.empty(3 * len(pages), np.int64)
    found = count = visited = 0
    placed = len(pages)
    for first in range(len(pages)):
        node, depth = pages[first], 0
        if low[node] != UNSEEN:
            continue
        low[node] = number = visited = visited + 1
        link = indptr[node]
        while depth >= 0:
            lowest, end = low[node], indptr[node + 1]
            while link < end and low[targets[index(link)]] != UNSEEN:
                lowest = min(lowest, low[targets[index(link)]])
                link += 1
            low[node] = lowest
            if link < end:
                path[depth], path[depth + 1], path[depth + 2] = node, link, number
                node, depth = targets[link], depth + 3
                low[node] = number = visited = visited + 1
                link = indptr[node]
                continue
            waiting[count] = node
            count += 1
            if lowest == number:
                size = _close(low, number, waiting, count, order, placed)
                count, placed = count - size, placed - size
                starts[found] = placed
                found += 1
            depth -= 3
            if depth >= 0:
                node, link, number = path[depth], path[depth + 1], path[depth + 2]
    return order, starts[:found][::-1]


@kernel
def in_links(
    indptr: Offsets, targets: Unsigned, values: Floats, order: Ids, nodes: Ids, size: int
) -> tuple[Offsets, Unsigned, Floats]:
    """Return the padded in-links of `nodes`, which name each row by its place in `order`."""
    cursors = np.zeros(size, np.int32)
    for target in targets:
        cursors[target] += 1
    starts = np.zeros(len(nodes) + 1, np.int64)
    for place, node in enumerate(nodes):
        starts[place + 1] = starts[place] + (cursors[node] + STRIDE - 1) // STRIDE * STRIDE
    if starts[-1] >= 2**31:
        raise RankError("Two billion links are too many for one process. Use --engine dask.")
    cursors[:] = -1  # The in-links of the other nodes are left out.
    for place, node in enumerate(nodes):
        cursors[node] = starts[place]
    places = np.empty_like(order)
    for place, row in enumerate(order):
        places[row] = place
    sources = np.full(starts[-1], len(order), np.uint32)
    in_values = np.zeros(len(sources) if len(values) else 0)
    for row in range(len(places)):
        place = places[row]
        for link in range(index(indptr[row]), index(indptr[row + 1])):
            cursor = cursors[targets[link]]
            if cursor >= 0:
                cursors[targets[link]] = cursor + 1
                sources[index(cursor)] = place
                if len(values):
                    in_values[index(cursor)] = values[link]
    return starts, sources, in_values
