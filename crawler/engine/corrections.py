"""Changes to rows that come of no visit: after an outage, a move, or a jump of the clock."""

from frontrank.crawler.engine.admission import enter
from frontrank.crawler.engine.erasing import erase_pages
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.review import Verdicts
from frontrank.crawler.engine.site_files import ROBOTS_LIFE
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.storage import queue
from frontrank.storage.engines import delete_reports_after
from frontrank.storage.hosts import expire_robots, robots_newer_than
from frontrank.storage.records import Dropped, UrlRow

_BATCH = 5000
_MAX_RETRIED = 20_000  # The rest of a host's failed URLs keep their own time.


async def follow_verdicts(registry: Registry, verdicts: Verdicts) -> list[UrlRow]:
    """Return the rows that may have changed."""
    if not (verdicts.to_retract or verdicts.ways_in or verdicts.recovered or verdicts.to_probe):
        return []
    db, now = registry.db, registry.clock.wall()
    async with registry.editing() as ledger:
        for row in await ledger.load(verdicts.to_retract):
            lifecycle.retract(row)
        if verdicts.to_retract:
            await erase_pages(ledger, verdicts.to_retract)
        for row in await enter(registry, ledger, verdicts.ways_in, 0):
            if row.dropped != Dropped.FORGOTTEN:
                registry.ask_for(row)
        for origins, most in (verdicts.recovered, _MAX_RETRIED), (verdicts.to_probe, 1):
            for origin in origins:
                for row in await ledger.load(await queue.failed_on(db, origin, most)):
                    lifecycle.make_due(row, now)
        # What was read from them during the outage, robots.txt above all, may be wrong.
        await expire_robots(db, verdicts.recovered, now - ROBOTS_LIFE)
    return list(ledger.rows())


async def correct_clock(registry: Registry) -> None:
    """The clock was ahead, and all that was planned then would wait until it gets there again."""
    db, now = registry.db, registry.clock.wall()
    ids = await queue.visited_after(db, now)
    for start in range(0, len(ids), _BATCH):
        async with registry.editing() as ledger:
            for row in await ledger.load(ids[start : start + _BATCH]):
                lifecycle.correct_clock(row, now)
    await expire_robots(db, await robots_newer_than(db, now), now - ROBOTS_LIFE)
    await queue.expire_sitemaps_after(db, now + ROBOTS_LIFE)
    await delete_reports_after(db, now)
