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
        """Return the frontier-aware PageRank, by the `[priority]` settings."""

    def host_sizes(self) -> tuple[Floats, Floats]:
        """Return each host's number of pages with links, and of queued URLs."""

    @property
    def hosts(self) -> Ids:
        """The host id of each URL."""

    @property
    def is_balanced(self) -> bool:
        """Whether `frontier_rank` gives every host the same teleport."""


class Order(ABC):
    follows_ranker = True  # Whether the engine must take up the ranker's scores.

    def first_score(self, id: int) -> float:
        """Return a URL's score when the engine finds it."""
        return 0.0

    @abstractmethod
    def passed_on(self, score: float, links: int, *, is_redirect: bool, teleport: float) -> float:
        """Return what the engine adds to each link of a page with this score."""

    @abstractmethod
    def scores(self, graph: KnownGraph) -> Scores:
        """Return every URL's score, for the ranker to publish."""

    def found(self, is_entry_point: NDArray[np.bool_]) -> None:  # noqa: B027
        """Note, in the ranker, that these URLs got the next ids."""

    def visited(self, pages: Ids, links: Iterable[Ids]) -> None:  # noqa: B027
        """Note, in the ranker, the links of these pages, in the order of their visits."""


def teleport_of(host_id: int, host_share: Sequence[float]) -> float:
    """Return a host's teleport share, or the largest if the ranker has not seen the host yet."""
    return host_share[host_id] if host_id < len(host_share) else max(host_share, default=0.0)
