"""Correcting the store after an outage, a move of a site, or a time with a wrong clock."""

import time

from frontrank.crawler.engine.admission import enter
from frontrank.crawler.engine.content.duplicates import erase_pages
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.site_files import ROBOTS_LIFE
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.storage.database import Database
from frontrank.storage.hosts import expire_robots, failed_urls
from frontrank.storage.ledger import Ledger, edit_each
from frontrank.storage.records import Dropped, State, UrlRow
from frontrank.storage.urls import IS_TEMPORARY_REDIRECT

FIRST_REVISIT = 5.0  # Seconds.
_MAX_RETRIED = 20_000  # The rest of a host's failed URLs keep their own backoff.
_MOST_HOLDING_PAGES = 20
# A host's soft 404s and temporary redirects since its robots.txt was last read. If an outage had
# begun by then, its holding page was taken for the host's page for missing URLs.
_MISJUDGED = f"""SELECT url_rows.id FROM url_rows JOIN hosts ON hosts.id = host_id
    WHERE origin = ? AND (state = 'dead' AND http_status < 400 AND broken_at >= robots_at
        OR state = 'redirect' AND {IS_TEMPORARY_REDIRECT} AND first_visited_at >= robots_at)
    LIMIT {_MAX_RETRIED}"""


async def correct_store(
    registry: Registry, to_retract: list[int], recovered: dict[str, str | None]
) -> list[UrlRow]:
    """Retract some URLs, and retry what failed on the `recovered` hosts. Return the rows touched.

    `recovered` has, by origin, the way to the new pages if the site has moved.
    """
    db, now = registry.db, time.time()
    async with registry.editing() as ledger:
        await _retract(ledger, to_retract, now)
        for row in await enter(registry, ledger, list(filter(None, recovered.values())), 0):
            if row.dropped != Dropped.FORGOTTEN:
                registry.ask_for(row)
        for origin in recovered:
            failed = await failed_urls(db, origin, _MAX_RETRIED)
            for row in await ledger.load([*failed, *await db.column(_MISJUDGED, origin)]):
                lifecycle.make_due(row, now)
        # A robots.txt that was read during the outage may be wrong.
        await expire_robots(db, list(recovered), now - ROBOTS_LIFE)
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
    """Revisit the hosts that may only have shown a holding page, after delays that double.

    Such a host has one page, or a few that have one title and no links. Nothing else on it would
    show the outage's end.
    """
    now = time.time()
    rows = await db.look_up(
        """SELECT id FROM url_rows WHERE host_id IN (
            SELECT host_id FROM url_rows JOIN documents USING (id) LEFT JOIN out_links USING (id)
            WHERE state = 'fetched' AND host_id IN (
                SELECT host_id FROM counts WHERE state IN ('fetched', 'queued', 'duplicate')
                GROUP BY host_id HAVING sum(urls) BETWEEN 1 AND ?)
            GROUP BY host_id
            HAVING count(*) = 1 OR (min(title) = max(title) AND count(targets) = 0)
        ) AND state IN ('fetched', 'duplicate', 'redirect') AND dropped = 0 AND due_at > ?
        AND ? - visited_at > visited_at - first_visited_at + ?""",
        *(_MOST_HOLDING_PAGES, now, now, FIRST_REVISIT),
    )
    await edit_each(db, [id for (id,) in rows], lambda row: lifecycle.make_due(row, now))


async def correct_clock(db: Database) -> None:
    """Make due all that was planned while the clock was ahead, or it would wait for that time."""
    now = time.time()
    ahead = f"url_rows WHERE visited_at > {now}"
    # What was learned meanwhile counts time that never passed.
    await db.execute(f"DELETE FROM host_histories WHERE host_id IN (SELECT host_id FROM {ahead})")
    history = "plan_checks = NULL, plan_changes = NULL, plan_watched = NULL"
    await db.execute(f"UPDATE url_rows SET {history} WHERE visited_at > ?", now)
    await db.execute("UPDATE url_rows SET due_at = ? WHERE due_at > 0 AND visited_at > ?", now, now)
    for column in ("worked_at", "broken_at", "mended_at", "orphaned_at", "visited_at"):
        await db.execute(f"UPDATE url_rows SET {column} = ? WHERE {column} > ?", now, now)
    await db.execute("UPDATE hosts SET robots_at = ? WHERE robots_at > ?", now - ROBOTS_LIFE, now)
    await db.execute("UPDATE hint_sources SET due_at = 0 WHERE due_at IS NOT NULL")
    await db.execute("UPDATE hint_sources SET read_at = ? WHERE read_at > ?", now, now)
    await db.execute("DELETE FROM samples WHERE at > ?", now)
    await db.execute("DELETE FROM engines WHERE beat_at > ?", now)
