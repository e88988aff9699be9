import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontrank.ranker.graph.live import LiveGraph
from frontrank.ranker.solvers.incremental import COVERAGE_PRECISION, Coverage
from tests.support.dense import dense_pagerank
from tests.support.solvers import on_both_paths, solving_with

SIZE = 12
nodes = st.integers(0, SIZE - 1)


def blank(size):
    live = LiveGraph()
    live.add_nodes(np.zeros(size, dtype=int), np.zeros(size))
    return live


@on_both_paths
@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(
    st.lists(st.lists(nodes, max_size=4), min_size=SIZE, max_size=SIZE),
    st.sets(nodes, min_size=1, max_size=3),
    st.sets(nodes, max_size=3),
    st.permutations(range(SIZE)),
    st.sampled_from([0.5, 0.85, 0.95]),
)
def test_the_bound_never_exceeds_the_true_coverage(path, web, seeds, outside, order, alpha):
    in_scope = ~np.isin(range(SIZE), list(outside - seeds))
    known, fetched = np.isin(range(SIZE), list(seeds)), np.zeros(SIZE, dtype=bool)
    links = np.zeros((SIZE, SIZE))
    for page in np.flatnonzero(in_scope):
        links[page, [target for target in web[page] if target != page]] = 1
    truth = dense_pagerank(links, fetched, known.astype(float), alpha=alpha)
    live = blank(SIZE)
    follower = Coverage(live, alpha=alpha)
    with solving_with(path):
        while (pending := known & in_scope & ~fetched).any():
            true_coverage = truth[fetched].sum() / truth[in_scope].sum()
            assert follower.update(list(seeds), fetched, pending) <= true_coverage + 1e-12
            page = next(page for page in order if pending[page])
            live.set_links([page], [len(web[page])], web[page])
            fetched[page] = known[web[page]] = True
        assert follower.update(list(seeds), fetched, pending) == 1


def test_the_bound_is_tight_on_a_chain():
    # Three pages of an endless chain hold 1 - α³ of its rank.
    live = blank(4)
    live.set_links([0, 1, 2], [1, 1, 1], [1, 2, 3])
    fetched = np.array([True, True, True, False])
    assert Coverage(live).update([0], fetched, ~fetched) == pytest.approx(
        1 - 0.85**3, abs=COVERAGE_PRECISION
    )


def test_a_seed_that_redirects_counts_as_its_target():
    live = blank(3)
    live.set_status([0], [1], [False])
    live.set_links([1], [1], [2])
    fetched = np.array([True, True, False])
    assert Coverage(live).update([0], fetched, ~fetched) == pytest.approx(
        0.15, abs=COVERAGE_PRECISION
    )


def test_nothing_is_covered_without_entry_points():
    live, fetched = blank(2), np.array([True, False])
    assert Coverage(live).update([], fetched, ~fetched) == 0
