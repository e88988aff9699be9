"""Giving each URL its interval and due time, from its rank, its history, the boosts and the rules.

The engine, `next` and `POST priority` all read the result through `Planner.at`.
"""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from frontrank.common.timing import backoff
from frontrank.config.patterns import PatternList, matcher
from frontrank.config.ranking import CONTENT, DEFAULT, USAGE
from frontrank.config.settings import Settings
from frontrank.crawler.engine.hints.trust import recall_by_host
from frontrank.crawler.lifecycle import revisits
from frontrank.crawler.lifecycle.revisits import ChangeHistory
from frontrank.crawler.policy.policy import Policy
from frontrank.storage.database import Database, Row
from frontrank.storage.meta import Meta, get_meta, set_meta
from frontrank.storage.plan.hint_sources import root_sources
from frontrank.storage.plan.revisits import URL_OF_ROW, PlanAt
from frontrank.storage.ranks.generations import PerRanking, latest
from frontrank.storage.records import UrlRow
from frontrank.storage.urls import IS_TEMPORARY_REDIRECT, url_count

Batch = list[int] | range  # Of URL ids.
Floats = NDArray[np.float64]
Inputs = NDArray[np.void]  # With the fields of _INPUTS.
# What the planner reads of each URL, by the name that it uses.
_INPUTS = {
    "id": "id",
    "host_id": "host_id",
    "visited_at": "visited_at",
    "due_at": "due_at",
    "attempts": "attempts",
    "is_page": "state = 'fetched'",
    "is_retry": "state IN ('failed', 'login')",
    "is_temporary": f"state = 'redirect' AND coalesce({IS_TEMPORARY_REDIRECT}, FALSE)",
    **{
        name: f"coalesce(plan_{name}, 0)"
        for name in ("checks", "changes", "watched", "trials", "weight", "rate", "interval")
    },
}
_INPUT_TYPES = [(name, np.int64 if name.endswith("id") else np.float64) for name in _INPUTS]
_FOLLOWS_PLAN = (
    "due_at > 0 AND visited_at IS NOT NULL AND doubted = 0"
    " AND (state IN ('dead', 'forbidden', 'failed', 'login')"
    " OR attempts = 0 AND state IN ('fetched', 'duplicate', 'redirect', 'external'))"
)
_OUTPUTS = ("plan_weight", "plan_rate", "plan_interval", "due_at", "id")
_LAST_PASS = "plan"  # Its name in `meta`.
_BATCH = 10_000
_MAX_FACTOR = 1e18  # Priorities are 32-bit floats, which must neither overflow nor vanish.
_DRIFT = 0.1  # A stored value that is within this share of the best one is not worth a write.
_LEAST_WEIGHT = 0.05  # For what has no rank of its own, such as a copy or a permanent redirect.
# Planning a URL costs about a hundredth as much as visiting one, and small crawls cost nothing.
_URLS_PER_VISIT, _FEW_URLS = 100, 20_000


class _Pass(NamedTuple):
    """What all URLs were last planned under, and when."""

    fingerprint: str  # Of the settings.
    boosts: Mapping[str, float]
    at: float


class Planner:
    def __init__(self, settings: Settings, policy: Policy, boosts: Mapping[str, float]) -> None:
        self.boosts, self.boost = boosts, booster(policy, boosts)
        self.ranking = settings.priority.ranking or (USAGE if settings.usage else CONTENT)
        self.distrusted: set[int] = set()  # The ids of the sources whose hints have proved false.
        self.has_new_hints = False  # Since the feeder last read the plan.
        self.trials_given: Counter[int] = Counter()  # By host id, to likely lists of changes.
        self._recrawl = settings.recrawl
        self.rule_for = policy.revisit_rule
        self._own_rules = [rule for rule in settings.rules if rule.action in ("boost", "revisit")]
        self.reads_urls = bool(boosts or self._own_rules)

    @classmethod
    async def load(cls, db: Database, settings: Settings, policy: Policy | None = None) -> Self:
        planner = cls(settings, policy or Policy(settings), await stored_boosts(db))
        planner.distrusted = {each.id for each in await root_sources(db) if not each.is_trusted}
        return planner

    def is_hinted(self, row: UrlRow) -> bool:
        """Return whether a trusted source has announced a change since the URL's last visit."""
        return bool(row.hinted) and row.hinted not in self.distrusted

    def stored_plan(self, db: Database, now: float) -> PlanAt:
        """Return the plan as it is stored. A running engine keeps that up to date."""
        recrawl = self._recrawl
        usual = revisits.usual_interval(recrawl), revisits.host_rate(ChangeHistory(), recrawl)
        return PlanAt(db, now, *usual, recrawl.min_interval)

    async def at(self, db: Database, now: float, ids: Collection[int] | None = None) -> PlanAt:
        """Return the plan that a run would follow at this time, for some URLs or for all.

        If the settings or boosts are newer than the stored plan, their effect is worked out here.
        """
        unsaved: dict[int, tuple[float, float]] = {}
        if not await self.is_stored(db):
            for batch in await self._outdated(db) if ids is None else [list(ids)]:
                plans = await self._changed_plans(db, batch, drift=0.0)
                unsaved |= {id: (interval, due_at) for _, _, interval, due_at, id in plans}
        return replace(self.stored_plan(db, now), unsaved=unsaved)

    async def is_stored(self, db: Database) -> bool:
        """Return whether the stored plan was made under these settings and boosts."""
        last = await _last_pass(db)
        return (last.fingerprint, last.boosts) == (await self._fingerprint(db), self.boosts)

    async def replan(self, db: Database, now: float) -> None:
        """Plan all URLs again if the settings or boosts have changed since the last pass."""
        if not await self.is_stored(db):
            await self.plan_all(db, now)

    async def is_worth_a_pass(self, db: Database, now: float) -> bool:
        """Return whether enough has been learned since the last pass to pay for another."""
        last = await _last_pass(db)
        if last.at > now or not await self.is_stored(db):
            return True
        visits = await db.value("SELECT count(*) FROM url_rows WHERE visited_at >= ?", last.at)
        return _FEW_URLS + _URLS_PER_VISIT * int(visits) >= await url_count(db)

    async def plan_all(self, db: Database, now: float) -> None:
        """Bring every URL's plan up to date with the ranks and with its host's history."""
        drift = _DRIFT if await self.is_stored(db) else 0.0
        fingerprint = await self._fingerprint(db)
        for batch in await _batches(db):
            await self._store(db, batch, drift)
        await set_meta(db, _LAST_PASS, _Pass(fingerprint, self.boosts, now))

    async def plan_visited(self, db: Database, ids: list[int]) -> None:
        """Plan the next visit of URLs whose last one has just been stored."""
        if ids:
            await self._store(db, ids, drift=0.0, just_visited=True)

    async def _store(
        self, db: Database, ids: Batch, drift: float, *, just_visited: bool = False
    ) -> None:
        async with db.transaction():  # So that no visit comes between reading and writing.
            plans = await self._changed_plans(db, ids, drift, just_visited=just_visited)
            await db.update("url_rows", _OUTPUTS, plans)

    async def _outdated(self, db: Database) -> Sequence[Batch]:
        """Return the ids whose stored plan was made under other settings or boosts."""
        last, batches = await _last_pass(db), await _batches(db)
        if last.fingerprint != await self._fingerprint(db):
            return batches
        is_affected = matcher({pattern for pattern, _ in last.boosts.items() ^ self.boosts.items()})
        return [
            [id for id, url in await _select(db, ["id", URL_OF_ROW], batch) if is_affected(url)]
            for batch in batches
        ]

    async def _fingerprint(self, db: Database) -> str:
        recrawl = self._recrawl
        inputs = [
            [recrawl.interval, recrawl.min_interval, recrawl.max_interval],
            self.ranking,
            [rule.model_dump(mode="json") for rule in self._own_rules],
            # When a host's hints stop, its pages must not wait out their stretched intervals.
            sorted(id for id, r in recall_by_host(await root_sources(db)).items() if r > 0.5),
        ]
        return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()

    async def _changed_plans(
        self, db: Database, ids: Batch, drift: float, *, just_visited: bool = False
    ) -> Sequence[Row]:
        """Return _OUTPUTS for those of the URLs whose plan has moved by more than `drift`."""
        rows = await _select(db, [*_INPUTS.values(), URL_OF_ROW if self.reads_urls else "0"], ids)
        urls = [row[-1] for row in rows] if self.reads_urls else []
        inputs = np.array([row[:-1] for row in rows], _INPUT_TYPES)
        weights, rates = await self._weights(db, inputs), await self._rates(db, inputs)
        intervals, waits = self._intervals(weights, rates, inputs, urls)
        due_at = self._due_times(inputs, waits, just_visited=just_visited)
        is_changed = np.abs(due_at - inputs["due_at"]) > drift * waits
        for name, values in ("weight", weights), ("rate", rates), ("interval", intervals):
            is_changed |= np.abs(values - inputs[name]) > drift * values
        outputs = weights, rates, intervals, due_at, inputs["id"]
        return list(zip(*(column[is_changed].tolist() for column in outputs), strict=True))

    def _due_times(self, inputs: Inputs, waits: Floats, *, just_visited: bool) -> Floats:
        """Return when each URL is due. A retry keeps the time that its backoff has given it."""
        recrawl, visited_at, stored_due = self._recrawl, inputs["visited_at"], inputs["due_at"]
        due_at = visited_at + waits
        for n in np.flatnonzero(inputs["attempts"]):  # A dead URL is often fixed soon.
            attempts = int(inputs["attempts"][n])
            due_at[n] = visited_at[n] + backoff(attempts, first=recrawl.min_interval, cap=waits[n])
        if not just_visited:  # A visit that was brought forward, as for a new credential, stays so.
            usual = revisits.usual_interval(recrawl)
            stored_interval = np.where(inputs["interval"], inputs["interval"], usual)
            stored_wait = np.minimum(stored_interval, recrawl.max_interval)
            is_early = stored_due - visited_at < 0.999 * stored_wait
            due_at = np.where(is_early, np.minimum(due_at, stored_due), due_at)
        return np.where(inputs["is_retry"], stored_due, due_at)

    def _intervals(
        self, weights: Floats, rates: Floats, inputs: Inputs, urls: list[str]
    ) -> tuple[Floats, Floats]:
        """Return each URL's interval, and the time until it is due, which `max_interval` caps."""
        recrawl = self._recrawl
        if urls:
            weights = weights * np.fromiter(map(self.boost, urls), np.float64)
        intervals = np.minimum(
            revisits.revisit_interval(weights, rates, recrawl),
            revisits.trial_interval(inputs["trials"], recrawl),
        )
        waits = np.minimum(intervals, recrawl.max_interval)
        for n, url in enumerate(urls):
            if inputs["is_page"][n] and (active := self.rule_for(url)):
                intervals[n] = waits[n] = active.rule.every
        return intervals, waits

    async def _rates(self, db: Database, inputs: Inputs) -> Floats:
        host_ids, host_of = np.unique(inputs["host_id"], return_inverse=True)
        hosts = host_ids.tolist()
        histories = await host_histories(db, hosts)
        recall_of = recall_by_host(await root_sources(db, hosts))
        priors = np.array([revisits.host_rate(histories[id], self._recrawl) for id in hosts])
        recalls = np.array([recall_of.get(id, 0.0) for id in hosts])
        own = ChangeHistory(inputs["checks"], inputs["changes"], inputs["watched"])
        return np.asarray(revisits.change_rate(own, priors[host_of], recalls[host_of]))

    async def _weights(self, db: Database, inputs: Inputs) -> Floats:
        """Return each URL's rank over that of the average page, or 1 if it has no rank yet.

        What is no page never weighs more than an average page. A temporary redirect weighs as
        much, since it has said that it will change.
        """
        weights = np.ones(len(inputs))
        if ranks := await latest(db, "ranks"):
            name = self.ranking if self.ranking in ranks.summary["rankings"] else DEFAULT
            if (mean := ranks.summary["rankings"][name]["mean_fetched"]) > 0:
                scores = await ranks.at(PerRanking.RANK.of(name), inputs["id"], missing=mean)
                weights = np.maximum(scores / mean, _LEAST_WEIGHT).astype(np.float64)
        weights = np.where(inputs["is_page"], weights, np.minimum(weights, 1.0))
        return np.where(inputs["is_temporary"], 1.0, weights)


async def stored_boosts(db: Database) -> dict[str, float]:
    """Return the factor of each pattern that `frontrank boost` has set."""
    return dict(await get_meta(db, Meta.BOOSTS, {}))


def booster(policy: Policy, boosts: Mapping[str, float]) -> Callable[[str], float]:
    """Return a function that multiplies the factors of all rules and boosts that fit a URL."""
    patterns = PatternList(boosts)

    def boost(url: str) -> float:
        product = policy.boost(url)
        if boosts:
            product *= math.prod(boosts[pattern] for pattern in patterns.fitting(url))
        return min(max(product, 1 / _MAX_FACTOR), _MAX_FACTOR)

    return boost


async def host_histories(db: Database, host_ids: list[int]) -> dict[int, ChangeHistory]:
    """Return each host's history, which pools the revisits of all its URLs."""
    sql = "SELECT host_id, changes, watched FROM host_histories WHERE host_id IN (??)"
    stored = {id: ChangeHistory(0.0, *rest) for id, *rest in await db.look_up(sql, host_ids)}
    return dict.fromkeys(host_ids, ChangeHistory()) | stored


async def _select(db: Database, columns: list[str], ids: Batch) -> Sequence[Row]:
    """Return these columns for those of the ids that the planner decides on."""
    select = f"SELECT {', '.join(columns)} FROM url_rows WHERE ({_FOLLOWS_PLAN}) = TRUE"
    if isinstance(ids, range):
        return await db.fetch(f"{select} AND id >= ? AND id < ?", ids.start, ids.stop)
    return await db.look_up(f"{select} AND id IN (??)", ids)


async def _batches(db: Database) -> list[range]:
    return [range(start, start + _BATCH) for start in range(0, await url_count(db), _BATCH)]


async def _last_pass(db: Database) -> _Pass:
    return _Pass(*await get_meta(db, _LAST_PASS, ["", {}, 0.0]))
