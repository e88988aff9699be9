"""Keeping the log, and what is known of feeds, from growing for ever."""

import time

from frontrank.config.settings import Settings
from frontrank.storage import deliveries, events
from frontrank.storage.database import Database

_EVERY = 600.0


class PruneJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings

    async def step(self) -> float:
        if await events.prune(self._db, time.time() - self._settings.changes.keep):
            return 0.0
        wanted = {feed.name for feed in self._settings.feeds}
        for name in (await deliveries.all_deliveries(self._db)).keys() - wanted:
            await deliveries.drop_delivery(self._db, name)
        return _EVERY

    async def finish(self) -> None:
        while not await self.step():
            pass
