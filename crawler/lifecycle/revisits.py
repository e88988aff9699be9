"""When to look at a page again, from its rank and from how often it has been seen to change.

A page that changes λ times a second and is visited every I seconds is stale for about λI/2 of
the time. For a given number of visits, the sum of that over all pages, each weighted by its rank
w, is least when I is proportional to 1/√(wλ).
"""

import math
from typing import NamedTuple

from config.crawl import RecrawlSettings

_FADING = 0.95  # So about the last twenty visits count.


class Habits(NamedTuple):
    """Of `checks` revisits over `watched` seconds, `changes` found the page changed."""

    checks: float = 0.0
    changes: float = 0.0
    watched: float = 0.0

    def after(self, seconds: float, *, changed: bool) -> "Habits":
        return Habits(
            _FADING * self.checks + 1,
            _FADING * self.changes + changed,
            _FADING * self.watched + max(seconds, 0.0),
        )


def change_rate(habits: Habits, settings: RecrawlSettings) -> float:
    """Changes a second. A visit sees at most one, so the share that saw none gives e^(-λI)."""
    # A page starts as if it had been watched for one interval, and had half changed.
    checks, watched = habits.checks + 1, habits.watched + settings.interval
    unchanged = (habits.checks - habits.changes + 0.5) / checks
    return -math.log(unchanged) * checks / watched


def revisit_interval(weight: float, habits: Habits, settings: RecrawlSettings) -> float:
    """`weight` is the page's rank over that of the average fetched page."""
    need = max(weight, 1e-9) * change_rate(habits, settings)
    interval = math.sqrt(settings.interval / need)
    return min(max(interval, settings.min_interval), settings.max_interval)


def chance_still_fresh(age: float, habits: Habits, settings: RecrawlSettings) -> float:
    return math.exp(-change_rate(habits, settings) * max(age, 0.0))
