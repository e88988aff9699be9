"""Keeping the order of new URLs right between two of the ranker's publications.

Each fetched page passes some of its score on to its links at once.

A quick site can give hundreds of pages before the ranker has seen the first, and the order would
then depend on the machine. So new URLs wait while too many responses are unknown to the ranker.
The limit grows with the crawl, and soon the ranker is never that far behind.
"""

from collections import deque
from typing import NamedTuple

from frontrank.config.settings import Settings


class _Allowance(NamedTuple):
    least: int  # This many responses may always be unranked.
    share: float  # So may this share of the ranked ones. It must exceed the ranker's step.
    timeout: float  # Seconds of waiting in one run, after which the ranker is not waited for.


_CLOSE, _LOOSE, _FREE = _Allowance(2, 0.1, 15.0), _Allowance(50, 1.0, 2.0), _Allowance(0, 0.0, 0.0)


def passed_on(
    settings: Settings, score: float, links: int, *, is_redirect: bool, teleport: float
) -> float:
    """Return what a page with this score adds to the score of each of its links."""
    match settings.crawl.order:
        case "rank" if not is_redirect:  # One step of the random surfer. A redirect is no step.
            return settings.priority.alpha * (score + teleport) / max(links, 1)
        case "rank" | "opic":
            return score / max(links, 1)
        case "indegree":
            return 1.0
        case "bfs":
            return 0.0


def order_matters(settings: Settings) -> bool:
    """Return whether the order decides which pages are fetched, and not only when."""
    crawl = settings.crawl
    budgets = crawl.max_pages, crawl.max_time, crawl.until_coverage, settings.serve.requests_per_day
    return any(budgets) or bool(settings.priority.ranking)


class Pace:
    def __init__(self, settings: Settings) -> None:
        limits = _CLOSE if order_matters(settings) else _LOOSE
        self._limits = _FREE if settings.crawl.order == "bfs" else limits
        self._wait_left = self._limits.timeout
        self._held_since: float | None = None
        self._visited = 0
        self._batches: deque[tuple[int, int]] = deque()
        self._unranked = 0

    @property
    def is_holding(self) -> bool:
        """Whether new URLs wait for the ranker. If so, look for its priorities often."""
        return self._held_since is not None

    def stored(self, seq: int, first_visits: int) -> None:
        """Note that some first visits were stored at this reading of the store's clock."""
        if self._wait_left > 0 and first_visits:
            self._batches.append((seq, first_visits))
            self._unranked += first_visits

    def ranked(self, seq: int, visited: int) -> None:
        """Note that the queue has priorities as of this reading, based on `visited` URLs."""
        self._visited = visited
        while self._batches and self._batches[0][0] <= seq:
            self._unranked -= self._batches.popleft()[1]

    def allows(self, unstored: int, now: float) -> bool:
        """Return whether a new URL may be requested.

        `unstored` responses are on their way to the store. Open requests do not count, so a slow
        site is never held back.
        """
        if self._held_since is not None:
            self._wait_left -= now - self._held_since
        lead = max(self._limits.least, self._limits.share * self._visited)
        is_held = self._wait_left > 0 and self._unranked + unstored >= lead
        self._held_since = now if is_held else None
        return not is_held
