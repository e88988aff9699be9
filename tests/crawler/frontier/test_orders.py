"""The orders of the queue, and the pace that keeps a young crawl behind its priorities."""

import numpy as np
import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.frontier.orders import host_weights, order_of
from frontrank.crawler.frontier.pace import Pace


def settings(**crawl):
    return Settings.model_validate({"crawl": crawl})


@pytest.mark.parametrize(
    ("name", "by_a_page", "by_a_redirect"),
    [("rank", 0.85 * 0.5 / 4, 0.4), ("opic", 0.1, 0.4), ("indegree", 1, 1), ("bfs", 0, 0)],
)
def test_what_a_fetched_url_passes_on(name, by_a_page, by_a_redirect):
    order = order_of(settings(order=name))
    assert order.passed_on(0.4, 4, is_redirect=False, teleport=0.1) == pytest.approx(by_a_page)
    assert order.passed_on(0.4, 1, is_redirect=True, teleport=0.1) == by_a_redirect


def test_opic_hands_cash_on_in_the_order_of_the_visits():
    order = order_of(settings(order="opic"))
    order.found(np.array([True, False, False, False]))
    order.visited(np.array([0, 1, 2]), [np.array([1, 2]), np.array([2, 3]), np.array([], int)])
    assert order.scores(None).by_id.tolist() == [0, 0, 0.75, 0.25]


def test_a_host_a_thousand_times_smaller_has_a_tenth_of_the_weight_once_it_is_explored():
    weights = host_weights(np.array([500.0, 1, 0]), np.array([1500.0, 1, 1]))
    assert weights == pytest.approx([1, 0.1, 1])


def test_a_crawl_with_a_budget_waits_until_its_answers_are_ranked():
    pace = Pace(settings(max_pages=100))
    pace.stored(seq=5, first_visits=1)
    assert pace.allows(unstored=0, now=0)
    assert not pace.allows(unstored=1, now=0)
    pace.stored(seq=6, first_visits=2)
    pace.ranked(seq=5, visited=1)
    assert not pace.allows(unstored=0, now=1)
    assert pace.is_holding
    pace.ranked(seq=6, visited=3)
    assert pace.allows(unstored=0, now=1)
    assert not pace.is_holding


@pytest.mark.parametrize(
    ("crawl", "visited", "lead"), [({"max_pages": 9}, 5000, 500), ({}, 0, 50), ({}, 5000, 5000)]
)
def test_the_lead_grows_with_the_crawl(crawl, visited, lead):
    pace = Pace(settings(**crawl))
    pace.ranked(seq=1, visited=visited)
    assert (pace.allows(lead - 1, now=0), pace.allows(lead, now=0)) == (True, False)


def test_a_dead_ranker_is_waited_for_only_so_long_and_time_not_spent_waiting_does_not_count():
    pace = Pace(settings(max_pages=100))
    assert not pace.allows(unstored=2, now=0)
    assert pace.allows(unstored=0, now=10)
    assert not pace.allows(unstored=2, now=1000)
    assert not pace.allows(unstored=2, now=1004)
    assert pace.allows(unstored=2, now=1005)
    assert pace.allows(unstored=10_000, now=1006)


def test_breadth_first_never_waits():
    assert Pace(settings(max_pages=100, order="bfs")).allows(unstored=10_000, now=0)
