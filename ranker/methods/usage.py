"""The walk that people really take, where a log knows it, and the links' guess where it does not.

After the remark in Page et al. 1999 (section 7.1) that usage data could be a start vector.
"""

import numpy as np

from frontrank.ranker.graph.compact import Floats, Graph, Integers, link_keys
from frontrank.ranker.methods.link_values import PRIOR_CLICKS

EVEN_SHARE = 0.3  # Jumps to any page, for each jump that the log shows.


def usage_weights(
    graph: Graph, content: Floats, sources: Integers, targets: Integers, visits: Floats
) -> tuple[Floats, Floats]:
    """Return each link's value, clicks + 5·P[j, i], and each node's weight in the teleport vector.

    P comes from the `content` values of the links. A visit is a click if its source links to its
    target, and else an entry. A negative source is no node. A host that no log covers keeps the
    share of jumps that its pages would have without any log.
    """
    values = PRIOR_CLICKS * graph.shares(content, min_total=1)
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
