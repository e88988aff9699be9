"""How good an order of fetches was, by the ranks of the finished crawl."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from benchmarks.crawl_order.replay import replaying
from benchmarks.crawl_order.webs import Web
from frontrank.ranker.graph.compact import Floats
from frontrank.ranker.methods.comparison import kendall_tau

BOUND = "all-knowing"
STAGES = (0.1, 0.25, 0.5)  # Shares of the whole crawl at which the ranks are compared.
TOP_PAGES, TOP_FOUND = 0.01, 0.8
_STEP = 0.05


class Variant(NamedTuple):
    name: str
    order: str
    priority: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Outcome:
    gathered: Floats
    """After each fetch, the share that was fetched of the final rank of all that can be."""
    top_found: Floats
    """Likewise, the share of the top pages."""
    taus: list[float] = field(default_factory=list)

    @property
    def half_at(self) -> int:
        return 1 + int(np.searchsorted(self.gathered, 0.5))

    @property
    def top_at(self) -> int:
        return 1 + int(np.searchsorted(self.top_found, TOP_FOUND))


class Truth:
    """A page counts as gathered once its bytes have been fetched, under whichever URL."""

    def __init__(self, web: Web, fetched: Sequence[str], ranks: Mapping[str, float]) -> None:
        self._ranks = ranks
        self._page_of = {url: web.identity(url) for url in fetched}
        self._worth: dict[int | str, float] = defaultdict(float)
        for url, page in self._page_of.items():
            self._worth[page] += ranks[url]
        self._total = sum(self._worth.values())
        pages = sorted(self._worth, key=self._worth.__getitem__, reverse=True)
        self._top = set(pages[: math.ceil(TOP_PAGES * len(pages))])
        url_of = {page: url for url, page in self._page_of.items()}
        self.best_first = list(dict.fromkeys([*(url_of[page] for page in pages), *fetched]))

    def judge(self, fetched: Sequence[str], taus: Sequence[float] = ()) -> Outcome:
        gains, tops, seen = np.zeros(len(fetched)), np.zeros(len(fetched)), set()
        for place, page in enumerate(map(self._page_of.__getitem__, fetched)):
            if page not in seen:
                seen.add(page)
                gains[place], tops[place] = self._worth[page], page in self._top
        return Outcome(gains.cumsum() / self._total, tops.cumsum() / len(self._top), list(taus))

    def tau(self, fetched: Sequence[str], ranks: Mapping[str, float]) -> float:
        """Over the pages fetched so far, but for those that stand for others, now or in the end."""
        pages = [url for url in fetched if self._ranks[url] > 0 and ranks[url] > 0]
        so_far, final = (np.array([of[url] for url in pages]) for of in (ranks, self._ranks))
        return math.nan if (tau := kendall_tau(so_far, final)) is None else tau


async def study(web: Web, variants: Sequence[Variant]) -> dict[str, Outcome]:
    truth = await truth_of(web)
    outcomes = {variant.name: await outcome_of(web, variant, truth) for variant in variants}
    return outcomes | {BOUND: truth.judge(truth.best_first)}


async def truth_of(web: Web) -> Truth:
    async with replaying(web, "bfs", {}) as whole:
        await whole.finish()
        return Truth(web, whole.fetched, await whole.ranks())


async def outcome_of(web: Web, variant: Variant, truth: Truth) -> Outcome:
    """The crawl ends once it has passed every stage and both marks."""
    size, taus = len(truth.best_first), []
    async with replaying(web, variant.order, variant.priority) as replay:
        for stage in STAGES:
            await replay.run_until(math.ceil(stage * size))
            taus.append(truth.tau(replay.fetched, await replay.ranks()))
        while True:
            outcome, so_far = truth.judge(replay.fetched, taus), len(replay.fetched)
            if max(outcome.half_at, outcome.top_at) <= so_far:
                return outcome
            await replay.run_until(so_far + math.ceil(_STEP * size))
            if len(replay.fetched) == so_far:
                raise SystemExit(f"{variant.name} found only {so_far} of {size} URLs.")
