"""When each page is to be visited again: by its rank, its habits, the boosts and the rules."""

import math
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.boosts import booster, stored_boosts
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.crawler.lifecycle.revisits import ChangeHistory, chance_still_fresh, revisit_interval
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.policy.rules import ActiveRule, RuleList
from frontrank.storage.database import Database
from frontrank.storage.generations import Generation, PerRanking, latest
from frontrank.storage.ledger import Ledger, editing
from frontrank.storage.records import UrlRow
from frontrank.storage.revisits import FIELDS, visit_records

Floats = NDArray[np.float64]
_BATCH = 5000
_SLACK = 1.2  # A stored interval within this factor of the best is not worth a write.
_RECORD = np.dtype([(name, np.int32 if name.endswith("id") else np.float64) for name in FIELDS])


@dataclass(frozen=True)
class Schedule:
    """Some URLs that have a next visit, each an element of these arrays."""

    records: NDArray[np.void]  # With `frontrank.storage.revisits.FIELDS`, as they are stored.
    weights: Floats  # The rank over that of the average fetched page, without boosts.
    due_at: Floats  # As the ranks, boosts and rules now have it.
    still_fresh: Floats  # The chance that it has not changed since it last worked.

    def freshness(self, visited: NDArray[np.bool_] | bool = False) -> float | None:
        """The share of the fetched rank that is up to date, if some are `visited` now."""
        weights = self.weights * self.records["is_fetched"]
        total = weights.sum()
        return float(weights @ np.where(visited, 1, self.still_fresh) / total) if total else None


class Planner:
    def __init__(self, settings: Settings, policy: Policy, boosts: Mapping[str, float]) -> None:
        self.boosts, self.boost = boosts, booster(policy, boosts)
        self.ranking = settings.priority.ranking or DEFAULT
        self._recrawl = settings.recrawl
        rules = [ActiveRule(rule, f"rule {n}") for n, rule in enumerate(settings.rules, 1)]
        self._rules = RuleList(rules, "revisit")
        self.reads_urls = bool(boosts) or any(r.action in ("boost", "revisit") for r in rules)

    @classmethod
    async def load(cls, db: Database, settings: Settings, policy: Policy | None = None) -> Self:
        return cls(settings, policy or Policy(settings), await stored_boosts(db))

    def is_hinted(self, row: UrlRow) -> bool:
        """Return whether a trusted source has announced a change since the URL's last visit."""
        return bool(row.hinted)

    def rule_for(self, url: str) -> ActiveRule | None:
        return next(iter(self._rules.fitting(url)), None)

    async def schedule(self, db: Database, now: float, ids: list[int] | None = None) -> Schedule:
        """Of these URLs, or of all."""
        parts = [Schedule(np.zeros(0, _RECORD), *np.zeros((3, 0)))]
        parts += [part async for part in self._parts(db, now, ids)]
        return Schedule(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    async def replan(self, db: Database, now: float) -> Schedule:
        """Store the next visits that have moved, since the engine finds what is due by an index."""
        schedule = await self.schedule(db, now)
        moved = np.flatnonzero(schedule.due_at != schedule.records["due_at"])
        for start in range(0, len(moved), _BATCH):
            some = moved[start : start + _BATCH]
            ids, before = (schedule.records[name][some].tolist() for name in ("id", "due_at"))
            async with editing(db) as ledger:
                changes = await ledger.load(ids), before, schedule.due_at[some].tolist()
                for row, stored, due_at in zip(*changes, strict=True):
                    if row.due_at == stored:  # Or else it was visited or asked for since.
                        lifecycle.plan(row, due_at)
        return schedule

    async def plan_visited(self, ledger: Ledger, habits: Mapping[int, ChangeHistory]) -> None:
        """For pages that have worked just now."""
        if ids := list(habits):
            weights = await self._weights(await latest(ledger.db, "ranks"), np.array(ids))
            seen = ChangeHistory(*np.array(list(habits.values())).T)
            intervals, _ = self._intervals(weights, seen, [ledger[id].url for id in ids])
            for id, interval in zip(ids, intervals.tolist(), strict=True):
                lifecycle.plan(row := ledger[id], (row.worked_at or 0) + interval)

    async def _parts(
        self, db: Database, now: float, ids: list[int] | None
    ) -> AsyncIterator[Schedule]:
        async for rows in visit_records(db, ids, with_urls=self.reads_urls):
            urls = [row[-1] for row in rows] if self.reads_urls else []
            records = np.array(
                [row[: len(FIELDS)] for row in rows] if self.reads_urls else list(map(tuple, rows)),
                _RECORD,
            )
            async with db.snapshot():
                weights = await self._weights(await latest(db, "ranks"), records["id"])
            habits = ChangeHistory(records["checks"], records["changes"], records["watched"])
            best, slack = self._intervals(weights, habits, urls)
            worked_at, stored = records["worked_at"], records["due_at"]
            ratio = (stored - worked_at) / best
            is_off = (records["follows_plan"] > 0) & ((ratio > slack) | (ratio < 1 / slack))
            fresh = chance_still_fresh(now - worked_at, habits, self._recrawl)
            yield Schedule(records, weights, np.where(is_off, worked_at + best, stored), fresh)

    def _intervals(
        self, weights: Floats, habits: ChangeHistory, urls: list[str]
    ) -> tuple[Floats, Floats]:
        """The best, and by what factor each may be missed. A rule's is kept to the second."""
        if not self.reads_urls:
            return revisit_interval(weights, habits, self._recrawl), np.full(len(weights), _SLACK)
        boosts = np.fromiter(map(self.boost, urls), np.float64)
        best = revisit_interval(weights * boosts, habits, self._recrawl)
        rules = map(self.rule_for, urls)
        every = np.array([each.rule.every if each else math.nan for each in rules], np.float64)
        is_free = np.isnan(every)
        return np.where(is_free, best, every), np.where(is_free, _SLACK, 1.0001)

    async def _weights(self, ranks: Generation | None, ids: NDArray[np.integer]) -> Floats:
        """1 for a page that has no rank yet."""
        if ranks is None:
            return np.ones(len(ids))
        name = self.ranking if self.ranking in ranks.summary["rankings"] else DEFAULT
        mean = ranks.summary["rankings"][name].get("mean_fetched", ranks.summary["mean_fetched"])
        if mean <= 0:
            return np.ones(len(ids))
        values = await ranks.at(PerRanking.RANK.of(name), ids, missing=mean)
        return np.asarray(np.maximum(values, 0) / mean, np.float64)
