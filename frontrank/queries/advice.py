"""What a crawl could not get past on its hosts, and the setting that helps."""

from collections import Counter

from frontrank.common.text import counted
from frontrank.crawler.policy.remedies import login_remedy, remedy_for
from frontrank.storage.database import Database
from frontrank.storage.hosts import counts_by_host, hosts_by_id
from frontrank.storage.obstacles import obstructed_hosts
from frontrank.storage.records import Obstacle, State
from frontrank.storage.urls import rows_where, urls_by_id

# Of a host's pages that responded. A smaller share is a closed section, or a single tool.
_MIN_SHARE = {State.LOGIN: 0.2, Obstacle.SHELL: 0.2, Obstacle.NOFOLLOW: 0.5}
_MAX_LINES = 10


async def advice(db: Database) -> list[str]:
    """Return one line for each host and obstacle, those with most pages first."""
    counts = await counts_by_host(db, outside=False)
    hosts = await hosts_by_id(db, counts)
    states = {host.origin: counts[id] for id, host in hosts.items()}
    lines: list[tuple[int, str]] = []
    for id, host in hosts.items():
        origin, tally = host.origin, counts[id]
        if share := _share_of(tally[State.LOGIN], tally, State.LOGIN):
            closed = await rows_where(db, "host_id = ? AND state = 'login' LIMIT 1", id)
            fix = login_remedy(origin, closed[0].reason if closed else None)
            lines.append((tally[State.LOGIN], f"{origin} asked for a sign-in on {share}. {fix}."))
    obstructed = await obstructed_hosts(db)
    examples = await urls_by_id(db, [each.example_id for each in obstructed])
    for origin, obstacle, pages, example_id in obstructed:
        if share := _share_of(pages, states.get(origin, Counter()), obstacle):
            what = (
                "sent an empty shell for"
                if obstacle is Obstacle.SHELL
                else "marks most links nofollow on"
            )
            fix = f"{remedy_for(obstacle, origin)}, then run `frontrank recheck '{origin}/*'`"
            lines.append(
                (pages, f"{origin} {what} {share}, such as {examples[example_id]}. {fix}.")
            )
    return [line for _, line in sorted(lines, reverse=True)[:_MAX_LINES]]


def _share_of(pages: int, tally: Counter[State], what: State | Obstacle) -> str | None:
    answered = tally[State.FETCHED] + tally[State.DUPLICATE] + tally[State.LOGIN]
    if not pages or not answered or pages < _MIN_SHARE[what] * answered:
        return None
    return f"{pages:,} of {counted(answered, 'page')}"
