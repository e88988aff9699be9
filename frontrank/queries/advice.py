"""What a crawl could not get past on its hosts, and the setting that helps."""

from collections import Counter

from frontrank.common.text import counted
from frontrank.crawler.policy.remedies import remedy_for
from frontrank.storage.database import Database
from frontrank.storage.hosts import counts_by_host, hosts_by_id
from frontrank.storage.obstacles import obstructed_hosts
from frontrank.storage.records import Obstacle, State
from frontrank.storage.urls import urls_by_id

# Of a host's pages that answered. Below that it is some closed corner, or a single tool.
_WORTH_SAYING = {State.LOGIN: 0.2, Obstacle.SHELL: 0.2, Obstacle.NOFOLLOW: 0.5}
_MAX_LINES = 10


async def advice(db: Database) -> list[str]:
    """One line for each host and obstacle, those with most pages first."""
    counts = await counts_by_host(db, outside=False)
    states = {row.origin: counts[id] for id, row in (await hosts_by_id(db, counts)).items()}
    lines: list[tuple[int, str]] = []
    for origin, tally in states.items():
        if share := _share_of(tally[State.LOGIN], tally, State.LOGIN):
            fix = "Add [[credentials]] for it, or check them with `frontrank check`"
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
    if not pages or not answered or pages < _WORTH_SAYING[what] * answered:
        return None
    return f"{pages:,} of {counted(answered, 'page')}"
