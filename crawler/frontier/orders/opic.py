"""OPIC (Abiteboul, Preda and Cobena 2003): the URL that holds the most cash goes first.

Each entry point starts with one unit. A page that is fetched hands all it has to its links.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from frontrank.crawler.frontier.orders.base import Floats, Ids, KnownGraph, Order, Scores


class Opic(Order):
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
