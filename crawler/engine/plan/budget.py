"""How many requests may be made: in one run of `crawl`, or in each day of `serve`.

robots.txt, sitemaps, probes for a missing page and sign-ins are not counted.
"""

import math
from datetime import datetime, timedelta

from frontrank.crawler.engine.clock import Clock
from frontrank.storage.database import Database
from frontrank.storage.meta import Meta, get_meta, set_meta

_HEAD_START = 0.1  # The share of a day's requests that may be made ahead of an even pace.
_MAX_RESERVED = 200


class BudgetSpent(Exception):
    pass


class Budget:
    """So many visits in one run. Witnesses are extra, so that the last visits can be settled."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit, self.spent = limit, 0

    @property
    def has_room(self) -> bool:
        return self.spent < self.limit

    async def renew(self, per_day: int | None, *, hurry: bool) -> None:
        return

    async def spend_on_witness(self) -> None:
        return

    async def close(self) -> None:
        return


class DailyBudget(Budget):
    """Requests are reserved in the store, a few at a time, before they are made. So a crash can
    lose some, but neither a crash nor a second engine can add to them."""

    def __init__(self, db: Database, clock: Clock) -> None:
        super().__init__(0)
        self._db, self._clock = db, clock
        self._per_day: int | None = None
        self._day: str | None = None

    @property
    def has_room(self) -> bool:
        """What was reserved yesterday is void."""
        return self.spent < self.limit and (
            not self._day or self._day == local_day(self._clock.wall())[0]
        )

    async def renew(self, per_day: int | None, *, hurry: bool) -> None:
        """They are spread over the day, or the night's trivia would leave nothing for the
        afternoon's news. What people ask for may `hurry` ahead of that pace."""
        db, now, self._per_day = self._db, self._clock.wall(), per_day
        if per_day is None:
            self.limit, self._day = math.inf, None
            return
        day, elapsed = local_day(now)
        if day != self._day:
            self.limit, self._day = self.spent, day
        portion = min(max(per_day // 100, 1), _MAX_RESERVED)
        allowed = per_day if hurry else math.ceil(per_day * min(elapsed + _HEAD_START, 1))
        if self.limit - self.spent < portion and await spent_today(db, now) < allowed:
            async with db.transaction():
                spent = await spent_today(db, now)
                taken = max(min(portion, allowed - spent), 0)
                await set_meta(db, Meta.SPENT_TODAY, [day, spent + taken])
            self.limit += taken

    async def spend_on_witness(self) -> None:
        if not self.has_room:
            await self.renew(self._per_day, hurry=True)
        if not self.has_room:
            raise BudgetSpent
        self.spent += 1

    async def close(self) -> None:
        """Give back what was reserved and not used, so that restarts cost nothing."""
        if self._day and self.has_room:
            async with self._db.transaction():
                spent = await spent_today(self._db, self._clock.wall())
                unused = int(self.limit - self.spent)
                await set_meta(self._db, Meta.SPENT_TODAY, [self._day, spent - unused])
            self.limit = self.spent


async def spent_today(db: Database, now: float) -> int:
    day, spent = await get_meta(db, Meta.SPENT_TODAY, [None, 0])
    return int(spent) if day == local_day(now)[0] else 0


def local_day(now: float) -> tuple[str, float]:
    """Today's date, and the share of it that has passed."""
    moment = datetime.fromtimestamp(now)
    midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    return moment.date().isoformat(), (moment - midnight) / timedelta(days=1)
