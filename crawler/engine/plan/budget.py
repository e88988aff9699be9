"""How many requests may be made: in one run of `crawl`, or in each day of `serve`.

robots.txt, sources of hints, probes and sign-ins are not counted.
"""

import math
import time
from datetime import datetime, timedelta
from typing import NamedTuple

from frontrank.storage.database import Database
from frontrank.storage.meta import Meta, get_meta, set_meta

_HEAD_START = 0.1  # The share of a day's requests that may be made ahead of an even pace.
_MAX_RESERVED = 200


class Budget:
    """A number of visits for one run."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit, self.spent = limit, 0
        # How many of the requests that are left the plan gives to revisits. New URLs may not take
        # these, however long the revisits must wait for their hosts.
        self.kept_for_revisits: float = 0

    @property
    def has_capacity(self) -> bool:
        """Whether a request may start now."""
        return self.spent < self.limit

    @property
    def left(self) -> float:
        """How many requests are still to be made, now or later."""
        return max(self.limit - self.spent, 0)


class DayCount(NamedTuple):
    """A day's requests, as they are stored."""

    day: str
    reserved: int = 0
    unused: int = 0  # Of those reserved, as a running engine last reported.


class DailyBudget(Budget):
    """A number of visits for each day.

    Requests are reserved in the store, a few at a time, before they are made. So a crash can lose
    some, but neither a crash nor a second engine can add to them.
    """

    def __init__(self, db: Database, per_day: int | None) -> None:
        super().__init__(0)
        self._db = db
        self._day: str | None = None
        self._unreserved = per_day or math.inf
        self._stored_unused: int | None = None

    @property
    def has_capacity(self) -> bool:
        """Whether a request may start now. What was reserved yesterday is void."""
        return self.spent < self.limit and self._day in (None, local_day(time.time())[0])

    @property
    def left(self) -> float:
        return super().left + self._unreserved

    async def renew(self, per_day: int | None, *, has_work: bool, hurry: bool) -> None:
        """Reserve more requests if there is work and the pace allows, and store what is unused.

        They are spread over the day, or the night's visits would leave nothing for the afternoon's
        edits. What people ask for may `hurry` ahead of that pace.
        """
        if per_day is None:
            self.limit, self._day = math.inf, None
            return
        day, elapsed = local_day(now := time.time())
        if day != self._day:
            self.limit, self._day = self.spent, day
        allowed = per_day if hurry else math.ceil(per_day * min(elapsed + _HEAD_START, 1))
        portion = min(max(per_day // 100, 1), _MAX_RESERVED) if has_work else 0
        reserved, unused = (await _day_count(self._db, now)).reserved, self.limit - self.spent
        if unused != self._stored_unused or (unused < portion and reserved < allowed):
            reserved = await self._reserve(max(portion - unused, 0), up_to=allowed)
        self._unreserved = max(per_day - reserved, 0)

    async def close(self) -> None:
        """Give back what was reserved and not used, so that restarts cost nothing."""
        if self._day:
            await self._reserve(self.spent - self.limit, up_to=0)

    async def _reserve(self, count: float, *, up_to: int) -> int:
        """Reserve requests, or give some back. Return how many the day has reserved in all."""
        async with self._db.transaction():
            day, reserved, _ = await _day_count(self._db, time.time())
            if day != self._day:
                return reserved
            overdrawn = self.spent - self.limit  # A canary is sent even if there is no room for it.
            taken = int(max(min(count, max(up_to - reserved, 0)), overdrawn))
            unused = int(self.limit + taken - self.spent)
            await set_meta(self._db, Meta.SPENT_TODAY, DayCount(day, reserved + taken, unused))
        self.limit, self._stored_unused = self.limit + taken, unused
        return reserved + taken


async def _day_count(db: Database, now: float) -> DayCount:
    today = DayCount(local_day(now)[0])
    stored = DayCount(*await get_meta(db, Meta.SPENT_TODAY, today))
    return stored if stored.day == today.day else today


async def spent_today(db: Database, now: float) -> int:
    count = await _day_count(db, now)
    return count.reserved - count.unused


def pace_allows_at(per_day: int, spent: int, now: float) -> float:
    """Return the time at which the pace allows one more request than `spent`."""
    return now + (spent / per_day - _HEAD_START - local_day(now)[1]) * 86400


def local_day(now: float) -> tuple[str, float]:
    """Return today's date, and the share of it that has passed."""
    moment = datetime.fromtimestamp(now)
    midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    return moment.date().isoformat(), (moment - midnight) / timedelta(days=1)
