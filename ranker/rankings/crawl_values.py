"""Link values that need more than the graph: where each link stands, and how often it is used."""

import numpy as np

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Ids, Integers, link_keys
from frontrank.ranker.methods.link_values import LinkPlaces, content_values
from frontrank.ranker.methods.usage import usage_weights
from frontrank.ranker.rankings.labelled import LabelledGraph

_NO_NODE = -1


def values_by_place(web: LabelledGraph) -> Floats:
    """Return each link's value under `content`."""
    graph = web.graph
    if web.content_links is None:
        return content_values(graph, None)
    pages, sources, targets = web.content_links()
    known = np.zeros(graph.size, np.bool_)
    known[pages[pages < graph.size]] = True
    known &= web.counted
    links = graph.find_links(link_keys(sources, _nodes_of(web, targets)))
    in_content = np.zeros(len(graph.indices), np.bool_)
    in_content[links[links >= 0]] = True
    return content_values(graph, LinkPlaces(known, in_content))


def weights_by_use(web: LabelledGraph) -> tuple[Floats, Floats]:
    """Return each link's value under `usage`, and the weight of each node as a place to jump to."""
    if web.usage is None:
        raise RankError("links usage needs access logs. Rank a crawl that has a [[usage]] table")
    source_ids, target_ids, visits = web.usage()
    sources, targets = _nodes_of(web, source_ids), _nodes_of(web, target_ids)
    kept = targets != _NO_NODE
    content = values_by_place(web)
    return usage_weights(web.graph, content, sources[kept], targets[kept], visits[kept])


def _nodes_of(web: LabelledGraph, ids: Ids) -> Integers:
    """Resolve redirects and duplicates. An id that is negative, dropped or too new is no node."""
    assert web.alias is not None
    nodes = np.append(web.alias, _NO_NODE)
    return nodes[np.minimum(ids, len(web.alias))]
