"""All that is known of one URL, and why it stands where it does."""

import json
import re
from dataclasses import dataclass

import numpy as np

from frontrank.config.ranking import RankSettings
from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.parse.media import document_type
from frontrank.crawler.policy.remedies import remedy_for
from frontrank.crawler.urls import meanings_of, origin_of
from frontrank.queries.backlinks import Link, UnknownUrl, find_url, links_to, look_up_url
from frontrank.queries.links import flows_into, recent_links
from frontrank.queries.params import UrlParams
from frontrank.queries.queue import queue_places
from frontrank.queries.ranks import Standing, standings
from frontrank.queries.rules import url_filter_for, would_add
from frontrank.queries.visits import ENTRIES, next_visits
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.storage.content.documents import Document, documents_by_id
from frontrank.storage.database import Database
from frontrank.storage.events import Kind, events_of
from frontrank.storage.hosts import host_at
from frontrank.storage.ranks.flows import links_from
from frontrank.storage.ranks.generations import Generation, PerRanking, latest
from frontrank.storage.records import Obstacle, State, UrlRow
from frontrank.storage.urls import (
    discovery_path,
    history_of,
    rows_by_id,
    rows_leading_to,
    urls_by_id,
)
from frontrank.storage.usage import visits_to

_LISTED = 10
_EDITS_LISTED = 20


@dataclass(frozen=True)
class HistoryEntry:
    at: float
    state: State
    http_status: int | None
    reason: str | None


@dataclass(frozen=True)
class DeadLinkCost:
    links: int
    dead_links: int
    dead_share: float  # Of the page's rank: dead_links / links, unless the ranking values links.
    unpenalised_rank: float
    own_loss: float  # The unpenalised rank, times `dead_share`.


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


async def explain(db: Database, settings: Settings, params: UrlParams) -> Explanation:
    """Gather all that is known of one URL, and where its rank comes from."""
    ranking = params.ranking
    async with db.snapshot():
        url_filter = await url_filter_for(db, settings)
        row = await _find_or_say_why_not(db, url_filter, params.url)
        ranks, host = await latest(db, "ranks"), await host_at(db, origin_of(row.url))
        page = (await documents_by_id(db, [row.id])).get(row.id)
        standing, cost, backlinks, backlink_count = Standing(), None, [], 0
        if ranks:
            [standing] = await standings(ranks, [row.id], ranking)
            cost = await _dead_link_cost(ranks, settings.rank, ranking, row.id)
            inflow = await flows_into(ranks, ranking, row.id, await recent_links(ranks))
            backlinks = await links_to(ranks, row.id, inflow, by=inflow.flows, limit=_LISTED)
            backlink_count = len(inflow.sources)
        priority, queue_place = (await queue_places(db, [row])).get(row.id, (None, None))
        targets = await urls_by_id(db, [] if row.target_id is None else [row.target_id])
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
            unread=_why_unread(row, page, settings),
            stands_for=next(iter(targets.values()), None),
            stood_for_by=[other.url for other in await rows_leading_to(db, row.id, _LISTED)],
            ranking=ranking,
            **vars(standing),
            unpenalised_rank=cost.unpenalised_rank if cost else 0.0,
            visits=await visits_to(db, row.id),
            priority=priority,
            queue_place=queue_place,
            boost=planner.boost(row.url),
            host_trouble=("it is paused" if host.paused else host.trouble) if host else None,
            penalty=cost if cost and cost.links else None,
            backlink_count=backlink_count,
            backlinks=backlinks,
            rules=url_filter.policy.applied(row.url),
            known_as=[words for bit, words in ENTRIES.items() if row.entry & bit],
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


async def _dead_link_cost(
    ranks: Generation, rank: RankSettings, ranking: str, id: int
) -> DeadLinkCost:
    [(targets, shares)] = await links_from(ranks, ranking, [id])
    rows = await rows_by_id(ranks.db, targets.tolist())
    dead = [row.id for row in rows.values() if is_penalty_page(row.state, row.http_status, rank)]
    alpha = ranks.summary["rankings"][ranking]["alpha"]
    share = min(float(shares[np.isin(targets, dead)].sum()) / alpha, 1.0)
    unpenalised = (await ranks.at(PerRanking.UNPENALISED.of(ranking), [id])).item()
    return DeadLinkCost(len(targets), len(dead), share, unpenalised, unpenalised * share)


async def _history(db: Database, id: int) -> list[HistoryEntry]:
    entries = [HistoryEntry(*line) for line in await history_of(db, id)]
    edits = await events_of(db, id, [Kind.EDITED], _EDITS_LISTED)
    entries += [HistoryEntry(edit.at, State.FETCHED, 200, "edited") for edit in edits]
    return sorted(entries, key=lambda entry: -entry.at)


async def _find_or_say_why_not(db: Database, url_filter: UrlFilter, typed: str) -> UrlRow:
    """Return a URL's row, or raise UnknownUrl with what keeps the URL out of the crawl."""
    if row := await look_up_url(db, typed):
        return row
    verdict = would_add(typed, url_filter)  # Its URL is as the crawl's rewrites have it.
    if not verdict.accepted:
        raise UnknownUrl(f"the crawl does not know {verdict.url}: {verdict.why_not}")
    if not await look_up_url(db, verdict.url):
        for url in dict.fromkeys([verdict.url, *meanings_of(typed)]):
            if page := await _page_with_nofollow_link(db, url):
                remedy = remedy_for(Obstacle.NOFOLLOW, origin_of(page))
                raise UnknownUrl(
                    f"the crawl does not know {url}: the link to it on {page} is marked "
                    f"nofollow. {remedy}, or queue it with `frontrank add`."
                )
    return await find_url(db, verdict.url)


def _why_unread(row: UrlRow, page: Document | None, settings: Settings) -> str | None:
    """Say why a document that works has no text. Return None for any other URL."""
    if page is None or page.content_hash is not None or not row.counts_as_working:
        return None
    if document_type(row.url, page.media_type) is None:
        return None
    if settings.content.documents:
        why = row.reason or "its next visit will try"
        return f"this document's text and links have not been read: {why}"
    return "documents are not read, so search lacks its text. Set content.documents = true"


async def _page_with_nofollow_link(db: Database, url: str) -> str | None:
    """Scan the pages' notes. LIKE only narrows them down, so its wildcards do no harm."""
    pattern = re.sub(r"[\\%]", "_", json.dumps(url))
    rows = await db.fetch(
        "SELECT urls.url, documents.notes FROM documents JOIN urls ON urls.id = documents.id"
        " WHERE documents.notes LIKE ? ORDER BY documents.id LIMIT 100",
        f'%"nofollow"%{pattern}%',
    )
    pages = (page for page, notes in rows if url in json.loads(notes).get("nofollow", ()))
    return next(pages, None)
