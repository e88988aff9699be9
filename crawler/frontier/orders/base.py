"""What an order of the queue must say.

An order has two halves. The ranker scores every known URL now and then, and in between the engine
lets each fetched page pass some of its score on to its links.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ids = NDArray[np.int32]


class Scores(NamedTuple):
    by_id: Floats
    host_share: Floats = np.zeros(0)  # The teleport share that one more page of a host would get.


class KnownGraph(Protocol):
    """The crawl so far, as the ranker has it."""

    @property
    def size(self) -> int: ...

    def in_degrees(self) -> Floats: ...

    def frontier_rank(self) -> Scores:
        """By the `[priority]` settings."""

    def host_sizes(self) -> tuple[Floats, Floats]:
        """For each host, its pages with links and its queued URLs."""

    @property
    def hosts(self) -> Ids:
        """Each URL's."""

    @property
    def is_balanced(self) -> bool:
        """Whether `frontier_rank` gives every host the same teleport."""


class Order(ABC):
    follows_ranker = True  # Whether the engine must take up the ranker's scores.

    def first_score(self, id: int) -> float:
        """For the engine: a URL's score when it is found."""
        return 0.0

    @abstractmethod
    def passed_on(self, score: float, links: int, *, is_redirect: bool, teleport: float) -> float:
        """For the engine: what a page with this score adds to that of each of its links."""

    @abstractmethod
    def scores(self, graph: KnownGraph) -> Scores:
        """For the ranker: every URL's score."""

    def found(self, is_entry_point: NDArray[np.bool_]) -> None:  # noqa: B027
        """For the ranker: these URLs got the next ids."""

    def visited(self, pages: Ids, links: Iterable[Ids]) -> None:  # noqa: B027
        """For the ranker: these pages, in the order of their visits, lead to these URLs."""


def teleport_of(host_id: int, host_share: Sequence[float]) -> float:
    """A host that the ranker has not yet seen gets the largest share."""
    return host_share[host_id] if host_id < len(host_share) else max(host_share, default=0.0)
