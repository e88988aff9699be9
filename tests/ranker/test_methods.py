"""Each method against its definition in dense matrices, and against igraph and NetworkX."""

import igraph
import networkx as nx
import numpy as np
import pytest
from scipy.special import zeta

from frontrank.config.ranking import NamedRanking
from frontrank.ranker.errors import NotConverged, RankError
from frontrank.ranker.methods import damping, hubs
from frontrank.ranker.methods import link_values as values_module
from frontrank.ranker.methods.assembly import Problem, solve
from frontrank.ranker.methods.grouping import merge, spread
from frontrank.ranker.methods.link_values import TEMPLATE_LINK, content_values, link_values
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.methods.similarity import measured_damping
from frontrank.ranker.rankings.labelled import LabelledGraph, labelled
from frontrank.ranker.rankings.scores import problem_of, publishable
from tests.support.solvers import graph_from

SEEDS = range(4)
LINKS = ["plain", "cross-host", "host-rank", "back-distance"]


def web(seed, size=60, links=170):
    """Five hosts of three directories; a quarter of the nodes are frontier, and some are dead."""
    random = np.random.default_rng(seed)
    pages = size * 3 // 4
    directories = random.integers(15, size=size)
    return graph_from(
        random.integers(pages, size=links),
        random.integers(size, size=links),
        size,
        penalty=(np.arange(size) >= pages) & (random.random(size) < 0.5),
        hosts=directories // 3,
        directories=directories,
    )


def of_links(*pairs, **options):
    return graph_from(*zip(*pairs, strict=True), np.max(pairs) + 1, **options)


def unlabelled(graph, present=None):
    return LabelledGraph(graph, labels=list, host_names=[], present=present)


def ranked(graph, *, seeds=None, present=None, **options):
    recipe = Recipe(**{"penalty": "none", **options})
    return solve(problem_of(unlabelled(graph, present), recipe, seeds))


def matrix(graph, values=None):
    dense = np.zeros((graph.size, graph.size))
    dense[graph.sources(), graph.indices] = 1 if values is None else values
    return dense


def as_networkx(graph, values=None):
    return nx.from_numpy_array(matrix(graph, values), create_using=nx.DiGraph)


def by_node(scores):
    return np.array([scores[node] for node in range(len(scores))])


def unit(vector):
    return vector / vector.sum()


def over(numerator, denominator):
    return numerator / np.where(denominator > 0, denominator, 1)


def follow(links):
    return over(links, links.sum(axis=1, keepdims=True)).T


def dense_pagerank(links, alpha=0.85, teleport=None):
    teleport = 1.0 * links.any(axis=1) if teleport is None else teleport
    return unit(np.linalg.solve(np.eye(len(links)) - follow(links) * alpha, teleport))


def dense_values(graph, kind):
    links = matrix(graph)
    cross = links * np.where(graph.hosts[:, None] == graph.hosts, 0.2, 1)
    if kind == "host-rank":
        return cross * np.cbrt(dense_pagerank(dense_merged(graph, graph.hosts)))[graph.hosts]
    if kind == "back-distance":
        lengths = np.array(igraph.Graph.Adjacency(links.tolist()).distances())
        return links * np.sqrt(np.minimum(lengths.T, 30))
    return cross if kind == "cross-host" else links


def dense_merged(graph, groups, by="links"):
    members = np.eye(groups.max() + 1)[groups]
    to_urls = members.T @ matrix(graph)
    between = (to_urls if by == "links" else to_urls > 0) @ members
    return between * (1 - np.eye(len(between)))


def iterated(to_authorities, to_hubs, jump=0.0):
    size = len(to_hubs)
    hub = np.full(size, 1 / size)
    for _ in range(4000):
        authority = jump / size + (1 - jump) * unit(to_authorities @ hub)
        hub = jump / size + (1 - jump) * unit(to_hubs @ authority)
    return authority, hub


def dense_hubs(values, method):
    if method == "salsa":
        walk, links = follow(values), values > 0
        return iterated(walk, over(links.sum(axis=1)[:, None] * walk.T, links.sum(axis=0)))
    scaled = over(values, values.max(axis=1, keepdims=True))
    return iterated(scaled.T, scaled, 0.2 * (method == "stable-hits"))


def distance(a, b):
    return np.abs(a - b).sum()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("links", LINKS)
def test_link_values_and_the_adaptive_jump_match_their_definitions(seed, links):
    graph = web(seed)
    values = dense_values(graph, links)
    assert distance(ranked(graph, links=links).scores, dense_pagerank(values)) < 1e-8
    quality = over(values.sum(axis=1), (values > 0).sum(axis=1)) / values[values > 0].min()
    adaptive = dense_pagerank(values, 0.9 - over(0.1, quality))
    assert distance(ranked(graph, links=links, adaptive_jump=True).scores, adaptive) < 1e-8


@pytest.mark.parametrize("seed", SEEDS[:2])
@pytest.mark.parametrize("links", LINKS)
@pytest.mark.parametrize("method", ["hits", "stable-hits", "salsa"])
def test_hub_methods_reach_the_limit_of_their_plain_iteration(seed, links, method):
    graph = web(seed)
    authorities, hub_scores = dense_hubs(dense_values(graph, links), method)
    found = ranked(graph, method=method, links=links)
    assert distance(found.scores, authorities) < 1e-7
    assert distance(found.hubs, hub_scores) < 1e-7


@pytest.mark.parametrize("method", ["hits", "stable-hits", "salsa"])
def test_parts_that_tie_keep_the_shares_that_a_uniform_start_gives_them(method):
    # Two stars of opposite direction have the same singular value; the lone link has less.
    graph = of_links((0, 1), (0, 2), (0, 3), (4, 7), (5, 7), (6, 7), (8, 9))
    authorities, hub_scores = dense_hubs(matrix(graph), method)
    found = ranked(graph, method=method)
    assert distance(found.scores, authorities) + distance(found.hubs, hub_scores) < 1e-7


def test_hits_separates_two_parts_whose_strengths_nearly_tie():
    stars = [(0, node) for node in range(2, 3002)] + [(1, node) for node in range(3002, 6001)]
    assert ranked(of_links(*stars), method="hits").hubs[:2] == pytest.approx([1, 0], abs=1e-8)


def test_hits_that_runs_out_of_steps_says_how_far_it_got(monkeypatch):
    monkeypatch.setattr(hubs, "MAX_STEPS", 40)
    path = [(node, node + step) for node in range(400) for step in (1, 2)]
    with pytest.raises(NotConverged, match=r"still move by \d\.\de-\d+"):
        ranked(of_links(*path), method="hits")


@pytest.mark.parametrize("seed", SEEDS)
def test_networkx_agrees_on_hits_and_on_textbook_personalised_and_weighted_pagerank(seed):
    graph = web(seed)
    theirs = as_networkx(graph)
    hub_scores, authorities = nx.hits(theirs, tol=1e-13)
    assert distance(ranked(graph, method="hits").scores, by_node(authorities)) < 1e-7
    assert distance(ranked(graph, method="hits").hubs, by_node(hub_scores)) < 1e-7

    weighted = as_networkx(graph, link_values(unlabelled(graph), "cross-host"))
    textbook = by_node(nx.pagerank(weighted, tol=1e-14, max_iter=1000))
    assert distance(ranked(graph, dangling="uniform", links="cross-host").scores, textbook) < 1e-8

    seeds = np.bincount([1, 2, 2], minlength=graph.size).astype(float)
    trust = by_node(nx.pagerank(theirs, personalization={1: 1, 2: 2}, tol=1e-14, max_iter=1000))
    assert distance(ranked(graph, teleport="seeds", seeds=seeds).scores, trust) < 1e-8
    rank = dense_pagerank(matrix(graph))
    mass = ranked(graph, method="spam-mass", seeds=seeds).scores
    assert mass == pytest.approx(np.where(rank > 1e-15, 1 - over(trust, rank), 0), abs=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_igraph_agrees_on_in_degree_and_on_host_rank(seed):
    graph = web(seed)
    theirs = igraph.Graph.Adjacency(matrix(graph).tolist())
    assert ranked(graph, method="indegree").scores == pytest.approx(
        unit(np.array(theirs.indegree()))
    )
    theirs.es["weight"] = 1
    theirs.contract_vertices(graph.hosts.tolist())
    host_rank = theirs.simplify(combine_edges="sum").pagerank(weights="weight")
    found = ranked(graph, level="host", dangling="uniform")
    assert distance(found.scores, host_rank) < 1e-8


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("by", ["links", "targets"])
def test_directories_rank_as_the_merged_weighted_graph(seed, by):
    graph = web(seed)
    found = ranked(graph, level="dir", group_weight=by)
    expected = dense_pagerank(dense_merged(graph, graph.directories, by))
    assert distance(found.scores, expected) < 1e-8


@pytest.mark.parametrize(("by", "share"), [("links", 2 / 5), ("targets", 1 / 4)])
def test_a_groups_dead_share_counts_the_links_inside_it(by, share):
    graph = of_links(
        (0, 1), (1, 0), (0, 2), (1, 2), (0, 3), hosts=[0, 0, 0, 1], penalty=[0, 0, 1, 0]
    )
    merged = merge(Problem(Recipe(group_weight=by), graph, np.ones(4, dtype=bool)), graph.hosts)
    assert merged.dead_share == pytest.approx([share, 0])
    assert (merged.graph.indices.tolist(), merged.values.tolist()) == ([1], [1])


def test_a_groups_rank_is_spread_by_shares_or_else_equally_over_the_nodes_present():
    present = np.array([True, True, True, True, False])
    shares = np.array([1.0, 3, 0, 0, 0])
    scores = spread(np.array([0.8, 0.2]), np.array([0, 0, 1, 1, 1]), shares, present)
    assert scores == pytest.approx([0.2, 0.6, 0.1, 0.1, 0])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("links", ["plain", "cross-host"])
def test_pruning_removes_dead_ends_repeatedly_and_restores_them_in_reverse(seed, links):
    graph = web(seed, links=110)
    values = dense_values(graph, links)
    left, removed = np.ones(graph.size, dtype=bool), []
    while ends := np.flatnonzero(left & ~values[:, left].any(axis=1)).tolist():
        left[ends] = False
        removed += ends
    expected = dense_pagerank(values * left * left[:, None])
    for node in reversed(removed):
        expected[node] = 0.85 * follow(values)[node] @ expected
    found = ranked(graph, dangling="prune", links=links)
    assert distance(found.scores, unit(expected)) <= found.error_bound + 1e-14 < 1.1e-8


def test_pruning_a_graph_without_cycles_is_refused():
    with pytest.raises(RankError, match="no cycle"):
        ranked(of_links((0, 1), (1, 2)), dangling="prune")


def walk_matrix(graph):
    teleport = unit(1.0 * graph.crawled)
    return follow(matrix(graph)) + np.outer(teleport, ~graph.crawled), teleport


@pytest.mark.parametrize("seed", SEEDS)
def test_finite_damping_functions_are_the_sums_that_define_them(seed):
    graph = web(seed)
    step, teleport = walk_matrix(graph)
    positions = np.array([np.linalg.matrix_power(step, t) @ teleport for t in range(200)])
    linear = [2 * (7 - t) / 56 for t in range(7)] @ positions[:7]
    assert distance(ranked(graph, damping="linear", length=7).scores, linear) < 1e-14
    exponential = ranked(graph, damping="custom", weights=0.85 ** np.arange(200)).scores
    assert distance(exponential, dense_pagerank(matrix(graph))) < 1e-12


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
def test_total_rank_is_within_its_bound_of_pagerank_averaged_over_alpha(seed, tolerance):
    graph = web(seed, links=90)
    points, weights = np.polynomial.legendre.leggauss(300)
    mean = sum(
        weight / 2 * dense_pagerank(matrix(graph), (point + 1) / 2)
        for point, weight in zip(points, weights, strict=True)
    )
    found = ranked(graph, damping="total", tolerance=tolerance)
    assert distance(found.scores, mean) <= found.error_bound + 1e-11 <= tolerance + 1e-11


@pytest.mark.parametrize("exponent", [1.05, 2.0])
@pytest.mark.parametrize("ring", [2, 13, 101])
def test_hyper_rank_sums_the_whole_tail_of_a_walk_that_never_settles(ring, exponent):
    graph = of_links(*[(node, (node + 1) % ring) for node in range(ring)])
    seeds = np.eye(ring)[0]
    found = ranked(graph, damping="hyper", exponent=exponent, teleport="seeds", seeds=seeds)
    expected = zeta(exponent, np.arange(1, ring + 1) / ring) / ring**exponent / zeta(exponent)
    assert distance(found.scores, expected) < 1e-12


def test_a_tail_that_cannot_be_bounded_in_time_is_an_error_with_the_bound_reached(monkeypatch):
    monkeypatch.setattr(damping, "MAX_WORK", 0)
    monkeypatch.setattr(damping, "MAX_STEPS", 100)
    path = [(node, node + 1) for node in range(300)] + [(node + 1, node) for node in range(300)]
    with pytest.raises(NotConverged, match="only known to be below"):
        ranked(of_links(*path), damping="hyper", exponent=1.2)


def test_parameters_match_as_in_the_paper_on_damping_functions():
    # Baeza-Yates, Boldi and Castillo, sections 3.3 and 5.
    sizes = [50_000_000, 10**6, 10**5]
    assert [round(damping.alpha_for_size(size), 2) for size in sizes] == [0.81, 0.76, 0.72]
    for alpha in (0.7, 0.8, 0.9):
        misses = {L: abs(damping.linear(L)[:6].sum() - (1 - alpha**6)) for L in range(5, 60)}
        assert damping.matching_length(alpha) == min(misses, key=misses.get)
        exponent = damping.matching_exponent(alpha)
        head = (np.arange(1, 7) ** -exponent).sum() / zeta(exponent)
        assert head == pytest.approx(1 - alpha**6)


@pytest.mark.parametrize("small", [0, values_module.MAX_SCIPY_WORK])
def test_back_distances_are_exact_with_and_without_the_kernel(monkeypatch, small):
    monkeypatch.setattr(values_module, "MAX_SCIPY_WORK", small)
    sparse = web(0, size=400, links=520)
    rings = [(400 + n, 400 + (n + 1) % 30) for n in range(30)]
    rings += [(430 + n, 430 + (n + 1) % 45) for n in range(45)]
    graph = of_links(*zip(sparse.sources(), sparse.indices, strict=True), *rings)
    reports = []
    found = values_module.back_distances(graph, lambda done, total: reports.append(done / total))
    expected = dense_values(graph, "back-distance")[graph.sources(), graph.indices] ** 2
    assert found == pytest.approx(expected)
    assert {29, 30} < set(found.tolist())
    assert reports == ([] if small else [1])


def test_a_host_that_no_other_is_linked_with_still_has_values_on_its_links():
    graph = of_links(
        (0, 1), (1, 0), (2, 3), (3, 2), (3, 3), hosts=[0, 1, 2, 2], keep_self_links=True
    )
    for links in ("host-rank", "back-distance"):
        assert ranked(graph, links=links, adaptive_jump=True).scores.min() > 0.1


def menu_site():
    """Ten pages link to the next, to a menu page (10) and to a dead footer link (11)."""
    links = [(page, target) for page in range(10) for target in ((page + 1) % 10, 10, 11)]
    return [*links, (10, 0), (12, 10), (12, 0)]


def test_content_discounts_a_link_only_on_the_host_or_directory_that_repeats_it():
    for groups in ("hosts", "directories"):
        columns = {"hosts": np.arange(13), groups: np.arange(13) // 12}
        graph = of_links(*menu_site(), **columns)
        values = matrix(graph, content_values(unlabelled(graph)))
        assert values[3, [4, 10, 11]].tolist() == [1, TEMPLATE_LINK, TEMPLATE_LINK]
        assert values[12, 10] == 1


def test_content_keeps_menus_from_the_top_and_a_dead_footer_link_from_penalising_every_page():
    graph = of_links(*menu_site(), penalty=np.arange(13) == 11)
    assert ranked(graph).scores[10] > 2 * ranked(graph).scores[5]
    assert ranked(graph, links="content").scores[10] < ranked(graph, links="content").scores[5]
    share = problem_of(unlabelled(graph), Recipe(links="content"), None).dead_share[5]
    assert share == pytest.approx(TEMPLATE_LINK / (1 + 2 * TEMPLATE_LINK))


EVERY_KIND = [
    *({"method": method} for method in ["hits", "stable-hits", "salsa", "indegree"]),
    *({"links": links, "adaptive_jump": True} for links in [*LINKS, "content"]),
    *({"damping": kind} for kind in ["linear", "total", "hyper"]),
    {"dangling": "uniform", "alpha": "auto"},
    {"teleport": "balanced", "penalty": "bhits"},
]


@pytest.mark.parametrize("options", [*EVERY_KIND, {"dangling": "prune"}], ids=str)
def test_absent_nodes_score_nothing_and_change_no_other_score(options):
    graph = web(1)
    padded = graph_from(
        graph.sources(),
        graph.indices,
        graph.size + 9,
        **{
            name: np.pad(getattr(graph, name), (0, 9))
            for name in ("penalty", "hosts", "directories")
        },
    )
    found = ranked(padded, present=np.arange(padded.size) < graph.size, **options).scores
    assert distance(found, np.pad(ranked(graph, **options).scores, (0, 9))) < 1e-7
    assert not found[graph.size :].any()


@pytest.mark.parametrize("options", EVERY_KIND, ids=str)
def test_without_any_link_all_nodes_are_equal(options):
    found = ranked(graph_from([], [], 3), present=np.array([True, False, True]), **options)
    assert found.scores == pytest.approx([0.5, 0, 0.5])
    assert len(ranked(graph_from([], [], 0), **options).scores) == 0


def test_a_blend_is_the_weighted_mean_and_has_a_bound_only_if_all_parts_do():
    site = labelled("abcd", [0, 0, 1, 2, 2], [1, 2, 0, 0, 3], dead=[3])
    rankings = {
        "rough": NamedRanking(tolerance=0.1),
        "exact": NamedRanking(method="indegree"),
        "hits": NamedRanking(method="hits"),
        "bounded": NamedRanking(blend={"rough": 1, "exact": 3}),
        "unbounded": NamedRanking(blend={"rough": 1, "hits": 3}),
    }
    rough, exact, _, bounded, unbounded = (publishable(site, name, rankings) for name in rankings)
    assert bounded.scores == pytest.approx((rough.scores + 3 * exact.scores) / 4)
    assert bounded.unpenalised == pytest.approx((rough.unpenalised + 3 * exact.scores) / 4)
    assert bounded.error_bound == rough.error_bound / 4 > 0
    assert unbounded.error_bound is None


def test_a_neighbourhood_has_the_results_their_targets_and_a_capped_number_of_backlinks():
    graph = of_links((0, 1), (1, 2), *[(fan, 0) for fan in range(3, 503)])
    around, inside = hubs.neighbourhood(graph, [0])
    assert inside[:3].tolist() == [True, True, False]
    assert (inside.sum(), len(around.indices)) == (12, 11)


def test_measured_damping_falls_as_texts_drift_apart_along_links():
    # On this ring, pages k links apart share 4 - k of their 4 words.
    graph = of_links(*[(node, (node + 1) % 200) for node in range(200)])

    def texts(nodes):
        return {node: " ".join(f"w{(node + k) % 200}" for k in range(4)) for node in nodes}

    assert measured_damping(graph, texts) == pytest.approx(damping.linear(4), abs=0.01)
    with pytest.raises(RankError, match="cannot be measured"):
        measured_damping(graph, lambda nodes: {})
