"""What a crawl could not get past, at a seed or on a whole host, and what would fix it."""

from collections import Counter

from frontrank.common.text import counted
from frontrank.crawler.policy.remedies import login_remedy, remedy_for
from frontrank.crawler.urls import origin_of
from frontrank.storage.chains import follow_chains
from frontrank.storage.database import Database
from frontrank.storage.hosts import counts_by_host, host_at, hosts_by_id, moved_to
from frontrank.storage.meta import Meta, get_meta
from frontrank.storage.records import ASKED_FOR, Dropped, Obstacle, State, UrlRow
from frontrank.storage.urls import rows_where, urls_by_id

# Of a host's pages that responded. A smaller share is a closed section, or a single tool.
_MIN_SHARE = {State.LOGIN: 0.2, Obstacle.SHELL: 0.2, Obstacle.NOFOLLOW: 0.5}
_OBSTACLES = {
    Obstacle.SHELL: "sent an empty shell for",
    Obstacle.NOFOLLOW: "marks most links nofollow on",
}
_MAX_LINES = 10
# Each host's pages by obstacle, with an example. CROSS JOIN makes SQLite begin with the obstacles.
_OBSTRUCTED = """SELECT host_id, obstacle, count(*), min(id) FROM obstacles
    CROSS JOIN (SELECT id AS url_id, host_id, state FROM url_rows) AS pages
    WHERE url_id = id AND state IN ('fetched', 'duplicate') GROUP BY host_id, obstacle"""
# For each state of a seed, how to say it and what to do about it.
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
    chains = (await follow_chains(db, await get_meta(db, Meta.SEED_IDS, []))).values()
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


async def advice(db: Database) -> list[str]:
    """Return a line for each host that has moved, and then the obstacles with most pages."""
    counts = await counts_by_host(db, outside=False)
    hosts = await hosts_by_id(db, counts)
    moves, obstacles = [], []
    for id, host in hosts.items():
        if target := await _moved_to(db, id, counts[id]):
            moves.append(
                f"{host.name} has moved to {target}, which is out of scope. "
                f"To follow it, run `frontrank crawl --allow {target}`."
            )
        origin, pages = host.origin, counts[id][State.LOGIN]
        if share := _share_of(pages, counts[id], State.LOGIN):
            closed = await rows_where(db, "host_id = ? AND state = 'login' LIMIT 1", id)
            fix = login_remedy(origin, closed[0].reason if closed else None)
            obstacles.append((pages, f"{origin} asked for a sign-in on {share}. {fix}."))
    for id, name, pages, example_id in await db.fetch(_OBSTRUCTED):
        if share := _share_of(pages, counts.get(id, Counter()), obstacle := Obstacle(name)):
            origin, examples = hosts[id].origin, await urls_by_id(db, [example_id])
            what = f"{_OBSTACLES[obstacle]} {share}, such as {examples[example_id]}"
            fix = f"{remedy_for(obstacle, origin)}, then run `frontrank recheck '{origin}/*'`"
            obstacles.append((pages, f"{origin} {what}. {fix}."))
    return moves + [line for _, line in sorted(obstacles, reverse=True)[:_MAX_LINES]]


async def _moved_to(db: Database, host_id: int, states: Counter[State]) -> str | None:
    """Return the host out of scope to which the seeds and former pages mostly redirect, if any."""
    working = states[State.FETCHED] + states[State.DUPLICATE]
    if states[State.REDIRECT] > working and (found := await moved_to(db, host_id)):
        target, urls = found
        if urls > working:
            return target
    return None


def _share_of(pages: int, states: Counter[State], what: State | Obstacle) -> str | None:
    responded = states[State.FETCHED] + states[State.DUPLICATE] + states[State.LOGIN]
    if not pages or not responded or pages < _MIN_SHARE[what] * responded:
        return None
    return f"{pages:,} of {counted(responded, 'page')}"
