"""What each link is worth: by Wang 2003 (section 2), by where it stands, and by its clicks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Mask, link_keys, offsets, runs
from frontrank.ranker.graph.live import DROPPED
from frontrank.ranker.methods.assembly import Problem, solve
from frontrank.ranker.methods.grouping import links_by_group, merge
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.labelled import LabelledGraph

INSIDE_HOST = 0.2
TEMPLATE_LINK = 0.01  # At 0.05, menus still took half of the top 20 places on a real intranet.
# A link is part of a template if more than this share of a group's pages carry it...
TEMPLATE_SHARE = 0.55  # On a small site, authors may well link to one page from half of all.
CONTENT_TEMPLATE_SHARE = 0.8  # In the main content it takes more: a footer is on nearly all pages.
# ...and at least this many. In a smaller group, a common link says more of the topic than the menu.
TEMPLATE_PAGES = 5
PRIOR_CLICKS = 5  # Under `usage`, a page's links share this many imagined clicks.
EVEN_SHARE = 0.3  # Under `usage`, jumps to any page, for each jump that the log shows.
# Link values are divided by at least this. Otherwise a page with nothing but a menu would give all
# its rank to the menu.
MIN_TOTALS = {"content": 1, "usage": PRIOR_CLICKS}
MAX_HOPS = 30
# Up to this many nodes times links, SciPy's searches end before numba would have been imported.
MAX_SCIPY_WORK = 50_000_000
PAGES_PER_REPORT = 1024

Progress = Callable[[int, int], None] | None  # Is given the pages done, and their total.


def link_values(web: LabelledGraph, kind: str, progress: Progress = None) -> Floats | None:
    """Return a value above 0 for each link. Plain links have none."""
    graph = web.graph
    match kind:
        case "content":
            return content_values(web)
        case "cross-host":
            return _cross_host(graph)
        case "host-rank":
            return _cross_host(graph) * np.cbrt(_host_ranks(graph))[graph.hosts][graph.indices]
        case "back-distance":
            return np.sqrt(back_distances(graph, progress), dtype=np.float64)
    return None


def content_values(web: LabelledGraph) -> Floats:
    """Return 1 for each link in its page's main content, and 0.01 for a template's.

    A link that nearly all of a site's pages have in their content is a template's too, such as a
    footer that no markup sets apart. Where a page's places are not known, only that test is left.
    """
    graph = web.graph
    if web.content_links is None:
        return np.where(common_links(graph), TEMPLATE_LINK, 1.0)
    pages, sources, targets = web.content_links()
    known = np.isin(np.arange(graph.size), pages, kind="table") & web.counted
    links = graph.find_links(link_keys(sources, web.canonical(targets)))
    in_content = np.zeros(len(graph.indices), np.bool_)
    in_content[links[links >= 0]] = True
    is_template = np.repeat(known, graph.degrees)
    if not is_template.all():
        is_template |= common_links(graph)
    content = graph.with_links(in_content)
    is_template[in_content] = common_links(content, known, CONTENT_TEMPLATE_SHARE)
    return np.where(is_template, TEMPLATE_LINK, 1.0)


def usage_weights(web: LabelledGraph) -> tuple[Floats, Floats]:
    """Return each link's value, clicks + 5·P[j, i], and each node's weight in the teleport vector.

    P comes from the `content` values of the links. A visit is a click if its source links to its
    target, and else an entry. A negative source is no node. A host that no log covers keeps the
    share of jumps that its pages would have without any log. Page et al. 1999 (section 7.1)
    remark that usage data could supply such a vector.
    """
    if web.usage is None:
        raise RankError("links usage needs access logs. Rank a crawl that has a [[usage]] table")
    source_ids, target_ids, visits = web.usage()
    graph, sources, targets = web.graph, web.canonical(source_ids), web.canonical(target_ids)
    kept = targets != DROPPED
    sources, targets, visits = sources[kept], targets[kept], visits[kept]
    values = PRIOR_CLICKS * graph.shares(content_values(web), min_total=1)
    links = graph.find_links(link_keys(sources, targets))
    is_click = links >= 0
    np.add.at(values, links[is_click], visits[is_click])
    is_entry = ~is_click & (sources != targets)  # A page that loads itself again is no new visit.
    teleport = np.bincount(targets[is_entry], visits[is_entry], graph.size).astype(np.float64)

    has_log = np.isin(graph.hosts, graph.hosts[targets])
    logged_pages = graph.crawled & has_log
    per_page = (teleport.sum() or 1) / max(int(logged_pages.sum()), 1)
    teleport[logged_pages] += EVEN_SHARE * per_page
    teleport[graph.crawled & ~has_log] = (1 + EVEN_SHARE) * per_page
    return values, teleport


def common_links(graph: Graph, among: Mask | None = None, share: float = TEMPLATE_SHARE) -> Mask:
    """Mark the links that over `share` of the pages of their host or directory carry.

    `among` marks the pages that count, which are by default all that have a link.
    """
    among = graph.crawled if among is None else among
    marks = np.zeros(len(graph.indices), dtype=np.bool_)
    degrees = graph.degrees
    for groups in (graph.hosts, graph.directories):
        if groups is None:
            continue
        common = links_by_group(graph, groups)
        pages = np.bincount(groups[among], minlength=common.shape[0])
        least = np.maximum(np.floor(share * pages).astype(np.int32) + 1, TEMPLATE_PAGES)
        common.data = common.data >= np.repeat(least, np.diff(common.indptr))
        common.eliminate_zeros()
        common.sort_indices()  # So that SciPy looks entries up by bisection.
        for rows in runs(graph.indptr):
            links = slice(graph.indptr[rows.start], graph.indptr[rows.stop])
            if links.stop > links.start:
                marks[links] |= common[np.repeat(groups[rows], degrees[rows]), graph.indices[links]]
    return marks


def _cross_host(graph: Graph) -> Floats:
    inside = np.repeat(graph.hosts, graph.degrees) == graph.hosts[graph.indices]
    return np.where(inside, INSIDE_HOST, 1.0)


def _host_ranks(graph: Graph) -> Floats:
    pages = Problem(Recipe(penalty="none", tolerance=1e-11), graph, np.ones(graph.size, np.bool_))
    ranks = solve(merge(pages, graph.hosts)).scores
    # A host with no link to or from another scores 0, which would leave its links without a value.
    return np.where(ranks > 0, ranks, ranks[ranks > 0].min())


def back_distances(graph: Graph, progress: Progress = None) -> NDArray[np.uint8]:
    """Return for each link i → j the length of the shortest path from j to i, at most 30.

    A way back never leaves the link's strongly connected component, so all other links are set
    aside first. A link from a page to itself is its own way back, of length 1.
    """
    from scipy.sparse.csgraph import connected_components  # It is slow to import.

    sources = graph.sources()
    components = connected_components(graph.matrix(), connection="strong")[1]
    loops = sources == graph.indices
    on_cycle = (components[sources] == components[graph.indices]) & ~loops
    distances = np.where(loops, 1, MAX_HOPS).astype(np.uint8)
    if on_cycle.any():
        degrees = np.bincount(sources[on_cycle])
        numbers = np.cumsum(degrees > 0, dtype=np.int32) - 1  # Of the nodes that lie on a cycle.
        cycles = Graph.from_rows(offsets(degrees[degrees > 0]), numbers[graph.indices[on_cycle]])
        small = cycles.size * len(cycles.indices) <= MAX_SCIPY_WORK
        distances[on_cycle] = _search_each(cycles) if small else _search_together(cycles, progress)
    return distances


def _search_each(graph: Graph) -> NDArray[np.uint8]:
    from scipy.sparse.csgraph import dijkstra

    backwards = graph.matrix().T.tocsr()
    sources = graph.sources()
    found = np.empty(len(sources), dtype=np.uint8)
    for first in range(0, graph.size, 256):
        last = min(first + 256, graph.size)
        lengths = dijkstra(backwards, indices=np.arange(first, last), limit=MAX_HOPS)
        links = slice(graph.indptr[first], graph.indptr[last])
        found[links] = np.minimum(lengths[sources[links] - first, graph.indices[links]], MAX_HOPS)
    return found


def _search_together(graph: Graph, progress: Progress) -> NDArray[np.uint8]:
    from frontrank.ranker.solvers.kernels.back_distance import search_back

    back_indptr, back_indices = graph.backlinks()
    found = np.full(len(graph.indices), MAX_HOPS, dtype=np.uint8)
    for first in range(0, graph.size, PAGES_PER_REPORT):
        last = min(first + PAGES_PER_REPORT, graph.size)
        search_back(
            graph.indptr, graph.indices, back_indptr, back_indices, first, last, MAX_HOPS, found
        )
        if progress:
            progress(last, graph.size)
    return found
