"""Reading the published ranks. Call these inside one `db.snapshot()`."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from frontrank.common.errors import JobError, UsageError
from frontrank.config.ranking import CONTENT, DEFAULT, USAGE
from frontrank.storage.database import Database
from frontrank.storage.hosts import hosts_called
from frontrank.storage.ranks.generations import Generation, PerRanking, latest

_DESCRIPTIONS = {
    DEFAULT: "all links, menus included",
    CONTENT: "authors' links, with little weight for menus",
    USAGE: "what people read, from the access logs",
}


class NoRanksYet(JobError):
    pass


@dataclass(frozen=True)
class GenerationInfo:
    number: int
    published_at: float
    age_seconds: float
    drift_bound: float | None  # Proven, on the L1 distance of the default ranks from fresh ones.


@dataclass(frozen=True)
class Standing:
    rank: float = 0.0
    score: float = 0.0  # 0 to 100, logarithmic between the lowest rank and the highest.
    percentile: float = 0.0  # The share of ranked URLs that are not above it.
    place: int | None = None  # None if it was found after the ranks were published.


async def published(db: Database) -> Generation:
    if ranks := await latest(db, "ranks"):
        return ranks
    raise NoRanksYet(
        f"{db.name} has no ranks yet. Wait a few seconds if a crawl is running, or else run "
        "`frontrank crawl` to go on."
    )


def describe(ranks: Generation) -> GenerationInfo:
    age = max(time.time() - ranks.created_at, 0.0)
    drift = ranks.summary["drift"]
    bound = drift["bound"] if drift else ranks.summary["rankings"][DEFAULT]["error_bound"]
    return GenerationInfo(ranks.summary["number"], ranks.created_at, round(age, 3), bound)


def describe_ranking(name: str) -> str:
    """Say what a ranking measures, in words that follow "by"."""
    return _DESCRIPTIONS.get(name, f"the ranking {name}")


def check_ranking(ranks: Generation, name: str) -> None:
    if name not in ranks.summary["rankings"]:
        raise UsageError(
            f"no ranking called {name!r} has been published. Choose from "
            f"{', '.join(ranks.summary['rankings'])}, or add it to the config and crawl again."
        )


async def standings(
    ranks: Generation, ids: Sequence[int], ranking: str = DEFAULT
) -> list[Standing]:
    check_ranking(ranks, ranking)
    scale, ranked = ranks.summary["rankings"][ranking], max(ranks.summary["ranked"], 1)
    lowest, highest = scale["lowest"], scale["highest"]
    span = math.log(highest / lowest) if highest > lowest else 0.0

    def standing(rank: float, place: int) -> Standing:
        if rank <= 0:
            return Standing(rank, place=place or None)
        score = 100 * math.log(rank / lowest) / span if span else 100.0
        return Standing(rank, round(score, 1), round(100 * (1 - (place - 1) / ranked), 2), place)

    values = await ranks.at(PerRanking.RANK.of(ranking), ids)
    places = await ranks.at(PerRanking.PLACE.of(ranking), ids)
    return list(map(standing, values.tolist(), places.tolist()))


async def host_filter(db: Database, host: str | None) -> list[int] | None:
    """Return the ids of the hosts that a name or a glob stands for, or None for all hosts."""
    if host is None:
        return None
    if ids := await hosts_called(db, host):
        return ids
    raise UsageError(f"the crawl knows no host {host!r}. `frontrank status` lists its hosts.")
