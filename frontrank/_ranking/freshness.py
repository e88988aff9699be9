"""How fresh the crawl is, and keeping each page's next visit in step with its rank."""

from config.crawl import RecrawlSettings
from crawler.engine.weights import weights_of
from crawler.lifecycle.revisits import Habits, chance_still_fresh, revisit_interval
from storage import feed
from storage.database import Database
from storage.generations import Generation
from storage.ledger import editing

_SLACK = 1.5  # A plan within this factor of the best is not worth a write.


async def review_visits(
    ranks: Generation, settings: RecrawlSettings, now: float, *, replan: bool
) -> float | None:
    """Return the expected share of the fetched rank that is unchanged since it was fetched."""
    fresh = total = 0.0
    async for rows in feed.visit_records(ranks.db):
        plans = {}
        weights = await weights_of(ranks, [row[0] for row in rows])
        for (id, worked_at, due_at, *seen), weight in zip(rows, weights, strict=True):
            habits = Habits(*seen)
            total += weight
            fresh += weight * chance_still_fresh(now - worked_at, habits, settings)
            if replan and due_at > now:
                best = revisit_interval(weight, habits, settings)
                if not best / _SLACK <= due_at - worked_at <= best * _SLACK:
                    plans[id] = due_at, worked_at + best
        if plans:
            await _replan(ranks.db, plans)
    return fresh / total if total else None


async def _replan(db: Database, plans: dict[int, tuple[float, float]]) -> None:
    async with editing(db) as ledger:
        for row in await ledger.load(plans):
            before, after = plans[row.id]
            if row.due_at == before:  # Or else it has been visited or asked for since.
                row.due_at = after
