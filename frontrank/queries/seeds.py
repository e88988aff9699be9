"""Why a seed gave no page, and what would mend it."""

from frontrank.crawler.urls import origin_of
from frontrank.storage.database import Database
from frontrank.storage.hosts import host_at
from frontrank.storage.meta import get_meta
from frontrank.storage.records import WORKING, Dropped, State, UrlRow
from frontrank.storage.urls import rows_by_id

_FIXES = {
    State.DEAD: "Check the address",
    State.FORBIDDEN: "Add [[credentials]] for it, or ask for access",
    State.LOGIN: "Add [[credentials]] for it in the config file",
    State.FAILED: "`frontrank check {url}` tells more",
    State.ROBOTS: "Start from another page, or have robots.txt allow the agent frontrank",
    State.SKIPPED: "Start from another page, or change the rule",
}


async def seed_problems(db: Database) -> list[str]:
    """One line for each seed that has been tried and did not work."""
    rows = await rows_by_id(db, await get_meta(db, "seed_ids", []))
    seeds = [row for row in rows.values() if row.dropped != Dropped.FORGOTTEN]
    return [line for row in seeds if (line := await _problem(db, row))]


async def _problem(db: Database, seed: UrlRow) -> str | None:
    end, passed = seed, set()
    while end.state is State.REDIRECT and end.target_id is not None and end.id not in passed:
        passed.add(end.id)
        end = (await rows_by_id(db, [end.target_id]))[end.target_id]
    subject = seed.url if end is seed else f"{seed.url} redirects to {end.url}, which"
    if end.state is State.EXTERNAL:
        host = origin_of(end.url).partition("://")[2]
        return f"{subject} is out of scope. Start there, or add --allow '{host}'."
    if end.state is State.QUEUED:
        row = await host_at(db, origin_of(end.url))
        return f"{subject} was not fetched: {row.trouble}" if row and row.trouble else None
    if end.state in WORKING or end.state not in _FIXES:
        return None
    verb = {State.FAILED: "failed", State.ROBOTS: "is excluded by robots.txt"}.get(end.state)
    verb = verb or ("needs a login" if end.state is State.LOGIN else f"is {end.state}")
    cause = (end.reason or f"HTTP {end.http_status}").rstrip(".")
    return f"{subject} {verb}: {cause}. {_FIXES[end.state].format(url=end.url)}."
