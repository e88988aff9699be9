"""Kernels that multiply by the link matrix, and that lay it out for Gauss-Seidel.

A row is a page of C. An empty `values` means that every link has the value 1.
"""

from frontrank.ranker.graph.compact import Floats, Ids, Offsets
from frontrank.ranker.solvers.kernels.jit import Unsigned, index, kernel, part

UNSEEN = 0
CLOSED = 2**31 - 1


@kernel
def spread(
    indptr: Offsets, targets: Unsigned, values: Floats, amounts: Floats, out: Floats
) -> None:
    """Compute out += Aᵀ·amounts."""
    for row in range(len(amounts)):
        amount = amounts[row]
        for link in range(index(indptr[row]), index(indptr[row + 1])):
            out[targets[link]] += amount * values[link] if len(values) else amount


@kernel
def collect(
    indptr: Offsets, targets: Unsigned, values: Floats, amounts: Floats, out: Floats
) -> None:
    """Compute out = A·amounts."""
    for row in range(len(out)):
        total = 0.0
        for link in range(index(indptr[row]), index(indptr[row + 1])):
            total += amounts[targets[link]] * (values[link] if len(values) else 1)
        out[row] = total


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
def components(
    indptr: Offsets,
    targets: Unsigned,
    pages: Ids,
    low: Ids,
    order: Ids,
    starts: Offsets,
    waiting: Ids,
    path: Offsets,
) -> int:
    """Find the strongly connected components by Tarjan's search, and return their number.

    `indptr` is by node here, and `low` is UNSEEN for `pages` and CLOSED for the other nodes.
    `order` gets the pages, so that no link leads to an earlier component and few lead backwards
    inside one. `starts` gets where each component starts, the last one first. `waiting` and `path`
    are room for one and for three numbers a page.
    """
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
    return found


@kernel
def count_in_links(targets: Unsigned, counts: Ids) -> None:
    for link in range(len(targets)):
        counts[targets[link]] += 1


@kernel
def turn(
    indptr: Offsets,
    targets: Unsigned,
    values: Floats,
    places: Ids,
    cursors: Ids,
    sources: Unsigned,
    turned_values: Floats,
) -> None:
    """Write each node's in-links from its cursor on, unless that is -1, naming rows by `places`."""
    for row in range(len(places)):
        place = places[row]
        for link in range(index(indptr[row]), index(indptr[row + 1])):
            cursor = cursors[targets[link]]
            if cursor >= 0:
                cursors[targets[link]] = cursor + 1
                sources[index(cursor)] = place
                if len(values):
                    turned_values[index(cursor)] = values[link]


@kernel
def copy_sorted_rows(
    indptr: Offsets, targets: Unsigned, keep_self_links: int, new_indptr: Offsets, kept: Unsigned
) -> int:
    """Copy the links and return how many are kept, or -1 unless each row is of ascending nodes."""
    size, count = len(indptr) - 1, 0
    for node in range(size):
        if not 0 <= indptr[node] <= indptr[node + 1] <= len(targets):
            return -1
        last, descents = -1, 0
        for link in range(index(indptr[node]), index(indptr[node + 1])):
            target = targets[link]
            kept[index(count)] = target
            count += (target != node) | keep_self_links
            descents += target <= last
            last = target
        if descents or last >= size:
            return -1
        new_indptr[node + 1] = count
    return count
