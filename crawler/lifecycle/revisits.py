"""When to look at a page again, from its rank and from how often it has been seen to change.

A page that changes λ times a second and is visited every I seconds is stale for about λI/2 of
the time. For a given number of visits, the sum of that over all pages, each weighted by its rank
w, is least when I is proportional to 1/√(wλ).

The formulas take numbers, or arrays with one element for each page.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from frontrank.config.crawl import RecrawlSettings

Numbers = Any  # A float, or an array of them.
_FADING = 0.95  # So about the last twenty visits count.


class ChangeHistory(NamedTuple):
    """Of `checks` revisits over `watched` seconds, `changes` found the page changed."""

    checks: Numbers = 0.0
    changes: Numbers = 0.0
    watched: Numbers = 0.0

    def after(self, seconds: float, *, changed: bool) -> "ChangeHistory":
        return ChangeHistory(
            _FADING * self.checks + 1,
            _FADING * self.changes + changed,
            _FADING * self.watched + max(seconds, 0.0),
        )


def change_rate(habits: ChangeHistory, settings: RecrawlSettings) -> Numbers:
    """Changes a second. A visit sees at most one, so the share that saw none gives e^(-λI)."""
    # A page starts as if it had been watched for one interval, and had half changed.
    checks, watched = habits.checks + 1, habits.watched + settings.interval
    unchanged = (habits.checks - habits.changes + 0.5) / checks
    return -np.log(unchanged) * checks / watched


def revisit_interval(weight: Numbers, habits: ChangeHistory, settings: RecrawlSettings) -> Numbers:
    """`weight` is the page's rank over that of the average fetched page."""
    need = np.maximum(weight, 1e-9) * change_rate(habits, settings)
    return np.clip(np.sqrt(settings.interval / need), settings.min_interval, settings.max_interval)


@lru_cache(maxsize=4)
def usual_interval(settings: RecrawlSettings) -> float:
    """For a page of average rank whose habits are not known."""
    return float(revisit_interval(1.0, ChangeHistory(), settings))


def chance_still_fresh(age: Numbers, habits: ChangeHistory, settings: RecrawlSettings) -> Numbers:
    return np.exp(-change_rate(habits, settings) * np.maximum(age, 0.0))


def urgency(now: float, visited_at: Numbers, due_at: Numbers, least: Numbers) -> Numbers:
    """The time since the last visit, over the time that was planned or at the `least`.

    When all are late, taking the most urgent first keeps the planned proportions. A broken URL is
    tried again soon, but is no more urgent than a page of the usual interval.
    """
    planned = np.where(visited_at > 0, np.maximum(due_at - visited_at, least), 0)
    return np.where(planned > 0, (now - visited_at) / np.maximum(planned, 1e-9), 2.0)
