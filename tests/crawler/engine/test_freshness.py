import random

import pytest

from benchmarks.freshness import simulate
from frontrank.config.crawl import RecrawlSettings
from frontrank.crawler.lifecycle.revisits import ChangeHistory, change_rate, revisit_interval

DAY = 86400
SETTINGS = RecrawlSettings()


async def test_the_scheduler_keeps_more_rank_fresh_than_round_robin_on_the_same_budget():
    freshness = await simulate(pages=120, days=30, budget=0.3, seed=1)
    assert freshness.scheduler > freshness.round_robin + 0.02


@pytest.mark.parametrize("changes_a_day", [0.2, 1, 2])
def test_the_rate_of_change_is_estimated_from_visits_that_see_at_most_one(changes_a_day):
    draw, habits, estimates = random.Random(0), ChangeHistory(), []
    for _ in range(2000):
        habits = habits.after(DAY, changed=draw.expovariate(changes_a_day) < 1)
        estimates.append(change_rate(habits, SETTINGS) * DAY)
    assert sum(estimates) / len(estimates) == pytest.approx(changes_a_day, rel=0.2)


def test_the_interval_falls_with_the_root_of_rank_and_stays_within_its_limits():
    usual = revisit_interval(1, ChangeHistory(), SETTINGS)
    assert revisit_interval(4, ChangeHistory(), SETTINGS) == pytest.approx(usual / 2)
    assert revisit_interval(1e9, ChangeHistory(), SETTINGS) == SETTINGS.min_interval
    assert revisit_interval(0, ChangeHistory(), SETTINGS) == SETTINGS.max_interval
