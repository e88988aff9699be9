"""The health checks. Each reads the whole crawl, and `ranked_findings` orders what it finds."""

import json
import math
import re
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frontrank.common.batches import batched
from frontrank.common.dates import http_time
from frontrank.common.text import counted, day
from frontrank.crawler.parse.html.references import MISSING_FRAGMENT, has_fragment
from frontrank.features.linkrot.survey import BATCH, PAGES, Survey, scan, urls_of
from frontrank.queries.links import sources_of
from frontrank.storage.chains import follow_chains
from frontrank.storage.content.documents import documents_by_id, links_of
from frontrank.storage.database import Database, Row
from frontrank.storage.ranks.generations import Array, PerRanking
from frontrank.storage.records import BROKEN, WORKING, Dropped, Entry, State, UrlRow
from frontrank.storage.urls import ids_in, ids_of, rows_by_url

# The outside URLs that were checked or dropped. The condition is that of an index.
CHECKED_OUTSIDE = "url_rows WHERE state = 'external' AND (visited_at IS NOT NULL OR dropped <> 0)"
_MAX_RELATED = 10
_PLAUSIBLE_AFTER = 662_688_000  # 1991. Reproducible builds date their files 1970 or 1980.
_INDEX_FILE = re.compile(r"(?<=/)(?:index|default)\.\w+$", re.IGNORECASE)
_TITLES = (  # Of the HTML pages that a search may show.
    f"SELECT urls.id, title FROM {PAGES}"
    " AND media_type IN ('text/html', 'application/xhtml+xml') AND noindex = 0"
)


class Defect(NamedTuple):
    subject: int | str  # The id of a page, or a URL that pages refer to.
    detail: str
    related: Sequence[int] = ()  # Its copies, namesakes or hops; or the pages that refer to it.


@dataclass(frozen=True)
class Finding:
    check: str
    url: str
    rank: float  # The page's; or, for a URL that pages refer to, the sum of theirs.
    detail: str
    related: list[str]  # The first few.


class Findings(NamedTuple):
    total: int
    rows: list[Finding]


async def ranked_findings(
    crawl: Survey, check: str, found: list[Defect], limit: int | None
) -> Findings:
    """Order the defects that concern the filter's pages by rank, and describe the first ones."""
    named = {id for each in found for id in (each.subject, *each.related) if isinstance(id, int)}
    ids = np.array(sorted(named), np.int32)
    selected = set(ids[await crawl.includes(ids)].tolist())
    rank_of = dict(zip(ids.tolist(), (await crawl.scores(ids)).tolist(), strict=True))
    ranked: list[tuple[float, Defect]] = []
    for defect in found:
        subject, detail, related = defect
        if isinstance(subject, int):
            if not selected.isdisjoint([subject, *related]):  # A team hears of what it shares.
                ranked.append((rank_of[subject], defect))
        elif pages := sorted(selected.intersection(related), key=lambda id: (-rank_of[id], id)):
            narrowed = Defect(subject, f"{detail}; on {counted(len(pages), 'page')}", pages)
            ranked.append((sum(rank_of[id] for id in pages), narrowed))
    best = sorted(ranked, key=lambda item: (-item[0], item[1].subject))[:limit]
    shown = [id for _, each in best for id in (each.subject, *each.related[:_MAX_RELATED])]
    urls, rows = await urls_of(crawl.db, [id for id in shown if isinstance(id, int)]), []
    for rank, (subject, detail, related) in best:
        others = [urls[id] for id in related[:_MAX_RELATED] if id in urls]
        url = urls[subject] if isinstance(subject, int) else subject
        rows.append(Finding(check, url, rank, detail, others))
    return Findings(len(ranked), rows)


async def _stale_pages(crawl: Survey) -> list[Defect]:
    """Find unchanged pages. Until an edit is seen, Last-Modified tells of the time before."""
    found, latest = [], time.time() - crawl.settings.report.stale_after
    sql = f"SELECT urls.id, changed_at, changes, last_modified FROM {PAGES}"
    sql += " AND coalesce(media_type, '') NOT LIKE 'image/%'"
    async for id, changed_at, edits, last_modified in scan(crawl.db, sql):
        if not edits and (modified_at := http_time(last_modified) or 0) > _PLAUSIBLE_AFTER:
            changed_at = min(changed_at, modified_at)
        if changed_at < latest:
            found.append(Defect(id, f"unchanged since {day(changed_at)}"))
    return found


async def _orphans(crawl: Survey) -> list[Defect]:
    """Find the pages that work and should be found, but that no link or seed leads to."""
    db = crawl.db
    unlinked = np.flatnonzero(np.diff(await crawl.ranks.read(Array.BACKLINK_STARTS)) == 0).tolist()
    # No rank flows through a seed's redirect, or along a duplicate's links, but readers get there.
    seeds = "SELECT id FROM urls WHERE target_id >= 0 AND dropped = 0 AND (entry & ?) <> 0"
    linked = set(await db.column(seeds, int(Entry.SEED)))
    for ids in batched((id for id, _, _ in await _aliases(db, State.DUPLICATE)), BATCH):
        linked.update(*(links.targets for links in (await links_of(db, ids)).values()))
    reached = set((await crawl.ranks.at(Array.ALIAS, list(linked), missing=-1)).tolist())
    rows = await db.fetch(
        "SELECT urls.id, entry, orphaned_at FROM documents JOIN urls ON urls.id = documents.id"
        f" WHERE documents.id IN (??) AND state = '{State.FETCHED}' AND dropped IN (??)"
        f" AND noindex = 0 AND (entry & {Entry.SEED | Entry.IMAGE:d}) = 0",
        sorted({*unlinked, *await db.column("SELECT id FROM urls WHERE orphaned_at IS NOT NULL")}),
        [Dropped.NO, Dropped.AS_ORPHAN],
    )
    return [
        Defect(id, _why_an_orphan(entry, at)) for id, entry, at in rows if at or id not in reached
    ]


def _why_an_orphan(entry: int, orphaned_at: float | None) -> str:
    if orphaned_at:
        return f"out of reach since {day(orphaned_at)}"
    if entry & Entry.SITEMAP:
        return "only a sitemap lists it"
    return "only the site's list of pages has it" if entry & Entry.PRESET else "nothing links to it"


async def _duplicates(crawl: Survey) -> list[Defect]:
    """Find the pages that have copies. A directory's own index file is no copy."""
    rows = await _aliases(crawl.db, State.DUPLICATE)
    originals = await urls_of(crawl.db, (original for _, _, original in rows))
    copies: dict[int, list[int]] = defaultdict(list)
    for id, url, original in rows:
        if _INDEX_FILE.sub("", url) != _INDEX_FILE.sub("", originals.get(original) or url):
            copies[original].append(id)
    return [
        Defect(id, f"also at {counted(len(ids), 'other URL')}", ids) for id, ids in copies.items()
    ]


async def _missing_titles(crawl: Survey) -> list[Defect]:
    return [Defect(id, "has no title") async for id, title in scan(crawl.db, _TITLES) if not title]


async def _repeated_titles(crawl: Survey) -> list[Defect]:
    """Find each title that pages share, under the best page that has it."""
    pages: dict[str, list[int]] = defaultdict(list)
    async for id, title in scan(crawl.db, _TITLES):
        pages[title].append(id)
    scores, found = await crawl.ranks.read(PerRanking.RANK.of(crawl.ranking)), []
    for title, ids in pages.items():
        if title and len(ids) > 1:
            best, *others = sorted(ids, key=lambda id: -scores[id] if id < len(scores) else 0)
            found.append(Defect(best, f'{len(ids):,} pages are titled "{title}"', others))
    return found


async def _redirect_chains(crawl: Survey) -> list[Defect]:
    """Find two or more redirects in a row, under the first of them."""
    targets = {id: target for id, _, target in await _aliases(crawl.db, State.REDIRECT)}
    starts = {id for id in targets if targets[id] in targets}.difference(targets.values())
    return [
        Defect(id, f"{len(chain.rows) - 1} redirects in a row", [hop.id for hop in chain.rows[1:]])
        for id, chain in (await follow_chains(crawl.db, starts)).items()
    ]


async def unreachable(crawl: Survey, since: float = math.inf) -> list[Defect]:
    """Find linked URLs that give no response or a 5xx, or whose host is down.

    One that has worked counts only if it has failed from `since` or earlier. It may yet come back.
    """
    db, found = crawl.db, []
    down = await db.column("SELECT id FROM hosts WHERE phase IN ('down', 'failing')")
    on_down_hosts = set(await ids_in(db, None, down))
    outside = (await db.integers("id", CHECKED_OUTSIDE)).tolist()
    rows = await db.fetch(
        "SELECT urls.id, url, coalesce(trouble, reason),"
        " coalesce(trouble_at, worked_at, first_visited_at), worked_at"
        " FROM urls JOIN hosts ON hosts.id = host_id WHERE urls.id IN (??) AND dropped = 0"
        " AND (host_id IN (??) AND state IN (??) OR state IN ('failed', 'external')"
        " AND visited_at IS NOT NULL AND coalesce(http_status, 500) BETWEEN 500 AND 599)",
        [*on_down_hosts, *await ids_in(db, State.FAILED, None), *outside],
        down,
        [State.QUEUED, State.REDIRECT, State.FAILED, *WORKING],
    )
    linking = await sources_of(crawl.ranks, [row[0] for row in rows])
    for (_id, url, why, began_at, worked_at), sources in zip(rows, linking, strict=True):
        if worked_at is None or began_at <= since:
            detail = (why or "no answer").partition(". ")[0]
            detail += f", since {day(began_at)}" if began_at else ""
            # To list the links within a server that is down would help nobody.
            found.append(Defect(url, detail, sorted(set(sources.tolist()) - on_down_hosts)))
    return found


async def _wanted_pages(crawl: Survey) -> list[Defect]:
    pages, found = await _noted(crawl.db, "wanted"), []
    rows = await rows_by_url(crawl.db, pages)
    for url in pages:
        row = rows.get(url)
        if row and (row.state in (*WORKING, State.REDIRECT) or row.dropped == Dropped.FORGOTTEN):
            continue
        worked_at = row.worked_at if row else None
        detail = f"deleted; last worked {day(worked_at)}" if worked_at else "not written yet"
        found.append(Defect(url, detail, pages[url]))
    return found


async def _broken_images(crawl: Survey) -> list[Defect]:
    pages = await _noted(crawl.db, "images")
    return [
        Defect(url, end.reason or end.state, pages[url])
        async for ends in _ends(crawl.db, pages)
        for url, end in ends.items()
        if end.state in BROKEN
    ]


async def _broken_fragments(crawl: Survey) -> list[Defect]:
    """Find fragments that a working page lacks, if its ids were noted."""
    pages, found = await _noted(crawl.db, "fragment_links"), []
    fragments: dict[str, list[str]] = defaultdict(list)
    for link in pages:
        url, _hash, fragment = link.partition("#")
        fragments[url].append(fragment)
    async for ends in _ends(crawl.db, fragments):
        working = {url: end.id for url, end in ends.items() if end.state in WORKING}
        documents = await documents_by_id(crawl.db, set(working.values()))
        for url, id in working.items():
            if (noted := json.loads(documents[id].notes or "{}").get("fragment_ids")) is not None:
                ids = frozenset(noted)
                lost = [f"{url}#{name}" for name in fragments[url] if not has_fragment(ids, name)]
                found += [Defect(link, MISSING_FRAGMENT, pages[link]) for link in lost]
    return found


async def _aliases(db: Database, state: State) -> Sequence[Row]:
    """Return (id, url, target's id) of the redirects, or of the duplicates."""
    sql = "SELECT id, url, target_id FROM urls WHERE target_id >= 0 AND dropped = 0 AND state = ?"
    return await db.fetch(sql, state)


async def _noted(db: Database, kind: str) -> dict[str, list[int]]:
    """Return the URLs of one kind in the pages' notes, each with the pages that have it."""
    pages: dict[str, list[int]] = defaultdict(list)
    sql = f"""SELECT urls.id, notes FROM {PAGES} AND notes LIKE '%"{kind}"%'"""
    async for id, notes in scan(db, sql):
        for url in dict.fromkeys(json.loads(notes).get(kind, ())):
            pages[url].append(id)
    return pages


async def _ends(db: Database, urls: Iterable[str]) -> AsyncIterator[dict[str, UrlRow]]:
    """Yield in batches the row that each URL's redirects end at, unless it is out of the crawl."""
    for ids in batched(sorted((await ids_of(db, urls)).values()), BATCH):
        chains = (await follow_chains(db, ids)).values()
        yield {chain.rows[0].url: chain.end for chain in chains if chain.is_in_graph}


# By name: each check's title, and the function that finds its defects, in any order.
CHECKS: dict[str, tuple[str, Callable[[Survey], Awaitable[list[Defect]]]]] = {
    "stale": ("Stale pages", _stale_pages),
    "orphans": ("Orphans", _orphans),
    "duplicates": ("Pages with duplicates", _duplicates),
    "missing-titles": ("Missing titles", _missing_titles),
    "repeated-titles": ("Repeated titles", _repeated_titles),
    "redirects": ("Redirect chains", _redirect_chains),
    "unreachable": ("Links that get no answer", unreachable),
    "wanted": ("Wanted wiki pages", _wanted_pages),
    "images": ("Broken images", _broken_images),
    "fragments": ("Broken fragments", _broken_fragments),
}
