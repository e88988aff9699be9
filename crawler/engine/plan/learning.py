"""What the plan learns from each batch of visits."""

from collections.abc import Sequence
from typing import NamedTuple

from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle.revisits import ChangeHistory
from frontrank.storage.documents import documents_by_id
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import State, UrlRow, Visit


class Observation(NamedTuple):
    """One recorded visit."""

    row: UrlRow
    before: UrlRow  # A copy of the row as it was before the visit.
    visit: Visit
    edited: bool = False
    old_links: Sequence[int] = ()  # Ids in page order, if a revisit's body was parsed.
    new_links: Sequence[int] = ()


async def learn_from_visits(
    registry: Registry, ledger: Ledger, observations: Sequence[Observation]
) -> None:
    """Plan the next visit of each URL that has just been visited."""
    ids = [
        each.row.id
        for each in observations
        if each.visit.state is State.FETCHED
        and (each.before.worked_at is not None or registry.planner.reads_urls)
    ]
    pages = await documents_by_id(registry.db, ids)
    histories = {id: ChangeHistory(p.checks, p.changes, p.watched) for id, p in pages.items()}
    await registry.planner.plan_visited(ledger, histories)
