from collections import Counter

import networkx as nx
import numpy as np
import pytest

from frontrank.ranker.graph.compact import Graph
from frontrank.ranker.methods import distributions
from frontrank.ranker.methods.farms import link_farms
from frontrank.ranker.methods.structure import Part, Structure
from frontrank.ranker.methods.teleport import teleport_vector
from frontrank.ranker.solvers.pagerank import pagerank


def graph_of(edges, size):
    sources, targets = zip(*edges, strict=True)
    return Graph.from_edges(sources, targets, size, keep_self_links=True)


@pytest.fixture(params=range(4))
def webs(request):
    web = nx.gnm_random_graph(200, 330, seed=request.param, directed=True)
    web.add_edges_from([(0, 200), (200, 201), (201, 200), (1, 202), (202, 202)])
    return web, Structure(graph_of(web.edges, len(web)))


def test_each_part_of_a_drawn_bow_tie_is_found():
    edges = [(0, 1), (1, 2), (2, 0), (3, 0), (2, 4), (3, 5), (5, 4), (3, 6), (7, 4), (8, 9)]
    names = [Part(part).name for part in Structure(graph_of(edges, 10)).bow_tie()]
    assert names == [*["CORE"] * 3, "IN", "OUT", "TUBES", *["TENDRILS"] * 2, *["DISCONNECTED"] * 2]


def test_core_in_and_out_agree_with_networkx(webs):
    web, structure = webs
    core = max(nx.strongly_connected_components(web), key=len)
    parts = structure.bow_tie()
    for part, nodes in [
        (Part.CORE, core),
        (Part.IN, nx.ancestors(web, min(core)) - core),
        (Part.OUT, nx.descendants(web, min(core)) - core),
        (Part.DISCONNECTED, set(web) - nx.node_connected_component(nx.Graph(web), min(core))),
    ]:
        assert set(np.flatnonzero(parts == part)) == nodes


def test_spider_traps_are_the_attracting_components_with_links(webs):
    web, structure = webs
    expected = {frozenset(c) for c in nx.attracting_components(web) if web.out_degree(min(c))}
    assert len(expected) >= 2
    assert set(map(frozenset, structure.spider_traps())) == expected


def test_a_strongly_connected_graph_is_no_trap():
    assert Structure(graph_of([(0, 1), (1, 0)], 2)).spider_traps() == []


def test_blind_alleys_are_what_repeated_pruning_removes(webs):
    web, structure = webs
    left = web.copy()
    while dead_ends := [node for node, degree in left.out_degree if not degree]:
        left.remove_nodes_from(dead_ends)
    expected = {node for node in web if node not in left and web.out_degree(node)}
    assert set(np.flatnonzero(structure.blind_alleys())) == expected


def test_hop_plot_is_exact_on_a_small_graph_and_near_when_sampled(webs):
    web, structure = webs
    counts = Counter(d for _, row in nx.all_pairs_shortest_path_length(web) for d in row.values())
    hops = structure.hops()
    assert hops.exact
    assert hops.pairs.tolist() == [counts[d] for d in range(1, max(counts) + 1)]
    sampled = structure.hops(sources=100)
    assert not sampled.exact
    assert sampled.pairs.sum() == pytest.approx(hops.pairs.sum(), rel=0.15)
    assert sampled.pairs.tolist() == structure.hops(sources=100).pairs.tolist()


def test_a_planted_farm_is_the_only_finding():
    honest = list(nx.gnm_random_graph(500, 4000, seed=1, directed=True).edges)
    hub = [(page, 7) for page in range(100, 400)]
    farm = [link for page in range(502, 600) for t in (500, 501) for link in [(page, t), (t, page)]]
    graph = graph_of([*honest, *hub, (3, 500), (501, 500), *farm], 600)
    ranks = pagerank(graph, teleport=teleport_vector(graph, "crawled")).scores
    trust = pagerank(
        graph, teleport=teleport_vector(graph, "seeds", 1.0 * np.isin(range(600), range(10, 40)))
    ).scores
    [found] = link_farms(graph, ranks, trust)
    assert (found.target, found.supporters) == (500, 99)
    assert found.spam_mass == pytest.approx(1 - trust[500] / ranks[500])


def test_distributions_of_small_samples_match_hand_counts():
    assert distributions.tail(np.array([0, 1, 1, 2, 9])) == [(1, 4), (2, 2), (9, 1)]
    assert distributions.gini(np.array([0.0, 0, 0, 1])) == 0.75
    assert distributions.top_share(np.array([1.0, 2, 3, 4]), 0.5) == 0.7
    graph = graph_of([(0, 1), (0, 2), (1, 2)], 3)
    assert distributions.crawled_shares(graph, graph.crawled).tolist() == [0.5, 0]
    ends, rates = distributions.rate_over_time(np.array([1, 1, 0, 0, 0, 1], dtype=bool), 3)
    assert (ends.tolist(), rates.tolist()) == ([2, 4, 6], [1, 0, 0.5])
