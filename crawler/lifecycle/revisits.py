"""How often a page changes, and how often it should be visited.

A page that changes λ times a second and is visited every I seconds is stale for about λI/2 of
the time. For a given number of visits, the sum of that over all pages, each weighted by its rank
w, is least when I is proportional to 1/√(wλ).

λ is estimated with a gamma prior, whose mean is the rate of the page's host. Times in the prior
are multiples of `recrawl.interval`. The formulas take numbers, or arrays with one element a page.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from frontrank.config.crawl import RecrawlSettings

Numbers = Any  # A float, or an array of them.
TRIALS = 4  # Early revisits for a page that may list recent changes.
_PRIOR_CHANGES = 0.3  # The prior weighs as much as this many changes. Pages differ widely.
_UNKNOWN_HOST_INTERVALS = 2  # Between a page's changes, before any revisit to its host.
_QUIETEST_HOST_INTERVALS = 500
_OLDEST_DATE_INTERVALS = 365
_PAGE_FADING, _HOST_FADING = 0.95, 0.9995  # So about 20 and 2,000 visits count.


class ChangeHistory(NamedTuple):
    """`checks` revisits have found `changes` changes in `watched` seconds."""

    checks: Numbers = 0.0
    changes: Numbers = 0.0
    watched: Numbers = 0.0

    def after(self, seconds: float, *, changed: bool, of_host: bool = False) -> "ChangeHistory":
        """Add a visit that came `seconds` after the last one.

        A visit sees only the first change, which came halfway on average. What happened after
        that was not watched.
        """
        fading = _HOST_FADING if of_host else _PAGE_FADING
        watched = max(seconds, 0.0) / 2 if changed else max(seconds, 0.0)
        return ChangeHistory(
            fading * self.checks + 1,
            fading * self.changes + (1 if changed else 0),
            fading * self.watched + watched,
        )

    @property
    def changes_at_most_visits(self) -> bool:
        return bool(self.checks > 2 and self.changes > 0.7 * self.checks)


def unchanged_for(modified_at: float, now: float, settings: RecrawlSettings) -> float:
    """Return the seconds for which a date of last change lets us take a page as watched.

    So an old date lowers the page's rate, and a recent one does not raise it: many servers give
    every page the time of the request, or of the last build.
    """
    return min(max(now - modified_at, 0.0), _OLDEST_DATE_INTERVALS * settings.interval)


def host_rate(history: ChangeHistory, settings: RecrawlSettings) -> float:
    """Return how many times a second a host's average page changes."""
    rate = (history.changes + 1) / (history.watched + _UNKNOWN_HOST_INTERVALS * settings.interval)
    return float(max(rate, 1 / (_QUIETEST_HOST_INTERVALS * settings.interval)))


def change_rate(history: ChangeHistory, prior: Numbers, recall: Numbers = 0.0) -> Numbers:
    """Return how many times a second a page is expected to change without being announced.

    `prior` is its host's rate, and `recall` the share of the host's changes that hints announce.
    The page's own changes count in full, since it may be one of those that no source covers.
    """
    changes = history.changes + _PRIOR_CHANGES * (1 - recall)
    return changes / (history.watched + _PRIOR_CHANGES / prior)


def chance_changed(age: Numbers, rate: Numbers) -> Numbers:
    """Return the chance of a change within `age` seconds.

    This is 1 - exp(-λ·age), averaged over an exponentially distributed λ whose mean is `rate`.
    """
    expected = rate * np.maximum(age, 0.0)
    return expected / (1 + expected)


def revisit_interval(weight: Numbers, rate: Numbers, settings: RecrawlSettings) -> Numbers:
    """Return the seconds between visits for a page with `weight` times the average rank.

    The result may exceed `max_interval`, so that pages keep their order when a budget is short.
    """
    return np.maximum(np.sqrt(settings.interval / (weight * rate)), settings.min_interval)


def trial_interval(trials_left: Numbers, settings: RecrawlSettings) -> Numbers:
    """Return the longest wait for a page on trial: half an interval, and then doubling."""
    interval = np.maximum(
        settings.interval * 2.0 ** (TRIALS - 1 - trials_left), settings.min_interval
    )
    return np.where(trials_left > 0, interval, math.inf)


def usual_interval(settings: RecrawlSettings) -> float:
    """Return the seconds between visits for a page of which nothing is known."""
    interval = settings.interval * math.sqrt(_UNKNOWN_HOST_INTERVALS)
    return min(max(interval, settings.min_interval), settings.max_interval)
