"""What has changed since some time, for people: one row for each page, with its net change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from frontrank.common.dates import parse_since
from frontrank.common.text import counted, timestamp
from frontrank.config.patterns import compile_pattern
from frontrank.config.settings import Settings
from frontrank.features.changes import sql
from frontrank.features.changes.diffs import diffs_since
from frontrank.queries.filters import PageFilter
from frontrank.queries.params import Date, Flag, Ranked, Text
from frontrank.queries.ranks import check_ranking, published, standings
from frontrank.storage import events
from frontrank.storage.chains import REDIRECTS_AND_DUPLICATES, follow_chains
from frontrank.storage.content.documents import documents_by_id
from frontrank.storage.content.listing import DEPARTURES, Why, is_indexable, why_unlisted
from frontrank.storage.database import Database
from frontrank.storage.events import PAGE_CHANGES, Kind
from frontrank.storage.ranks.generations import Generation, PerRanking
from frontrank.storage.records import Dropped
from frontrank.storage.urls import ids_in, rows_by_id, urls_by_id

NetChange = Literal["new", "edited", "moved", "hidden", "gone"]
_NAMES: dict[Kind, NetChange] = dict(zip(PAGE_CHANGES, get_args(NetChange), strict=True))
# Changes are held in an array, since after a first crawl every page is new.
_CHANGE = np.dtype([("id", np.int32), ("kind", np.int8), ("place", np.int32)])
_BATCH = 5000


class ChangesParams(Ranked, PageFilter):
    since: Date = Field("7d", description="A date such as 2026-03-01, or a time such as 12h.")
    change: NetChange | None = Field(None, description="Only this kind of change.")
    match: Annotated[Text | None, Flag(metavar="PATTERN")] = Field(
        None, title="URL pattern", description="Only URLs that fit a pattern, such as /handbook/*."
    )


class _NetChange(NamedTuple):
    """One element of a `_CHANGE` array."""

    id: int
    kind: Kind
    place: int  # The id of where the page is now: its own, unless it has moved.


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
    since: float
    counts: Mapping[NetChange, int]
    rows: list[ChangeRow]
    is_filtered: bool
    log_begins_at: float
    crawl_began_at: float

    @property
    def summary(self) -> str:
        since, total = _minute(self.since), sum(self.counts.values())
        if not total:
            line = f"No page {'that fits ' if self.is_filtered else ''}changed since {since}."
        else:
            kinds = ", ".join(f"{count:,} {name}" for name, count in self.counts.items() if count)
            line = f"{counted(total, 'page')} changed since {since}: {kinds}."
        if self.log_begins_at > self.since:
            return f"{line} The log goes back only to {_minute(self.log_begins_at)}."
        if total and self.crawl_began_at >= self.since:
            began = _minute(self.crawl_began_at)
            return f"{line} That includes the first crawl, of {began}, so every page is new."
        return line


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
        shown = net[np.argsort(-importance, kind="stable")[offset:][: limit or None]].tolist()
        rows = []
        for start in range(0, len(shown), _BATCH):
            part = list(map(_NetChange._make, shown[start : start + _BATCH]))
            rows += await _rows(ranks, params.ranking, since, part, with_diffs=with_diffs)
        is_filtered = any((params.host, params.directory, params.owner, params.match))
        began = await events.begins_at(db), await sql.crawl_began_at(db)
    return RecentChanges(since, counts, rows, is_filtered, *began)


async def _net_changes(db: Database, since: float) -> NDArray[np.void]:
    """Compare what each page was, by its first event, with what it is now."""
    histories = await sql.histories_since(db, since)
    ids, changes = sorted(histories), []
    for start in range(0, len(ids), _BATCH):
        changes += await _compare(db, {id: histories[id] for id in ids[start : start + _BATCH]})
    new_ids = await sql.new_pages_since(db, since)
    new_ids = np.sort(new_ids[~np.isin(new_ids, ids)])
    new = np.empty(len(new_ids), _CHANGE)
    new["id"], new["kind"], new["place"] = new_ids, Kind.NEW, new_ids
    return np.concatenate([np.array(changes, _CHANGE), new])


async def _compare(db: Database, histories: dict[int, list[sql.PageEvent]]) -> list[_NetChange]:
    chains = await follow_chains(db, histories, through=REDIRECTS_AND_DUPLICATES)
    documents, changes = await documents_by_id(db, histories), []
    for id, history in histories.items():
        why = why_unlisted(chains[id].rows[0], indexable=is_indexable(documents.get(id)))
        if history[0].kind == Kind.NEW:
            if not why:  # A page that came and went is no change.
                changes.append(_NetChange(id, Kind.NEW, id))
        elif why:
            changes.append(_NetChange(id, DEPARTURES[why], chains[id].end.id))
        elif _was_edited(history, documents[id].content_hash):
            changes.append(_NetChange(id, Kind.EDITED, id))
    return changes


def _was_edited(history: list[sql.PageEvent], content_hash: int | None) -> bool:
    """Return False for an edit that was taken back, and for a page that came back as it was."""
    if history[0].former_hash is None or content_hash is None:
        return any(event.kind == Kind.EDITED for event in history)
    return history[0].former_hash != content_hash


async def _filtered(
    db: Database, settings: Settings, params: ChangesParams, net: NDArray[np.void]
) -> NDArray[np.void]:
    if (host_ids := await params.host_ids(db)) is not None:
        net = net[np.isin(net["id"], await ids_in(db, None, host_ids))]
    if not (params.directory or params.owner or params.match):
        return net
    fits, pattern = params.matcher(settings.report), compile_pattern(params.match or "/*")
    kept = []
    for start in range(0, len(net), _BATCH):
        urls = await urls_by_id(db, net["id"][start : start + _BATCH].tolist())
        kept += [id for id, url in urls.items() if fits(url) and pattern.search(url)]
    return net[np.isin(net["id"], kept)]


async def _rows(
    ranks: Generation,
    ranking: str,
    since: float,
    changes: Sequence[_NetChange],
    *,
    with_diffs: bool,
) -> list[ChangeRow]:
    db = ranks.db
    ids, places = [change.id for change in changes], [change.place for change in changes]
    urls, documents = await rows_by_id(db, {*ids, *places}), await documents_by_id(db, ids)
    histories = await sql.histories_of(db, ids, since)
    edited = {change.id: urls[change.id].url for change in changes if change.kind == Kind.EDITED}
    diffs = await diffs_since(db, edited, since) if with_diffs else {}
    rows = []
    for (id, kind, place), standing in zip(
        changes, await standings(ranks, places, ranking), strict=True
    ):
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
