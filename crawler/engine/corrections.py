"""Correcting the store after the clock has been put back."""

from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.site_files import ROBOTS_LIFE
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.storage.engines import delete_reports_after
from frontrank.storage.hosts import expire_robots, robots_newer_than
from frontrank.storage.outages import visited_after

_BATCH = 5000


async def correct_clock(registry: Registry) -> None:
    """Make due all that was planned while the clock was ahead, or it would wait for that time."""
    db, now = registry.db, registry.clock.wall()
    ids = await visited_after(db, now)
    for start in range(0, len(ids), _BATCH):
        async with registry.editing() as ledger:
            for row in await ledger.load(ids[start : start + _BATCH]):
                lifecycle.correct_clock(row, now)
    await expire_robots(db, await robots_newer_than(db, now), now - ROBOTS_LIFE)
    await delete_reports_after(db, now)
