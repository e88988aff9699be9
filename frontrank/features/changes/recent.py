"""What has changed since some time, for people: one row for each page, with its net change."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from frontrank.common.batches import batched
from frontrank.common.dates import parse_since
from frontrank.common.text import counted, timestamp
from frontrank.config.patterns import compile_pattern
from frontrank.config.settings import Settings
from frontrank.features.changes.diffs import diffs_since
from frontrank.queries.filters import PageFilter
from frontrank.queries.params import Date, Flag, Ranked, Text
from frontrank.queries.ranks import check_ranking, published, standings
from frontrank.storage.chains import REDIRECTS_AND_DUPLICATES, follow_chains
from frontrank.storage.content.documents import documents_by_id
from frontrank.storage.content.listing import DEPARTURES, Why, is_indexable, why_unlisted
from frontrank.storage.database import Database
from frontrank.storage.events import PAGE_CHANGES, Event, Kind
from frontrank.storage.ranks.generations import Generation, PerRanking
from frontrank.storage.records import Dropped
from frontrank.storage.urls import ids_in, rows_by_id, urls_by_id

NetChange = Literal["new", "edited", "moved", "hidden", "gone"]
_NAMES: dict[Kind, NetChange] = dict(zip(PAGE_CHANGES, get_args(NetChange), strict=True))
# Changes are held in an array, since after a first crawl every page is new.
# `place` is the id of where the page is now: its own, unless it has moved.
_CHANGE = np.dtype([("id", np.int32), ("kind", np.int8), ("place", np.int32)])
_Change = tuple[int, Kind, int]
_BATCH = 5000
# The conditions on `kind` and `batch` let the search use the partial index `page_changes`.
_EVENTS_SINCE = (
    f"events WHERE kind <= {Kind.GONE:d} AND at >= ?"
    " AND batch >= (SELECT min(batch) FROM event_batches WHERE at >= ?)"
)


class ChangesParams(Ranked, PageFilter):
    since: Date = Field("7d", description="A date such as 2026-03-01, or a time such as 12h.")
    change: NetChange | None = Field(None, description="Only this kind of change.")
    match: Annotated[Text | None, Flag(metavar="PATTERN")] = Field(
        None, title="URL pattern", description="Only URLs that fit a pattern, such as /handbook/*."
    )


@dataclass(frozen=True)
class ChangeRow:
    url: str
    change: NetChange
    at: float
    rank: float  # Of a moved page, that of its new place.
    score: float
    title: str | None
    why: Why | None  # It left the list of pages.
    moved_to: str | None
    diff: str | None  # Of an edited page whose text is kept, and only on request.


@dataclass(frozen=True)
class RecentChanges:
    summary: str
    counts: Mapping[NetChange, int]
    rows: list[ChangeRow]


async def recent_changes(
    db: Database,
    settings: Settings,
    params: ChangesParams,
    *,
    limit: int | None = None,
    offset: int = 0,
    with_diffs: bool = False,
) -> RecentChanges:
    """List changes by importance. The counts are of every kind, whichever kind is listed."""
    since = parse_since(params.since)
    async with db.snapshot():
        ranks = await published(db)
        check_ranking(ranks, params.ranking)
        net = await _filtered(db, settings, params, await _net_changes(db, since))
        # A move is one change, so the place that a page moved to is not also new.
        destinations = net["place"][net["kind"] == Kind.MOVED]
        net = net[(net["kind"] != Kind.NEW) | ~np.isin(net["id"], destinations)]
        by_kind = {name: net["kind"] == kind for kind, name in _NAMES.items()}
        counts = {name: int(chosen.sum()) for name, chosen in by_kind.items()}
        if params.change:
            net = net[by_kind[params.change]]
        importance = await ranks.at(PerRanking.RANK.of(params.ranking), net["place"])
        shown, rows = net[np.argsort(-importance, kind="stable")[offset:][: limit or None]], []
        for part in batched(shown.tolist(), _BATCH):
            rows += await _rows(ranks, params.ranking, since, part, with_diffs=with_diffs)
        is_filtered = any((params.host, params.directory, params.owner, params.match))
        summary = await _summary(db, since, counts, is_filtered=is_filtered)
    return RecentChanges(summary, counts, rows)


async def _summary(
    db: Database, since: float, counts: Mapping[NetChange, int], *, is_filtered: bool
) -> str:
    line = f"No page {'that fits ' if is_filtered else ''}changed since {_minute(since)}."
    if total := sum(counts.values()):
        kinds = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        line = f"{counted(total, 'page')} changed since {_minute(since)}: {kinds}."
    # Batch 0 has the time 0, unless the crawl is older than its log.
    times = await db.column("SELECT at FROM event_batches ORDER BY batch LIMIT 2")
    if times[0] > since:
        return f"{line} The log goes back only to {_minute(times[0])}."
    if total and times[0] == 0 and times[1] >= since:
        began = _minute(times[1])
        return f"{line} That includes the first crawl, of {began}, so every page is new."
    return line


async def _net_changes(db: Database, since: float) -> NDArray[np.void]:
    """Return each page's net change. Only those that were more than found need a closer look."""
    of_known_pages = ", ".join(f"{kind:d}" for kind in PAGE_CHANGES if kind != Kind.NEW)
    source = f"{_EVENTS_SINCE} AND kind IN ({of_known_pages})"
    ids, changes = np.unique(await db.integers("url_id", source, since, since)), []
    for part in batched(ids.tolist(), _BATCH):
        changes += await _compare(db, part, since)
    found = await db.integers("url_id", f"{_EVENTS_SINCE} AND kind = {Kind.NEW:d}", since, since)
    found = np.sort(found[~np.isin(found, ids)])
    new = np.empty(len(found), _CHANGE)
    new["id"], new["kind"], new["place"] = found, Kind.NEW, found
    return np.concatenate([np.array(changes, _CHANGE), new])


async def _histories(db: Database, ids: list[int], since: float) -> dict[int, list[Event]]:
    """Return these pages' events since a time, oldest first."""
    sql = (
        f"SELECT {', '.join(Event._fields)} FROM events"
        f" WHERE url_id IN (??) AND kind <= {Kind.GONE:d} AND at >= ? ORDER BY url_id, batch"
    )
    histories = defaultdict(list)
    for event in map(Event._make, await db.fetch(sql, ids, since)):
        histories[event.url_id].append(event)
    return histories


async def _compare(db: Database, ids: list[int], since: float) -> list[_Change]:
    """Compare what each page was, by its first event, with what it is now."""
    chains = await follow_chains(db, ids, through=REDIRECTS_AND_DUPLICATES)
    documents, changes = await documents_by_id(db, ids), list[_Change]()
    for id, history in (await _histories(db, ids, since)).items():
        why = why_unlisted(chains[id].rows[0], indexable=is_indexable(documents.get(id)))
        if history[0].kind == Kind.NEW:
            if not why:  # A page that came and went is no change.
                changes.append((id, Kind.NEW, id))
        elif why:
            changes.append((id, DEPARTURES[why], chains[id].end.id))
        elif _was_edited(history, documents[id].content_hash):
            changes.append((id, Kind.EDITED, id))
    return changes


def _was_edited(history: list[Event], content_hash: int | None) -> bool:
    """Return False for an edit that was taken back, and for a page that came back as it was."""
    if (former_hash := history[0].detail) is None or content_hash is None:
        return any(event.kind == Kind.EDITED for event in history)
    return former_hash != content_hash


async def _filtered(
    db: Database, settings: Settings, params: ChangesParams, net: NDArray[np.void]
) -> NDArray[np.void]:
    if (host_ids := await params.host_ids(db)) is not None:
        net = net[np.isin(net["id"], await ids_in(db, None, host_ids))]
    if not (params.directory or params.owner or params.match):
        return net
    fits, pattern = params.matcher(settings.report), compile_pattern(params.match or "/*")
    kept = []
    for ids in batched(net["id"].tolist(), _BATCH):
        urls = await urls_by_id(db, ids)
        kept += [id for id, url in urls.items() if fits(url) and pattern.search(url)]
    return net[np.isin(net["id"], kept)]


async def _rows(
    ranks: Generation, ranking: str, since: float, changes: list[_Change], *, with_diffs: bool
) -> list[ChangeRow]:
    db, ids, places = ranks.db, [id for id, _, _ in changes], [place for *_, place in changes]
    urls, documents = await rows_by_id(db, {*ids, *places}), await documents_by_id(db, ids)
    histories, stands = await _histories(db, ids, since), await standings(ranks, places, ranking)
    edited = {id: urls[id].url for id, kind, _ in changes if kind == Kind.EDITED}
    diffs = await diffs_since(db, edited, since) if with_diffs else {}
    rows = []
    for (id, kind, place), standing in zip(changes, stands, strict=True):
        has_moved = place != id and urls[place].dropped != Dropped.FORGOTTEN
        rows.append(
            ChangeRow(
                url=urls[id].url,
                change=_NAMES[kind],
                at=histories[id][0 if kind == Kind.NEW else -1].at,
                rank=standing.rank,
                score=standing.score,
                title=documents[id].title if id in documents else None,
                why=why_unlisted(urls[id], indexable=is_indexable(documents.get(id))),
                moved_to=urls[place].url if has_moved else None,
                diff=diffs.get(id),
            )
        )
    return rows


def _minute(at: float) -> str:
    return f"{timestamp(at)[:16].replace('T', ' ')} UTC"
