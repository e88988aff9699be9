"""The crawl at one moment, under a filter: its pages, and the links that are broken now.

A link's flow is the rank that passes along it. Flows are unpenalised, because a penalty can take
a page and its dead targets down to 0.
"""

import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from frontrank.common.dates import parse_since
from frontrank.config.patterns import matcher
from frontrank.config.report import UNOWNED, ReportSettings
from frontrank.config.settings import Settings
from frontrank.crawler.urls import directory_of, origin_of
from frontrank.features.linkrot.mutes import Mute, active_mutes
from frontrank.features.linkrot.tracking import DeadLink, LinkFlag, TableComparison, read_checkpoint
from frontrank.queries.backlinks import find_url
from frontrank.queries.filters import PageFilter, owner_lookup, require_owners
from frontrank.queries.params import Date, Flag, Ranked, Text
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage.database import Database, Row
from frontrank.storage.events import LINK_CHANGES, Event
from frontrank.storage.ranks.flows import Floats, Ids, links_into
from frontrank.storage.ranks.generations import Array, Generation, PerRanking
from frontrank.storage.records import Dropped
from frontrank.storage.urls import ids_in, url_count

PAGES = "documents JOIN urls ON urls.id = documents.id WHERE state = 'fetched' AND dropped = 0"
BATCH = 2000  # Pages whose rows or links are in memory at once.
Grouping = Literal["host", "directory", "owner"]
# A dead link in a menu is on every page, so links are the rows of an array, and not objects.
Links = NDArray[Any]
_FIELDS = [("page", "i4"), ("linked", "i4"), ("target", "i4"), ("flags", "i4"), ("broken_at", "i8")]
_LINK = np.dtype([*_FIELDS, ("flow", "f8")])
_EVENT = np.dtype([*_FIELDS, ("kind", "i4"), ("at", "i8")])
# By ranking: the versions of the table and the ranks, and the links that were read from them.
_cache: dict[str, tuple[object, Links]] = {}


class LinkFilter(Ranked, PageFilter):
    """The host, the directory and the owner are those of the page that holds a link."""

    state: Literal["dead", "forbidden"] | None = Field(None, description="Only such targets.")
    since: Date | None = Field(
        None, description="Only what broke, or was mended, since 2026-03-01, say, or 7d."
    )
    muted: bool = Field(False, description="List the muted links, and no others.")
    on: Annotated[Text | None, Flag(hidden=True)] = Field(None, description="Only on this page.")
    to: Annotated[Text | None, Flag(hidden=True)] = Field(None, description="Only to this URL.")

    @property
    def since_at(self) -> float:
        return parse_since(self.since) if self.since else 0.0


class Survey:
    """What `open_survey` yields. In each array of links, the greatest flow comes first."""

    table: Links  # Every link that is broken, or was and is not yet known to work.
    unfixed: Links  # The part of `table` that passes the filter, apart from its `since`.
    links: Links  # The part of `unfixed` that is known to be broken, and passes `since` too.

    def __init__(
        self, ranks: Generation, settings: Settings, only: LinkFilter, mutes: list[Mute]
    ) -> None:
        self.db, self.ranks, self.settings = ranks.db, ranks, settings
        self.only, self.ranking, self.mutes = only, only.ranking, mutes
        self.alpha = ranks.summary["rankings"][only.ranking]["alpha"]
        self.owner_of = optional_owner_lookup(settings.report)
        self.pending_events: list[Event] = []  # The job has not stored them yet.
        self._mute_ends = {mute.pattern: mute.until_at for mute in mutes}
        self._first_mute = matcher(self._mute_ends)

    def muted_until(self, url: str) -> float | None:
        return self._mute_ends.get(self._first_mute(url) or "")

    async def includes(self, pages: Ids) -> NDArray[np.bool_]:
        """Return which pages pass the filter. Ids are compared first, since URLs cost more."""
        db, only, kept = self.db, self.only, np.ones(len(pages), np.bool_)
        if (hosts := await only.host_ids(db)) is not None:
            kept = np.isin(pages, await ids_in(db, None, hosts))
        if only.directory or only.owner:
            fits, urls = only.matcher(self.settings.report), await urls_of(db, pages[kept].tolist())
            kept = np.isin(pages, [id for id, url in urls.items() if fits(url)])
        return kept

    async def canonical(self, ids: Ids) -> Ids:
        """Return each URL's canonical id, under which it is ranked. A dropped URL keeps its own."""
        aliases = await self.ranks.at(Array.ALIAS, ids, missing=-1)
        return np.where(aliases >= 0, aliases, ids)

    async def scores(self, ids: Ids, kind: PerRanking = PerRanking.RANK) -> Floats:
        """Return each URL's published rank. A copy has its original's."""
        return await self.ranks.at(kind.of(self.ranking), await self.canonical(ids))

    async def events(self, since: float) -> Links:
        """Return the events of the links that pass the filter, oldest first."""
        columns = ["url_id", "target_id", "coalesce(end_id, target_id)", "detail"]
        columns += ["CAST(coalesce(broken_at, at) AS BIGINT)", "kind", "CAST(at AS BIGINT)"]
        source = "events WHERE target_id >= 0 AND kind IN (??) AND at >= ?"
        stored = await _select(
            self.db, _EVENT, columns, source, list(map(int, LINK_CHANGES)), since
        )
        pending = [
            (page, linked, linked if end is None else end, detail, broken_at or at, kind, at)
            for page, kind, at, linked, detail, end, broken_at in self.pending_events
            if at >= since
        ]
        events = await self.filtered(np.concatenate([stored, np.array(pending, _EVENT)]))
        return events[np.argsort(events["at"], kind="stable")]

    async def filtered(self, rows: Links) -> Links:
        """Return the links or events that pass the filter, apart from its `since`."""
        only, kept = self.only, await self.includes(rows["page"])
        for url, column in (only.on, "page"), (only.to, "target"):
            if url is not None:
                kept &= rows[column] == (await find_url(self.db, url)).id
        if only.state is not None:
            kept &= is_forbidden(rows) == (only.state == "forbidden")
        if self.mutes or only.muted:
            urls = await urls_of(self.db, distinct(rows["target"]))
            muted = [id for id, url in urls.items() if self.muted_until(url)]
            kept &= np.isin(rows["target"], muted) == only.muted
        return rows[kept]

    async def grouped(self, rows: Links, by: Grouping) -> dict[str, Links]:
        """Divide links or events by the host, directory or owner of their page."""
        if by == "owner":
            require_owners(self.settings.report)
        owner_of = owner_lookup(self.settings.report)
        group_of = {"host": _host_of, "directory": directory_of, "owner": owner_of}[by]
        numbers: dict[str, int] = {}
        groups = np.full(rows["page"].max(initial=0) + 1, -1)  # A forgotten page is in none.
        for id, url in (await urls_of(self.db, distinct(rows["page"]))).items():
            groups[id] = numbers.setdefault(group_of(url), len(numbers))
        parts = split_by(groups[rows["page"]], rows)
        return {name: parts[number] for name, number in numbers.items()}

    async def links_by_owner(self) -> dict[str, Links]:
        """Return the broken links of every owner, also of those that have none."""
        links, owners = self.links, self.settings.report.owners
        groups = await self.grouped(links, "owner") if owners else {UNOWNED: links}
        return {name: groups.get(name, links[:0]) for name in [*(o.name for o in owners), UNOWNED]}


@asynccontextmanager
async def open_survey(db: Database, settings: Settings, only: LinkFilter) -> AsyncIterator[Survey]:
    """Read the broken links in a snapshot of the crawl, which lasts as long as the block."""
    async with db.snapshot():
        ranks, checkpoint = await published(db), await read_checkpoint(db)
        check_ranking(ranks, only.ranking)
        survey = Survey(ranks, settings, only, await active_mutes(db))
        pending: dict[int, list[DeadLink]] = {}
        comparison = TableComparison(db, settings.rank, checkpoint, time.time())
        async for by_page, events in comparison.differences():
            pending |= by_page
            survey.pending_events += events
        version = db.location, ranks.created_at, checkpoint.version, pending
        if only.ranking not in _cache or _cache[only.ranking][0] != version:
            _cache[only.ranking] = version, await _read_links(survey, pending)
        survey.table = _cache[only.ranking][1]
        survey.unfixed = unfixed = await survey.filtered(survey.table)
        is_broken = unfixed["flags"] & LinkFlag.UNSURE == 0
        survey.links = unfixed[is_broken & (unfixed["broken_at"] >= int(only.since_at))]
        yield survey


async def urls_of(db: Database, ids: Iterable[int]) -> dict[int, str]:
    """Return the URL of each id, without those that are forgotten."""
    sql = f"SELECT id, url FROM urls WHERE id IN (??) AND dropped <> {Dropped.FORGOTTEN:d}"
    return await db.mapping(sql, sorted(set(ids)))


async def scan(db: Database, sql: str) -> AsyncIterator[Row]:
    """Yield the rows of a query over all of `urls`, by id. The query must end in a condition."""
    sql += " AND urls.id >= ? AND urls.id < ? ORDER BY urls.id"
    for start in range(0, await url_count(db), BATCH):
        for row in await db.fetch(sql, start, start + BATCH):
            yield row


def optional_owner_lookup(report: ReportSettings) -> Callable[[str], str | None]:
    """Return a function that names a page's owner, or gives None if no owners are set."""
    return owner_lookup(report) if report.owners else lambda url: None


def is_forbidden(rows: Links) -> NDArray[np.bool_]:
    return np.asarray(rows["flags"] & LinkFlag.FORBIDDEN > 0)


def distinct(ids: Ids) -> list[int]:
    """Return the distinct ids in order. To count them is quicker than to sort them."""
    return list(np.flatnonzero(np.bincount(ids)).tolist())


def pair_keys(first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.int64]:
    """Return one number for each pair of ids."""
    return np.asarray(first.astype(np.int64) << 32 | second)


def split_by(keys: NDArray[Any], values: NDArray[Any]) -> dict[int, NDArray[Any]]:
    """Return the values that belong to each key, in their order."""
    order = np.argsort(keys, kind="stable")
    found, starts = np.unique(keys[order], return_index=True)
    return dict(zip(found.tolist(), np.split(values[order], starts)[1:], strict=True))


def _host_of(url: str) -> str:
    return origin_of(url).partition("://")[2]


async def _select(
    db: Database, dtype: Any, columns: list[str], source: str, *args: object
) -> Links:
    """Read columns of integers into the fields of an array."""
    values = await db.integers("(" + " || ',' || ".join(columns) + ")", source, *args)
    return np.rec.fromarrays(list(values.reshape(-1, len(columns)).T), dtype)


async def _read_links(survey: Survey, pending: dict[int, list[DeadLink]]) -> Links:
    """Return the table's links, with the pending pages' in place of their own, and their flows."""
    columns = ["page_id", "linked_id", "target_id", "flags", "CAST(broken_at AS BIGINT)", "0"]
    stored = await _select(survey.db, _LINK, columns, "dead_links")
    added = np.array([(*link, 0) for own in pending.values() for link in own], _LINK)
    links = np.concatenate([stored[~np.isin(stored["page"], list(pending))], added])
    # A page may link to one target by several URLs. These links share one flow.
    keys = pair_keys(links["page"], links["target"])
    _, pairs, counts = np.unique(keys, return_inverse=True, return_counts=True)
    flows = await _flows(survey, links, counts[pairs])
    links["flow"] = flows / counts[pairs]
    return links[np.lexsort((links["linked"], keys, -flows))]


async def _flows(survey: Survey, links: Links, sharing: NDArray[Any]) -> NDArray[np.float64]:
    """Return the rank that flows from each link's page to its target.

    The ranks lack a copy's own links, and those that are newer. These get an even share.
    """
    pages, targets = await survey.canonical(links["page"]), await survey.canonical(links["linked"])
    degrees = await survey.ranks.at(Array.DEGREE, pages)
    degrees = np.maximum(degrees, np.bincount(links["page"], 1 / sharing)[links["page"]])
    shares = survey.alpha / degrees
    if inflows := await links_into(survey.ranks, survey.ranking, ends := distinct(targets)):
        sources, known_shares = map(np.concatenate, zip(*inflows, strict=True))
        known = pair_keys(sources, np.repeat(ends, [len(inflow.nodes) for inflow in inflows]))
        keys, order = pair_keys(pages, targets), np.argsort(known)
        is_known = np.isin(keys, known)
        shares[is_known] = known_shares[order[np.searchsorted(known[order], keys[is_known])]]
    return np.asarray(shares * await survey.scores(pages, PerRanking.UNPENALISED))
