"""Why a seed gave no page, and what would fix it."""

from frontrank.crawler.policy.remedies import login_remedy
from frontrank.crawler.urls import origin_of
from frontrank.storage.chains import follow_chains
from frontrank.storage.database import Database
from frontrank.storage.hosts import host_at
from frontrank.storage.meta import get_meta
from frontrank.storage.records import ASKED_FOR, Dropped, State, UrlRow

# For each state, how to say it and what to do about it.
_PROBLEMS = {
    State.DEAD: ("is dead", "Check the address"),
    State.FORBIDDEN: ("is forbidden", "Add [[credentials]] for it, or ask for access"),
    State.FAILED: ("failed", "`frontrank check {url}` tells more"),
    State.ROBOTS: (
        "is excluded by robots.txt",
        "Start from another page, or have robots.txt allow the agent frontrank",
    ),
    State.SKIPPED: ("is skipped", "Start from another page, or change the rule"),
}


async def seed_problems(db: Database) -> list[str]:
    """Return one line for each seed that has been tried and did not work."""
    chains = (await follow_chains(db, await get_meta(db, "seed_ids", []))).values()
    return [
        line
        for chain in chains
        if chain.rows[0].dropped != Dropped.FORGOTTEN
        and (line := await _problem(db, chain.rows[0], chain.end))
    ]


async def _problem(db: Database, seed: UrlRow, end: UrlRow) -> str | None:
    subject = seed.url if end is seed else f"{seed.url} redirects to {end.url}, which"
    if end.state is State.EXTERNAL:
        host = origin_of(end.url).partition("://")[2]
        return f"{subject} is out of scope. Start there, or add --allow '{host}'."
    if end.state is State.QUEUED or (end.due_at == ASKED_FOR and end.state is State.LOGIN):
        row = await host_at(db, origin_of(end.url))
        return f"{subject} was not fetched: {row.trouble}" if row and row.trouble else None
    cause = (end.reason or f"HTTP {end.http_status}").rstrip(".")
    if end.state is State.LOGIN:
        return f"{subject} needs a login: {cause}. {login_remedy(origin_of(end.url), end.reason)}."
    if end.state not in _PROBLEMS:
        return None
    verb, fix = _PROBLEMS[end.state]
    return f"{subject} {verb}: {cause}. {fix.format(url=end.url)}."
