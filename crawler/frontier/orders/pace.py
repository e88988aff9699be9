"""Keeping a young crawl from outrunning its priorities.

A quick site can give hundreds of pages before the ranker has seen the first, and the order would
then depend on the machine. So new URLs wait while too many answers are unknown to the ranker. What
is too many grows with the crawl, and soon the ranker is never that far behind.
"""

from collections import deque
from typing import NamedTuple

from frontrank.config.settings import Settings
from frontrank.crawler.frontier.orders import order_of


class _Limits(NamedTuple):
    least: int  # Answers that may always be unranked,
    share: float  # or this share of the ranked ones, which must be above the ranker's own step.
    patience: float  # Seconds of waiting in one run, after which a dead or slow ranker is left.


_CLOSE, _LOOSE, _FREE = _Limits(2, 0.1, 15.0), _Limits(50, 1.0, 2.0), _Limits(0, 0.0, 0.0)


def order_matters(settings: Settings) -> bool:
    """The order decides what a crawl with a budget gets. Without one, it only decides when."""
    crawl = settings.crawl
    budgets = crawl.max_pages, crawl.max_time, crawl.until_coverage, settings.serve.requests_per_day
    return any(budgets) or bool(settings.priority.ranking)


class Pace:
    def __init__(self, settings: Settings) -> None:
        limits = _CLOSE if order_matters(settings) else _LOOSE
        self._limits = limits if order_of(settings).follows_ranker else _FREE
        self._patience = self._limits.patience
        self._held_since: float | None = None
        self._visited = 0
        self._batches: deque[tuple[int, int]] = deque()
        self._unranked = 0

    @property
    def is_holding(self) -> bool:
        """If so, look for new priorities every few milliseconds."""
        return self._held_since is not None

    def stored(self, seq: int, first_visits: int) -> None:
        """So many URLs had their first answer stored, at this reading of the store's clock."""
        if self._patience > 0 and first_visits:
            self._batches.append((seq, first_visits))
            self._unranked += first_visits

    def ranked(self, seq: int, visited: int) -> None:
        """The queue has taken up priorities as of this reading, when so many URLs were visited."""
        self._visited = visited
        while self._batches and self._batches[0][0] <= seq:
            self._unranked -= self._batches.popleft()[1]

    def allows(self, unstored: int, now: float) -> bool:
        """Whether a new URL may be requested. `unstored` answers are on their way to the store.

        Open requests do not count, so a slow site is never held back.
        """
        if self._held_since is not None:
            self._patience -= now - self._held_since
        lead = max(self._limits.least, self._limits.share * self._visited)
        is_held = self._patience > 0 and self._unranked + unstored >= lead
        self._held_since = now if is_held else None
        return not is_held
