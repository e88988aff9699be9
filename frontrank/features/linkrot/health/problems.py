"""The health checks. Each reads the whole crawl, and returns its problems in any order."""

import json
import math
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frontrank.common.text import counted
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.crawler.parse.html.references import MISSING_FRAGMENT, has_fragment
from frontrank.features.linkrot import sql
from frontrank.features.linkrot.sql import batches
from frontrank.features.linkrot.wording import day
from frontrank.queries.links import sources_of
from frontrank.storage.chains import follow_chains
from frontrank.storage.content.documents import documents_by_id, http_time, links_of
from frontrank.storage.database import Database
from frontrank.storage.ranks.generations import Array, Generation, PerRanking
from frontrank.storage.ranks.graph_changes import orphan_times
from frontrank.storage.records import BROKEN, WORKING, Dropped, Entry, State, UrlRow
from frontrank.storage.urls import ids_in, ids_of, rows_by_url

_URLS_AT_ONCE = 2000
_PLAUSIBLE_AFTER = 662_688_000  # 1991. Reproducible builds date their files 1970 or 1980.
_INDEX_FILE = re.compile(r"(?<=/)(?:index|default)\.\w+$", re.IGNORECASE)


class Defect(NamedTuple):
    subject: int | str  # The id of a page, or a URL that pages refer to.
    detail: str
    related: Sequence[int] = ()  # Its copies, namesakes or hops; or the pages that refer to it.


async def stale_pages(ranks: Generation, settings: Settings) -> list[Defect]:
    """Find unchanged pages. Until an edit is seen, Last-Modified tells of the time before."""
    found, latest = [], time.time() - settings.report.stale_after
    async for id, changed_at, was_edited, last_modified in sql.change_times(ranks.db):
        if not was_edited and (modified_at := http_time(last_modified) or 0) > _PLAUSIBLE_AFTER:
            changed_at = min(changed_at, modified_at)
        if changed_at < latest:
            found.append(Defect(id, f"unchanged since {day(changed_at)}"))
    return found


async def orphans(ranks: Generation, _: Settings) -> list[Defect]:
    unlinked = np.flatnonzero(np.diff(await ranks.read(Array.BACKLINK_STARTS)) == 0).tolist()
    reached = await _reached_outside_the_graph(ranks)
    return [
        Defect(id, _why_an_orphan(entry, orphaned_at))
        for ids in batches(sorted({*unlinked, *await orphan_times(ranks.db)}))
        for id, entry, orphaned_at in await sql.pages_that_need_links(ranks.db, ids)
        if orphaned_at or id not in reached
    ]


async def _reached_outside_the_graph(ranks: Generation) -> set[int]:
    """Return the pages that a duplicate links to, or a seed leads to, though no rank does."""
    copies = await sql.aliases(ranks.db, State.DUPLICATE)
    redirects = await sql.aliases(ranks.db, State.REDIRECT)
    reached = {row.id for row in (*copies, *redirects) if row.entry & Entry.SEED}
    for ids in batches([row.id for row in copies]):
        for links in (await links_of(ranks.db, ids)).values():
            reached.update(links.targets)
    return set((await ranks.at(Array.ALIAS, list(reached), missing=-1)).tolist())


def _why_an_orphan(entry: int, orphaned_at: float | None) -> str:
    if orphaned_at:
        return f"out of reach since {day(orphaned_at)}"
    if entry & Entry.SITEMAP:
        return "only a sitemap lists it"
    return "only the site's list of pages has it" if entry & Entry.PRESET else "nothing links to it"


async def duplicates(ranks: Generation, _: Settings) -> list[Defect]:
    """Find the pages that have copies. A directory's own index file is no copy."""
    rows = await sql.aliases(ranks.db, State.DUPLICATE)
    originals = await sql.urls_of(ranks.db, list({row.target_id for row in rows}))
    copies: dict[int, list[int]] = defaultdict(list)
    for row in rows:
        original = originals.get(row.target_id, row.url)
        if _INDEX_FILE.sub("", row.url) != _INDEX_FILE.sub("", original):
            copies[row.target_id].append(row.id)
    return [
        Defect(id, f"also at {counted(len(ids), 'other URL')}", ids) for id, ids in copies.items()
    ]


async def missing_titles(ranks: Generation, _: Settings) -> list[Defect]:
    return [Defect(id, "has no title") async for id, title in sql.titles(ranks.db) if not title]


async def repeated_titles(ranks: Generation, _: Settings) -> list[Defect]:
    """Find each title that pages share, under the best page that has it."""
    pages: dict[str, list[int]] = defaultdict(list)
    async for id, title in sql.titles(ranks.db):
        pages[title].append(id)
    scores, found = await ranks.read(PerRanking.RANK.of(DEFAULT)), []
    for title, ids in pages.items():
        if title and len(ids) > 1:
            best, *others = sorted(ids, key=lambda id: -scores[id] if id < len(scores) else 0)
            found.append(Defect(best, f'{len(ids):,} pages are titled "{title}"', others))
    return found


async def redirect_chains(ranks: Generation, _: Settings) -> list[Defect]:
    """Find two or more redirects in a row, under the first of them."""
    rows = await sql.aliases(ranks.db, State.REDIRECT)
    ids, targets = {row.id for row in rows}, {row.target_id for row in rows}
    starts = [row.id for row in rows if row.target_id in ids and row.id not in targets]
    return [
        Defect(id, f"{len(chain.rows) - 1} redirects in a row", [hop.id for hop in chain.rows[1:]])
        for id, chain in (await follow_chains(ranks.db, sorted(starts))).items()
    ]


async def wanted_pages(ranks: Generation, _: Settings) -> list[Defect]:
    pages, found = await _noted(ranks.db, "wanted"), []
    for urls in batches(list(pages), _URLS_AT_ONCE):
        rows = await rows_by_url(ranks.db, urls)
        for url in urls:
            row = rows.get(url)
            if row and (
                row.state in (*WORKING, State.REDIRECT) or row.dropped == Dropped.FORGOTTEN
            ):
                continue
            worked_at = row.worked_at if row else None
            detail = f"deleted; last worked {day(worked_at)}" if worked_at else "not written yet"
            found.append(Defect(url, detail, pages[url]))
    return found


async def broken_images(ranks: Generation, _: Settings) -> list[Defect]:
    pages = await _noted(ranks.db, "images")
    return [
        Defect(url, end.reason or end.state, pages[url])
        for urls in batches(list(pages), _URLS_AT_ONCE)
        for url, end in (await _ends(ranks.db, urls)).items()
        if end.state in BROKEN
    ]


async def broken_fragments(ranks: Generation, _: Settings) -> list[Defect]:
    """Find fragments that a working page lacks, if its ids were noted."""
    pages, found = await _noted(ranks.db, "fragment_links"), []
    links: dict[str, list[str]] = defaultdict(list)
    for link in pages:
        links[link.partition("#")[0]].append(link)
    for urls in batches(list(links), _URLS_AT_ONCE):
        ends = await _ends(ranks.db, urls)
        ids = {url: end.id for url, end in ends.items() if end.state in WORKING}
        documents = await documents_by_id(ranks.db, set(ids.values()))
        for url, id in ids.items():
            noted = json.loads(documents[id].notes or "{}").get("fragment_ids")
            if noted is not None:
                known = frozenset(noted)
                lost = [
                    each for each in links[url] if not has_fragment(known, each.partition("#")[2])
                ]
                found += [Defect(link, MISSING_FRAGMENT, pages[link]) for link in lost]
    return found


async def unreachable(ranks: Generation, _: Settings, since: float = math.inf) -> list[Defect]:
    """Find linked URLs that never responded, or not since a time. They may yet come back."""
    silent = await sql.silent_urls(ranks.db)
    silent = [url for url in silent if url.worked_at is None or (url.since or 0) <= since]
    # To list the links within a server that is down would help nobody.
    down_hosts = list({url.host_id for url in silent if url.host_is_down})
    on_down_hosts, found = set(await ids_in(ranks.db, None, down_hosts)), []
    for url, sources in zip(silent, await sources_of(ranks, [u.id for u in silent]), strict=True):
        detail = (url.why or "no answer").partition(". ")[0]
        detail += f", since {day(url.since)}" if url.since else ""
        found.append(Defect(url.url, detail, sorted(set(sources.tolist()) - on_down_hosts)))
    return found


async def _noted(db: Database, kind: str) -> dict[str, list[int]]:
    """Return the URLs of one kind in the pages' notes, each with the pages that have it."""
    pages: dict[str, list[int]] = defaultdict(list)
    async for id, notes in sql.page_notes(db, kind):
        for url in dict.fromkeys(json.loads(notes).get(kind, ())):
            pages[url].append(id)
    return pages


async def _ends(db: Database, urls: list[str]) -> dict[str, UrlRow]:
    """Return the row that each URL leads to through redirects, unless that is out of the crawl."""
    ids = await ids_of(db, urls)
    chains = await follow_chains(db, ids.values())
    return {url: chains[id].end for url, id in ids.items() if chains[id].is_in_graph}
