import doctest
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import frontrank
from frontrank import api as _api
from tests.support.solvers import on_both_paths, solving_with

# Mining of Massive Datasets, figure 5.1.
MMDS = [tuple(link) for link in ["AB", "AC", "AD", "BA", "BD", "CA", "DB", "DC"]]


def test_a_list_of_edges_gives_the_textbooks_topic_sensitive_ranks():
    ranks = frontrank.rank(iter(MMDS), alpha=0.8, seeds=["B", "D"])
    assert ranks.top() == pytest.approx(
        {"A": 54 / 210, "B": 59 / 210, "C": 38 / 210, "D": 59 / 210}
    )
    assert ranks.error_bound <= 1e-8
    assert ranks.virtual_share == pytest.approx(0.2 / 1.2)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, sparse.dok_array])
def test_any_sparse_matrix_ranks_like_its_edges_whatever_its_entries(kind):
    rows, columns = np.array([["ABCD".index(end) for end in link] for link in MMDS]).T
    matrix = kind(sparse.coo_array((np.arange(1, 9), (rows, columns)), shape=(4, 4)))
    expected = frontrank.rank(MMDS, method="hits")
    assert frontrank.rank(matrix, method="hits").nodes == [0, 1, 2, 3]
    assert frontrank.rank(matrix, nodes="ABCD", method="hits").top() == pytest.approx(
        expected.top()
    )
    assert frontrank.rank(matrix, method="hits").hubs == pytest.approx(expected.hubs)


def test_statuses_make_links_count_as_dead():
    links = [(0, 1), (0, 2), (1, 0), (2, 0), (1, "gone"), (2, "busy")]
    scores = frontrank.rank(links, statuses={"gone": 404, "busy": 503}).top()
    assert scores[1] < 0.6 * scores[2]


def test_seeds_may_have_weights_and_nodes_may_have_no_links():
    ranks = frontrank.rank([], nodes=["a", "b", "c"], seeds={"a": 1, "b": 3})
    assert ranks.top() == pytest.approx({"b": 0.75, "a": 0.25, "c": 0})


@pytest.mark.parametrize(
    ("level", "names"),
    [
        ("host", ["a.corp.co.uk", "b.corp.co.uk:8080", "10.0.0.1:81", "wiki", "[::1]"]),
        ("domain", ["corp.co.uk", "10.0.0.1", "wiki", "[::1]"]),
        (
            "dir",
            [
                "http://a.corp.co.uk/",
                "https://a.corp.co.uk/x/find?",
                "http://b.corp.co.uk:8080/x/",
                "http://10.0.0.1:81/",
                "http://wiki/",
                "http://[::1]/",
            ],
        ),
    ],
)
def test_groups_are_named_by_host_domain_or_directory(level, names):
    urls = [
        "http://A.corp.co.uk:80",
        "https://me@a.corp.co.uk:443/x/find?q=a/b?c",
        "http://b.corp.co.uk:8080/x/y#z/w",
        "http://10.0.0.1:81/",
        "http://wiki/a",
        "http://[::1]/",
    ]
    assert frontrank.rank([(urls[0], url) for url in urls], level=level).nodes == names


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (MMDS, {"alfa": 0.5}, "Did you mean alpha"),
        (MMDS, {"alpha": 2}, "alpha is 2"),
        (MMDS, {"alpha": float("nan")}, "alpha"),
        (MMDS, {"tolerance": 0}, "tolerance"),
        (MMDS, {"penalty": "fine"}, "push-back"),
        (MMDS, {"penalty": "self-loop", "adaptive_jump": True, "gamma": 0.3}, "gamma below"),
        (sparse.csr_array(([1], [7], [0, 1, 1]), shape=(2, 2)), {}, "ids"),
        (MMDS, {"method": "hits", "penalty": "push-back"}, "hits has none"),
        (MMDS, {"seeds": ["Z"]}, "not in the graph"),
        (MMDS, {"seeds": {"A": -1}}, "no weight below 0"),
        (MMDS, {"method": "spam-mass"}, "needs seeds"),
        (MMDS, {"level": "host"}, "no node is a URL"),
        (MMDS, {"damping": "measured"}, "texts"),
        (MMDS, {"nodes": "AA"}, "twice"),
        (MMDS, {"statuses": {"A": "404"}}, "Give a number"),
        (["AB"], {}, "not a link"),
        (np.eye(3), {}, "not a link"),
        ("edges.csv", {}, "pairs"),
        (sparse.csr_array((2, 3)), {}, "square"),
        (sparse.csr_array((2, 2)), {"nodes": "ABC"}, "3 nodes for 2 rows"),
    ],
)
def test_every_mistake_is_the_one_public_error(graph, options, message):
    with pytest.raises(frontrank.RankError, match=message):
        frontrank.rank(graph, **options)


def test_the_documented_examples_run():
    guide = Path(__file__).parents[2] / "docs" / "ranking.md"
    for result in (doctest.testmod(_api), doctest.testfile(str(guide), module_relative=False)):
        assert (result.failed, result.attempted > 0) == (0, True)


def modules_after(code):
    script = f"{code}; import sys; print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    return {name.partition(".")[0] for name in output.split()}


def test_nothing_heavy_is_imported_before_it_is_needed():
    assert not modules_after("import frontrank") & {
        "config",
        "crawler",
        "ranker",
        "storage",
        "numpy",
    }
    assert not modules_after("import frontrank.ranker.methods.recipe") & {
        "numpy",
        "scipy",
        "numba",
    }
    slow = "{'scipy.special', 'scipy.linalg', 'scipy.sparse.csgraph'}"
    modules_after(
        f"import sys, frontrank.ranker.rankings.scores; assert not {slow} & set(sys.modules)"
    )
    small = "import frontrank; frontrank.rank([(1, 2), (2, 1)], links='back-distance')"
    assert "numba" not in modules_after(small)


def test_hyperbolic_damping_has_exponent_two_unless_an_alpha_is_to_be_matched():
    edges = [("a", "b"), ("b", "c"), ("c", "a"), ("a", "c"), ("d", "a")]
    usual, two, matched = (
        frontrank.rank(edges, damping="hyper", **more).top()
        for more in ({}, {"exponent": 2}, {"alpha": 0.85})
    )
    assert usual == two != matched


@on_both_paths
@pytest.mark.parametrize("keep_self_links", [False, True])
@pytest.mark.parametrize(
    ("entries", "columns", "row_starts"),
    [
        ([1, 1, 1, 1, 1], [0, 1, 2, 2, 0], [0, 3, 4, 5]),
        ([1, 1, 1, 1, 1], [2, 1, 0, 2, 0], [0, 3, 4, 5]),
        ([1, 1, 1, 1, 1, 1], [0, 1, 1, 2, 2, 0], [0, 4, 5, 6]),
        ([1, 1, 1, 0, 1, 1], [0, 1, 2, 0, 2, 0], [0, 3, 5, 6]),
    ],
    ids=["sorted", "unsorted", "repeated", "with a stored zero"],
)
def test_a_matrix_is_its_set_of_links_however_it_is_stored(
    path, keep_self_links, entries, columns, row_starts
):
    matrix = sparse.csr_array((entries, columns, row_starts), shape=(3, 3))
    links = [(0, 0), (0, 1), (0, 2), (1, 2), (2, 0)]
    options = {"keep_self_links": keep_self_links, "statuses": {1: 404}}
    with solving_with(path):
        found = frontrank.rank(matrix, **options)
    assert found.top() == pytest.approx(frontrank.rank(links, **options).top())
    assert matrix.indices.tolist() == columns
