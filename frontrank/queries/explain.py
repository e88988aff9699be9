"""All that is known of one URL, and why it stands where it does."""

from dataclasses import dataclass

from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.crawler.urls import origin_of
from frontrank.queries.backlinks import (
    Link,
    count_links_to,
    links_to,
)
from frontrank.queries.flows import DeadLinkCost, dead_link_costs
from frontrank.queries.missing import find_or_say_why_not, why_unread
from frontrank.queries.queue import queue_places
from frontrank.queries.ranks import Standing, standings
from frontrank.queries.rules import url_filter_for
from frontrank.queries.visits import next_visits
from frontrank.storage.content.documents import Document, documents_by_id
from frontrank.storage.database import Database
from frontrank.storage.events import Kind, events_of
from frontrank.storage.hosts import host_at
from frontrank.storage.ranks.generations import Generation, PerRanking, latest
from frontrank.storage.records import Entry, State
from frontrank.storage.urls import discovery_path, folded_into, history_of, rows_by_id
from frontrank.storage.usage import visits_to

_LISTED = 10
_EDITS_LISTED = 20
_ENTRIES = {
    Entry.SEED: "a seed",
    Entry.SITEMAP: "in a sitemap",
    Entry.ADDED: "added by hand",
    Entry.PRESET: "in its platform's list of pages",
    Entry.IMAGE: "an image on a page",
    Entry.LOG: "in an access log",
    Entry.HINT: "announced as new",
}


@dataclass(frozen=True)
class HistoryEntry:
    at: float
    state: State
    http_status: int | None
    reason: str | None


@dataclass(frozen=True)
class Explanation:
    url: str
    state: State
    reason: str | None
    http_status: int | None
    title: str | None
    media_type: str | None
    noindex: bool
    unread: str | None  # Why a document has no text.
    stands_for: str | None  # Its canonical URL, which then has its rank and its backlinks.
    stood_for_by: list[str]  # Some of its redirects and duplicates.
    ranking: str  # The one that every figure here follows.
    rank: float
    unpenalised_rank: float  # For a broken URL, this is the rank that `broken` shows.
    score: float
    percentile: float
    place: int | None  # Among all URLs by rank; None until it is ranked.
    visits: float | None  # By people, the old ones faded. None if no access log has been read.
    priority: float | None
    queue_place: int | None
    boost: float
    host_trouble: str | None  # Why its host gets no requests.
    penalty: DeadLinkCost | None  # None if it has no links.
    backlink_count: int
    backlinks: list[Link]  # Those that bring it most rank.
    rules: list[str]
    known_as: list[str]  # How it is known, other than by links.
    path: list[str]  # By which it was found, ending with itself.
    found_at: float
    visited_at: float | None
    worked_at: float | None
    changed_at: float | None
    orphaned_at: float | None
    due_at: float | None  # As the ranks, boosts and rules now have it, and as `next` lists it.
    next_visit_why: str | None  # Which names the rule, boost or ranking that decided.
    hint: str | None  # The sitemap, feed or page that has announced a change.
    chance_changed: float | None
    history: list[HistoryEntry]  # The latest first.


async def explain(
    db: Database, settings: Settings, url: str, *, ranking: str = DEFAULT
) -> Explanation:
    """Gather all that is known of a URL, or raise UnknownUrl with why it is not known."""
    async with db.snapshot():
        url_filter = await url_filter_for(db, settings)
        row = await find_or_say_why_not(db, url_filter, url)
        ranks, host = await latest(db, "ranks"), await host_at(db, origin_of(row.url))
        page = (await documents_by_id(db, [row.id])).get(row.id)
        standing, unpenalised, backlinks = Standing(), 0.0, []
        if ranks:
            [standing] = await standings(ranks, [row.id], ranking)
            unpenalised = (await ranks.at(PerRanking.UNPENALISED.of(ranking), [row.id])).item()
            backlinks = await links_to(db, ranks, row.id, limit=_LISTED, by="flow", ranking=ranking)
        priority, queue_place = (await queue_places(db, [row])).get(row.id, (None, None))
        targets = await rows_by_id(db, [] if row.target_id is None else [row.target_id])
        planner = await Planner.load(db, settings, url_filter.policy)
        visit = (await next_visits(db, planner, [row])).get(row.id)
        described = page or Document(row.id)
        return Explanation(
            url=row.url,
            state=row.state,
            reason=row.reason
            or ("its host is out of scope" if row.state is State.EXTERNAL else None),
            http_status=row.http_status,
            title=described.title,
            media_type=described.media_type,
            noindex=bool(described.noindex),
            unread=why_unread(row, page, settings),
            stands_for=next((target.url for target in targets.values()), None),
            stood_for_by=[other.url for other in await folded_into(db, row.id, _LISTED)],
            ranking=ranking,
            rank=standing.rank,
            unpenalised_rank=unpenalised,
            score=standing.score,
            percentile=standing.percentile,
            place=standing.place,
            visits=await visits_to(db, row.id),
            priority=priority,
            queue_place=queue_place,
            boost=planner.boost(row.url),
            host_trouble=("it is paused" if host.paused else host.trouble) if host else None,
            penalty=await _penalty(ranks, settings, ranking, row.id) if ranks else None,
            backlink_count=await count_links_to(ranks, row.id) if ranks else 0,
            backlinks=backlinks,
            rules=url_filter.policy.applied(row.url),
            known_as=[words for bit, words in _ENTRIES.items() if row.entry & bit],
            path=[step.url for step in await discovery_path(db, row.id)],
            found_at=row.found_at,
            visited_at=row.visited_at,
            worked_at=row.worked_at,
            changed_at=page.changed_at if page and page.changes else None,
            orphaned_at=row.orphaned_at,
            due_at=visit.due_at if visit else None,
            next_visit_why=visit.why if visit else None,
            hint=visit.hint if visit else None,
            chance_changed=visit.chance_changed if visit else None,
            history=await _history(db, row.id),
        )


async def _history(db: Database, id: int) -> list[HistoryEntry]:
    entries = [HistoryEntry(*line) for line in await history_of(db, id)]
    edits = await events_of(db, id, [Kind.EDITED], _EDITS_LISTED)
    entries += [HistoryEntry(edit.at, State.FETCHED, 200, "edited") for edit in edits]
    return sorted(entries, key=lambda entry: -entry.at)


async def _penalty(
    ranks: Generation, settings: Settings, ranking: str, id: int
) -> DeadLinkCost | None:
    [cost] = await dead_link_costs(ranks, settings.rank, ranking, [id])
    return cost if cost.links else None
