import igraph
import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import frontrank
from frontrank.ranker.errors import NotConverged, RankError
from frontrank.ranker.graph.compact import Graph
from frontrank.ranker.methods.assembly import teleport_vector
from frontrank.ranker.solvers.pagerank import pagerank
from tests.support.dense import adjacency, dense_pagerank
from tests.support.solvers import (
    PENALTIES,
    clustered_graph,
    graph_from,
    on_both_paths,
    solving_with,
)


def graph_of(links, size, **columns):
    pairs = [(page, target) for page, targets in links.items() for target in targets]
    return graph_from([p for p, _ in pairs], [t for _, t in pairs], size, **columns)


def crawled_rank(graph, **options):
    return pagerank(graph, teleport=teleport_vector(graph, "crawled"), **options)


def with_virtual_node(solution, pages):
    """As Eiron, McCurley and Tomlin print ranks: the pages and the virtual node sum to 1."""
    ranks = solution.scores[:pages]
    return [*(ranks / ranks.sum() * (1 - solution.virtual_share)), solution.virtual_share]


@on_both_paths
def test_the_three_page_web_has_its_published_ranks(path):
    # Eiron, McCurley and Tomlin, "Ranking the Web Frontier", figure 2a.
    with solving_with(path):
        solution = crawled_rank(graph_of({0: [1, 2], 1: [0, 2]}, 3))
    assert with_virtual_node(solution, 2) == pytest.approx([0.31746, 0.31746, 0.365079], abs=1e-5)
    assert solution.scores[2] / solution.scores[0] == pytest.approx(0.269841 / 0.31746, abs=1e-5)


@on_both_paths
def test_push_back_gives_the_published_example(path):
    # The same paper's figure 4 with four dangling links, where page 3 returns half its rank.
    graph = graph_of({0: [1, 2], 1: [0, 2], 2: [1, 3, 4, 5, 6]}, 7)
    with solving_with(path):
        solution = crawled_rank(graph, penalty="push-back", dead_share=np.eye(7)[2] / 2)
    published = [0.292287, 0.312162, 0.1666, 0.228948]
    assert with_virtual_node(solution, 3) == pytest.approx(published, abs=1e-5)


@st.composite
def small_webs(draw):
    size = draw(st.integers(1, 12))
    nodes = st.integers(0, size - 1)
    links = draw(st.dictionaries(nodes, st.lists(nodes, max_size=6)))
    dead = np.isin(range(size), draw(st.lists(nodes, max_size=4)))
    graph = graph_of(links, size, penalty=dead, keep_self_links=draw(st.booleans()))
    kind = draw(st.sampled_from(["crawled", "seeds"]))
    seeds = np.isin(range(size), draw(st.lists(nodes, min_size=1, max_size=3)))
    return graph, teleport_vector(graph, kind, 1.0 * seeds)


@on_both_paths
@settings(derandomize=True, deadline=None, database=None, max_examples=400)
@given(
    small_webs(),
    st.sampled_from(PENALTIES),
    st.sampled_from([0.0, 0.5, 0.85, 0.99, "for each page"]),
    st.sampled_from([1e-1, 1e-4, 1e-11]),
    st.booleans(),
)
def test_every_method_is_within_its_bound_of_a_dense_solver(
    path, web, method, alpha, tolerance, valued
):
    (graph, teleport), draw = web, np.random.default_rng(0)
    alpha = draw.uniform(0.5, 0.89, graph.size) if alpha == "for each page" else alpha
    options = {**method, "alpha": alpha, "gamma": 0.9 * (1 - np.max(alpha))}
    values = draw.uniform(0.1, 3, len(graph.indices)) if valued else None
    with solving_with(path):
        solution = pagerank(graph, teleport=teleport, values=values, tolerance=tolerance, **options)
    truth = dense_pagerank(adjacency(graph, values), graph.penalty, teleport, **options)
    assert np.abs(solution.scores - truth).sum() <= solution.error_bound + 1e-13
    assert solution.error_bound <= tolerance
    assert solution.scores.min() >= 0


@pytest.mark.parametrize("method", PENALTIES, ids=str)
def test_both_paths_agree_on_a_graph_of_many_components(method):
    graph, answers = clustered_graph(5000), []
    for path in ("scipy", "kernels"):
        with solving_with(path):
            answers.append(crawled_rank(graph, tolerance=1e-11, **method).scores)
    assert np.abs(answers[0] - answers[1]).sum() < 2e-11


@on_both_paths
@pytest.mark.parametrize("kind", ["crawled", "balanced"])
def test_igraph_and_networkx_agree(path, kind):
    graph = clustered_graph(1000)
    edges = np.c_[graph.sources(), graph.indices].tolist()
    values = np.random.default_rng(1).uniform(0.2, 1, len(edges))
    teleport = teleport_vector(graph, kind)
    with solving_with(path):
        ours = pagerank(graph, teleport=teleport, values=values).scores

    peer = igraph.Graph(n=graph.size, edges=edges, directed=True)
    theirs = peer.personalized_pagerank(reset=teleport.tolist(), weights=values.tolist())
    assert np.abs(ours - theirs).sum() < 1e-9

    peer = networkx.empty_graph(graph.size, networkx.DiGraph)
    peer.add_weighted_edges_from((*edge, value) for edge, value in zip(edges, values, strict=True))
    theirs = networkx.pagerank(peer, 0.85, dict(enumerate(teleport)), max_iter=500, tol=1e-15)
    assert np.abs(ours - list(theirs.values())).sum() < 1e-9


@on_both_paths
@pytest.mark.parametrize("step", [1, -1])
def test_a_long_cycle_converges_though_extrapolation_cannot_help(path, step):
    graph = Graph.from_edges(np.arange(300), (np.arange(300) + step) % 300, 300)
    teleport = teleport_vector(graph, "seeds", np.eye(300)[150])
    with solving_with(path):
        scores = pagerank(graph, teleport=teleport, alpha=0.99).scores
    truth = dense_pagerank(adjacency(graph), graph.penalty, teleport, alpha=0.99)
    assert np.abs(scores - truth).sum() < 1e-9


@on_both_paths
@pytest.mark.parametrize(
    ("links", "ranks"),
    [
        # Mining of Massive Datasets, example 5.1.
        ({0: [1, 2, 3], 1: [0, 3], 2: [0], 3: [1, 2]}, [3 / 9, 2 / 9, 2 / 9, 2 / 9]),
        # Plain iteration would swing between the middle page and the others for ever.
        ({0: [1], 1: [0, 2], 2: [1]}, [1 / 4, 1 / 2, 1 / 4]),
        # All rank leaks, so this is still x = P·x + v.
        ({0: [1], 1: [2]}, [1 / 5, 2 / 5, 2 / 5]),
    ],
)
def test_alpha_one_finds_the_stationary_walk_and_claims_no_bound(path, links, ranks):
    with solving_with(path):
        solution = crawled_rank(graph_of(links, len(ranks)), alpha=1)
    assert solution.scores == pytest.approx(ranks, abs=1e-8)
    assert solution.error_bound is None


@on_both_paths
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-13])
def test_components_that_a_seeds_rank_hardly_reaches_converge_too(path, tolerance):
    # Pairs of pages link to each other, and each pair to the next.
    graph = graph_of({page: [page + 1, page ^ 1] for page in range(200)}, 201)
    teleport = np.eye(201)[0]
    with solving_with(path):
        scores = pagerank(graph, teleport=teleport, tolerance=tolerance).scores
    truth = dense_pagerank(adjacency(graph), graph.penalty, teleport)
    assert np.abs(scores - truth).sum() <= tolerance


def test_running_out_of_steps_is_an_error(monkeypatch):
    monkeypatch.setattr("frontrank.ranker.solvers.power.MAX_STEPS", 3)
    with solving_with("scipy"), pytest.raises(NotConverged):
        crawled_rank(clustered_graph(200))


def test_dead_shares_count_links_or_their_values():
    graph = graph_of({0: [1, 2]}, 3, penalty=[False, False, True])
    assert list(graph.dead_shares()) == [0.5, 0, 0]
    assert list(graph.dead_shares(np.array([3.0, 1.0]))) == [0.25, 0, 0]


@pytest.mark.parametrize(
    ("kind", "options", "shares"),
    [
        ("crawled", {}, [1 / 3, 1 / 3, 1 / 3, 0]),
        ("balanced", {}, [1 / 4, 1 / 4, 1 / 2, 0]),
        ("roots", {}, [1, 0, 0, 0]),
        ("seeds", {"seeds": np.array([0, 1, 0, 1])}, [0, 1 / 2, 0, 1 / 2]),
        ("seeds", {"seeds": np.array([0, 1, 0, 3])}, [0, 1 / 4, 0, 3 / 4]),
    ],
)
def test_teleport_lands_where_it_should(kind, options, shares):
    graph = graph_of({0: [3], 1: [3], 2: [3]}, 4, hosts=[0, 0, 1, 2], roots=[1, 0, 0, 1])
    assert teleport_vector(graph, kind, **options) == pytest.approx(shares)


def test_a_graph_holds_links_as_sets_in_both_directions():
    graph = Graph.from_edges([2, 0, 0, 0, 1], [1, 2, 1, 2, 1], 4)
    assert (list(graph.indptr), list(graph.indices)) == ([0, 2, 2, 3, 3], [1, 2, 1])
    assert [list(part) for part in graph.backlinks()] == [[0, 0, 2, 3, 3], [0, 2, 0]]


def test_an_empty_graph_has_no_scores():
    assert len(frontrank.rank([]).scores) == 0


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda g: crawled_rank(g, penalty="self-loop", gamma=0.15), "gamma"),
        (lambda g: teleport_vector(g, "roots"), "path is /"),
        (lambda g: teleport_vector(g, "seeds"), "--seed"),
        (lambda g: teleport_vector(g, "seeds", np.array([-1, 0])), "weight"),
        (lambda g: Graph.from_edges([0], [2], g.size), "ids"),
    ],
)
def test_misuse_is_refused_with_its_cause(misuse, cause):
    with pytest.raises(RankError, match=cause):
        misuse(graph_of({0: [1]}, 2))
