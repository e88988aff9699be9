"""The schedules that are compared. Each returns its mean staleness in the mornings."""

import random
from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

from benchmarks.freshness.history import ORIGIN, Announcing, History, ReplayedSite
from benchmarks.freshness.nights import DAY, NightlyCrawl, simulate
from frontrank.config.settings import Settings
from frontrank.crawler.http.messages import Request

_NUTCH_FIRST_DAYS, _NUTCH_LONGEST_DAYS = 30.0, 90.0


class Trial(NamedTuple):
    history: History
    first_day: int
    nights: int


class Outcome(NamedTuple):
    staleness: float
    requests: float  # A night, of all kinds.


def frontrank(trial: Trial, announcing: Announcing, budget: int) -> Outcome:
    """Crawl once, and then run `crawl --revisit all --max-pages BUDGET` each night."""
    # New URLs come breadth first, as no ranker runs during a crawl here. Revisits do go by rank.
    crawl = {"seeds": [ORIGIN], "delay": 0, "order": "bfs"}
    nightly = Settings.model_validate({"crawl": crawl | {"max_pages": budget}})

    async def story(runs: NightlyCrawl) -> Outcome:
        site = ReplayedSite(trial.history, announcing, runs.clock.wall() - trial.first_day * DAY)
        site.go_to(trial.first_day)
        await runs.run(site, Settings.model_validate({"crawl": crawl}), "finish")
        mornings = []
        for night in range(1, trial.nights + 1):
            site.go_to(trial.first_day + night)
            runs.clock.shift = night * DAY
            await runs.run(site, nightly, "all")
            mornings.append(Outcome(site.staleness(), len(runs.requested)))
        return Outcome(*map(fmean, zip(*mornings, strict=True)))

    return simulate(story)


def round_robin(trial: Trial, requests: float) -> float:
    """Always take the URL that has waited longest."""
    return _replay(trial, requests, lambda interval, changed: interval)


def nutch(trial: Trial, requests: float) -> float:
    """Shorten a URL's interval by a fifth after a change, and lengthen it by two fifths after none.

    The URLs that are due soonest are taken, even before their time, so that the budget is spent.
    """
    return _replay(
        trial,
        requests,
        lambda interval, changed: min(interval * (0.8 if changed else 1.4), _NUTCH_LONGEST_DAYS),
    )


def _replay(trial: Trial, requests: float, adapt: Callable[[float, bool], float]) -> float:
    """Replay a schedule that takes new URLs first, and drops those that have moved or gone."""
    site = ReplayedSite(trial.history)
    site.go_to(trial.first_day)
    paths = [*(site.links_from("/") or ()), *(f"/page/{n}" for n in site.pages)]
    random.Random(0).shuffle(paths)
    bodies = {path: site(Request(ORIGIN + path)).body for path in paths}
    intervals = dict.fromkeys(paths, _NUTCH_FIRST_DAYS)
    due, mornings = dict(intervals), []
    for night in range(1, trial.nights + 1):
        site.go_to(trial.first_day + night)
        for _ in range(round(requests * night) - round(requests * (night - 1))):
            path = min(due, key=due.__getitem__)
            served = site(Request(ORIGIN + path))
            del due[path]
            if served.status == 200:
                if path in bodies:
                    intervals[path] = adapt(intervals[path], served.body != bodies[path])
                bodies[path], due[path] = served.body, night + intervals[path]
            for link in site.links_from(path) or ():
                if link not in intervals:
                    intervals[link], due[link] = _NUTCH_FIRST_DAYS, 0.0
        mornings.append(site.staleness())
    return fmean(mornings)
