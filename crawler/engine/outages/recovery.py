"""Correcting the store after an outage, a move of a site, or a time with a wrong clock."""

import time

from frontrank.crawler.engine.admission import enter
from frontrank.crawler.engine.content.duplicates import erase_pages
from frontrank.crawler.engine.outages.monitor import Decisions
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.site_files import ROBOTS_LIFE
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.storage import outages
from frontrank.storage.database import Database
from frontrank.storage.hosts import expire_robots
from frontrank.storage.ledger import Ledger, edit_each
from frontrank.storage.plan.planning import drop_histories_after
from frontrank.storage.records import Dropped, State, UrlRow

FIRST_REVISIT = 5.0  # Seconds.
_MAX_RETRIED = 20_000  # The rest of a host's failed URLs keep their own backoff.


async def apply_corrections(registry: Registry, decisions: Decisions) -> list[UrlRow]:
    """Store the breakers' retractions and recoveries. Return the rows that may have changed."""
    if not (decisions.to_retract or decisions.recovered):
        return []
    db, now = registry.db, time.time()
    async with registry.editing() as ledger:
        if decisions.to_retract:
            await _retract(ledger, decisions.to_retract, now)
        for row in await enter(registry, ledger, decisions.entry_urls, 0):
            if row.dropped != Dropped.FORGOTTEN:
                registry.ask_for(row)
        for origin in decisions.recovered:
            failed = await outages.failed_urls(db, origin, _MAX_RETRIED)
            suspect = await outages.suspect_urls(db, origin, _MAX_RETRIED)
            for row in await ledger.load([*failed, *suspect]):
                lifecycle.make_due(row, now)
        # A robots.txt that was read during the outage may be wrong.
        await expire_robots(db, decisions.recovered, now - ROBOTS_LIFE)
    return list(ledger.rows())


async def _retract(ledger: Ledger, ids: list[int], now: float) -> None:
    """Queue these URLs anew, and drop the holding pages that are known only by their redirects."""
    rows = await ledger.load(ids)
    redirects = [row for row in rows if row.state is State.REDIRECT]
    targets = await ledger.load(row.target_id for row in redirects if row.target_id is not None)
    holding_pages = [row for row in targets if row.found_on in ids and not row.entry]
    for row in rows:
        lifecycle.retract(row)
    for row in holding_pages:
        lifecycle.orphan(row, now)
        lifecycle.leave(row)
        lifecycle.expire(row)
    await erase_pages(ledger, [*ids, *(row.id for row in holding_pages)])


async def revisit_unconfirmed_hosts(db: Database) -> None:
    """Revisit each host that has only ever shown one page, after a delay that doubles each time.

    That page may be a holding page, and nothing else on the host would show the outage's end.
    """
    now = time.time()
    ids = await outages.unconfirmed_urls(db, now, FIRST_REVISIT)
    await edit_each(db, ids, lambda row: lifecycle.make_due(row, now))


async def correct_clock(db: Database) -> None:
    """Make due all that was planned while the clock was ahead, or it would wait for that time."""
    now = time.time()
    await drop_histories_after(db, now)
    ids = await outages.visited_after(db, now)
    await edit_each(db, ids, lambda row: lifecycle.correct_clock(row, now))
    await outages.reset_future_times(db, now, robots_as_of=now - ROBOTS_LIFE)
