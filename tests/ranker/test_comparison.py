import numpy as np
import pytest
from scipy import stats

from frontrank.ranker.methods import comparison


@pytest.fixture
def sides():
    draw = np.random.default_rng(1)
    a = draw.integers(0, 40, 200).astype(float)
    return a, a + draw.integers(0, 30, 200)


def test_correlations_with_ties_agree_with_scipy(sides):
    assert comparison.kendall_tau(*sides) == pytest.approx(stats.kendalltau(*sides).statistic)
    assert comparison.spearman_rho(*sides) == pytest.approx(stats.spearmanr(*sides).statistic)


def test_a_side_without_an_order_has_no_correlation():
    flat = np.array([0.1 + 0.2, 0.3, 0.3])
    assert comparison.kendall_tau(flat, np.arange(3.0)) is None
    assert comparison.spearman_rho(np.ones(1), np.ones(1)) is None


@pytest.mark.parametrize("k", [1, 10, 200, 999])
def test_intersection_metric_follows_its_definition(sides, k):
    a, b = (np.argsort(-side, kind="stable") for side in sides)
    terms = [len(set(a[:i]) ^ set(b[:i])) / (2 * i) for i in range(1, min(k, 200) + 1)]
    assert comparison.top_agreement(*sides, k) == (
        pytest.approx(np.mean(terms)),
        len(set(a[:k]) & set(b[:k])),
    )


def test_a_collection_that_falls_has_positive_adiff_and_hdiff():
    before = comparison.places(np.array([5.0, 4, 3, 2, 1]))
    after = comparison.places(np.array([1.0, 4, 5, 3, 2]))
    assert comparison.shift(before, after, np.array([0, 1])) == (2, 1)
    risers, fallers = comparison.movers(before, after, 2)
    assert (risers.tolist(), fallers.tolist()) == ([2, 3], [0])
