"""What a fetched page passes on, and the pace that keeps a young crawl behind its priorities."""

import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.frontier.pace import Pace, passed_on


def settings(**crawl):
    return Settings.model_validate({"crawl": crawl})


@pytest.mark.parametrize(
    ("name", "by_a_page", "by_a_redirect"),
    [("rank", 0.85 * 0.5 / 4, 0.4), ("opic", 0.1, 0.4), ("indegree", 1, 1), ("bfs", 0, 0)],
)
def test_what_a_fetched_url_passes_on(name, by_a_page, by_a_redirect):
    order = settings(order=name)
    assert passed_on(order, 0.4, 4, is_redirect=False, teleport=0.1) == pytest.approx(by_a_page)
    assert passed_on(order, 0.4, 1, is_redirect=True, teleport=0.1) == by_a_redirect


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
