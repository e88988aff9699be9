from collections import Counter

import networkx as nx
import numpy as np
import pytest

from frontrank.features.study.analyze import analysis
from frontrank.ranker.graph.compact import Graph
from frontrank.ranker.methods import structure as structure_module
from frontrank.ranker.methods.assembly import teleport_vector
from frontrank.ranker.methods.structure import Structure, link_farms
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
    parts = Structure(graph_of(edges, 10)).bow_tie()
    assert {name: np.flatnonzero(nodes).tolist() for name, nodes in parts.items()} == {
        "core": [0, 1, 2],
        "in": [3],
        "out": [4],
        "tubes": [5],
        "tendrils": [6, 7],
        "disconnected": [8, 9],
    }


def test_core_in_and_out_agree_with_networkx(webs):
    web, structure = webs
    core = max(nx.strongly_connected_components(web), key=len)
    parts = structure.bow_tie()
    for part, nodes in [
        ("core", core),
        ("in", nx.ancestors(web, min(core)) - core),
        ("out", nx.descendants(web, min(core)) - core),
        ("disconnected", set(web) - nx.node_connected_component(nx.Graph(web), min(core))),
    ]:
        assert set(np.flatnonzero(parts[part])) == nodes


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


def test_hop_plot_is_exact_on_a_small_graph_and_near_when_sampled(webs, monkeypatch):
    web, structure = webs
    counts = Counter(d for _, row in nx.all_pairs_shortest_path_length(web) for d in row.values())
    pairs, sources = structure.hops()
    assert sources == structure.graph.crawled.sum()
    assert pairs.tolist() == [counts[d] for d in range(1, max(counts) + 1)]
    monkeypatch.setattr(structure_module, "_HOP_SOURCES", (100, 100))
    sampled, sources = structure.hops()
    assert sources == 100
    assert sampled.sum() == pytest.approx(pairs.sum(), rel=0.15)
    assert sampled.tolist() == structure.hops()[0].tolist()


def test_a_planted_farm_is_the_only_finding():
    honest = list(nx.gnm_random_graph(500, 4000, seed=1, directed=True).edges)
    hub = [(page, 7) for page in range(100, 400)]
    farm = [link for page in range(502, 600) for t in (500, 501) for link in [(page, t), (t, page)]]
    graph = graph_of([*honest, *hub, (3, 500), (501, 500), *farm], 600)
    ranks = pagerank(graph, teleport=teleport_vector(graph, "crawled")).scores
    trust = pagerank(
        graph, teleport=teleport_vector(graph, "seeds", 1.0 * np.isin(range(600), range(10, 40)))
    ).scores
    assert link_farms(graph, ranks, trust) == [
        (500, pytest.approx(1 - trust[500] / ranks[500]), 99)
    ]


def test_distributions_of_small_samples_match_hand_counts():
    assert analysis._tail(np.array([0, 1, 1, 2, 9])) == [(1, 4), (2, 2), (9, 1)]
    assert analysis._concentration(np.array([0.0, 0, 0, 1]))["gini"] == 0.75
    assert analysis._concentration(np.arange(20.0, 0, -1))["top_10_percent"] == 39 / 210
    graph = graph_of([(0, 1), (0, 2), (1, 2)], 3)
    assert analysis._crawled_links(graph, graph.crawled)["at_most"][49:51] == [0.5, 1]
    is_dead = np.repeat([True, False, True], [25, 40, 10])
    assert analysis._rates_over_crawl(is_dead) == [
        {"fetches": 25, "rate": 1},
        {"fetches": 50, "rate": 0},
        {"fetches": 75, "rate": 0.4},
    ]
