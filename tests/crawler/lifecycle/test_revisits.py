import random

import pytest

from frontrank.config.crawl import RecrawlSettings
from frontrank.crawler.lifecycle.revisits import (
    ChangeHistory,
    change_rate,
    host_rate,
    revisit_interval,
)

DAY = 86400
SETTINGS = RecrawlSettings()


@pytest.mark.parametrize("changes_a_day", [0.1, 0.5, 1.5])
def test_the_rate_of_change_is_estimated_from_visits_that_see_at_most_one(changes_a_day):
    draw, history, estimates = random.Random(0), ChangeHistory(), []
    for _ in range(4000):
        history = history.after(DAY, changed=draw.expovariate(changes_a_day) < 1)
        estimates.append(change_rate(history, prior=0.5 / DAY) * DAY)
    assert sum(estimates) / len(estimates) == pytest.approx(changes_a_day, rel=0.2)


def test_a_hosts_rate_is_learnt_from_all_its_pages():
    draw, pooled = random.Random(0), ChangeHistory()
    for _ in range(3000):
        pooled = pooled.after(10 * DAY, changed=draw.expovariate(0.007) < 10, of_host=True)
    assert host_rate(pooled, SETTINGS) * DAY == pytest.approx(0.007, rel=0.2)


def test_the_prior_scales_with_the_interval():
    quick = RecrawlSettings(interval=2, min_interval=1)
    assert host_rate(ChangeHistory(), quick) * 2 == pytest.approx(
        host_rate(ChangeHistory(), SETTINGS) * DAY
    )


def test_the_interval_falls_with_the_root_of_rank_down_to_the_shortest():
    assert revisit_interval(1, 1 / DAY, SETTINGS) == pytest.approx(DAY)
    assert revisit_interval(4, 1 / DAY, SETTINGS) == pytest.approx(DAY / 2)
    assert revisit_interval(1e9, 1 / DAY, SETTINGS) == SETTINGS.min_interval
