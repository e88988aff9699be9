"""The orders in which new URLs can be fetched. Nothing here does I/O.

An order has two halves. The ranker scores every known URL now and then, and in between the engine
lets each fetched page pass some of its score on to its links.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from frontrank.config.settings import Settings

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


class ByRank(Order):
    """The URL with the highest frontier-aware PageRank goes first, weighted by its host's size."""

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha

    def passed_on(self, score: float, links: int, *, is_redirect: bool, teleport: float) -> float:
        """Take one step of the random surfer. A redirect is no step, so it passes on all."""
        return (score if is_redirect else self._alpha * (score + teleport)) / max(links, 1)

    def scores(self, graph: KnownGraph) -> Scores:
        ranks = graph.frontier_rank()
        if not (graph.is_balanced and len(ranks.host_share)):
            return ranks
        weights = host_weights(*graph.host_sizes())
        np.multiply(ranks.by_id, weights[graph.hosts], out=ranks.by_id)
        return Scores(ranks.by_id, ranks.host_share * weights)


class Opic(Order):
    """OPIC (Abiteboul, Preda and Cobena 2003): the URL that holds the most cash goes first.

    Each entry point starts with one unit. A page that is fetched hands all it has to its links.
    """

    def __init__(self) -> None:
        self._cash: Floats = np.zeros(0)

    def passed_on(self, score: float, links: int, *, is_redirect: bool, teleport: float) -> float:
        return score / max(links, 1)

    def scores(self, graph: KnownGraph) -> Scores:
        return Scores(self._cash)

    def found(self, is_entry_point: NDArray[np.bool_]) -> None:
        self._cash = np.concatenate([self._cash, is_entry_point])

    def visited(self, pages: Ids, links: Iterable[Ids]) -> None:
        for page, targets in zip(pages, links, strict=True):
            if len(targets):
                self._cash[targets] += self._cash[page] / len(targets)
                self._cash[page] = 0


class InDegree(Order):
    """The URL that the most fetched pages link to goes first."""

    def passed_on(self, score: float, links: int, *, is_redirect: bool, teleport: float) -> float:
        return 1.0

    def scores(self, graph: KnownGraph) -> Scores:
        return Scores(graph.in_degrees())


class BreadthFirst(Order):
    """URLs are fetched in the order in which they were found."""

    follows_ranker = False

    def first_score(self, id: int) -> float:
        return 1 / (id + 1)

    def passed_on(self, score: float, links: int, *, is_redirect: bool, teleport: float) -> float:
        return 0.0

    def scores(self, graph: KnownGraph) -> Scores:
        return Scores(1 / np.arange(1, graph.size + 1, dtype=np.float64))


def order_of(settings: Settings) -> Order:
    match settings.crawl.order:
        case "rank":
            return ByRank(settings.priority.alpha)
        case "opic":
            return Opic()
        case "indegree":
            return InDegree()
        case "bfs":
            return BreadthFirst()


def host_weights(crawled: Floats, queued: Floats) -> Floats:
    """Return the cube root of each host's known size, over the largest.

    `balanced` gives all hosts the same, but a large host ends up with more of the rank. Weights
    near the size itself would let the first large host swallow the crawl.
    """
    sizes = crawled + queued
    # A host that has shown no links yet may be the largest of all.
    return np.where(crawled > 0, np.cbrt(sizes / sizes.max(initial=1)), 1.0)
