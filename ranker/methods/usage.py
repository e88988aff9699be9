"""The walk that people really take, where a log knows it, and the links' guess where it does not.

After the remark in Page et al. 1999 (section 7.1) that usage data could be a start vector.
"""

import numpy as np

from frontrank.ranker.graph.compact import Floats, Graph, Integers, link_keys
from frontrank.ranker.methods.link_values import link_values

PRIOR_CLICKS = 5  # A page's links share this many imagined clicks, as `content` values them.
EVEN_SHARE = 0.3  # Jumps to any page, for each jump that the log shows.


def usage_weights(
    graph: Graph, sources: Integers, targets: Integers, visits: Floats
) -> tuple[Floats | None, Floats]:
    """Each link's value, clicks + 5·P[j, i], and each node's weight in the teleport vector.

    A visit is a click if its source links to its target, and else an entry. A negative source
    is no node. Without any entry, jumps are even.
    """
    values = link_values(graph, "content")
    if values is None:
        is_click = np.zeros(len(visits), np.bool_)
    else:
        linking = graph.sources()
        values *= PRIOR_CLICKS / np.bincount(linking, values)[linking]
        keys, wanted = link_keys(linking, graph.indices), link_keys(sources, targets)
        order = np.argsort(keys, kind="stable")
        links = order.take(np.searchsorted(keys, wanted, sorter=order), mode="clip")
        is_click = keys[links] == wanted
        np.add.at(values, links[is_click], visits[is_click])
    is_entry = ~is_click & (sources != targets)  # A page that loads itself again is no new visit.
    teleport = np.bincount(targets[is_entry], visits[is_entry], graph.size).astype(np.float64)
    if pages := np.count_nonzero(graph.crawled):
        teleport[graph.crawled] += EVEN_SHARE * (teleport.sum() or 1) / pages
    return values, teleport
