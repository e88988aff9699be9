"""The health checks on what pages mention: wanted pages, images, fragments, silent servers."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from frontrank.common.text import timestamp
from frontrank.features.linkrot import sql as upkeep
from frontrank.queries.links import sources_of
from frontrank.storage.documents import documents_by_id
from frontrank.storage.generations import Array, Generation
from frontrank.storage.records import BROKEN, WORKING, Dropped, State, UrlRow
from frontrank.storage.urls import ids_in, rows_by_id, rows_by_url

_STEP = 2000


class Missing(NamedTuple):
    url: str
    detail: str
    pages: list[int]  # Those that mention it.


async def wanted_pages(ranks: Generation) -> list[Missing]:
    wanting, found = await _mentions(ranks, "wanted"), []
    for urls in _batches(list(wanting)):
        rows = await rows_by_url(ranks.db, urls)
        for url in urls:
            row = rows.get(url)
            if row and (
                row.state in (*WORKING, State.REDIRECT) or row.dropped == Dropped.FORGOTTEN
            ):
                continue
            worked = row and row.worked_at
            detail = (
                f"deleted; last worked {timestamp(worked)[:10]}" if worked else "not written yet"
            )
            found.append(Missing(url, detail, wanting[url]))
    return found


async def broken_images(ranks: Generation) -> list[Missing]:
    showing = await _mentions(ranks, "images")
    return [
        Missing(url, end.reason or end.state, showing[url])
        for urls in _batches(list(showing))
        for url, end in (await _ends(ranks, urls)).items()
        if end.state in BROKEN
    ]


async def broken_fragments(ranks: Generation) -> list[Missing]:
    """A target counts only if its ids were noted. One that is dead is for `broken` to list."""
    linking, found = await _mentions(ranks, "fragment_links"), []
    names: dict[str, list[str]] = defaultdict(list)
    for link in linking:
        url, _, name = link.partition("#")
        names[url].append(name)
    for urls in _batches(list(names)):
        ends = {url: end for url, end in (await _ends(ranks, urls)).items() if end.state in WORKING}
        pages = await documents_by_id(ranks.db, {end.id for end in ends.values()})
        for url, end in ends.items():
            noted = json.loads(pages[end.id].notes or "{}").get("fragment_ids")
            if noted is not None:
                # Git forges put this before the ids of rendered Markdown, and a script makes up.
                ids = {*noted, *(id.removeprefix("user-content-") for id in noted)}
                links = [f"{url}#{name}" for name in names[url] if name not in ids]
                found += [Missing(link, "no element has that id", linking[link]) for link in links]
    return found


async def unreachable(ranks: Generation, *, silent_since: float = math.inf) -> list[Missing]:
    """Linked URLs that never answered, or not since then. They may come back, so none is dead."""
    rows = [
        row
        for row in await upkeep.silent_urls(ranks.db)
        if row[-1] is None or row[-2] <= silent_since
    ]
    # To list the links within a server that is down would help nobody.
    on_down_hosts = set(await ids_in(ranks.db, None, list({row[2] for row in rows if row[3]})))
    linkers, found = await sources_of(ranks, [row[0] for row in rows]), []
    for (_, url, _, _, why, since, _), sources in zip(rows, linkers, strict=True):
        if pages := [id for id in sources.tolist() if id not in on_down_hosts]:
            detail = (why or "no answer").partition(". ")[0]
            found.append(
                Missing(url, f"{detail}, since {timestamp(since)[:10]}" if since else detail, pages)
            )
    return found


async def _mentions(ranks: Generation, kind: str) -> dict[str, list[int]]:
    pages: dict[str, list[int]] = defaultdict(list)
    async for rows in upkeep.page_notes(ranks.db, kind):
        for id, notes in rows:
            for url in dict.fromkeys(json.loads(notes).get(kind, ())):
                pages[url].append(id)
    return pages


async def _ends(ranks: Generation, urls: list[str]) -> dict[str, UrlRow]:
    """The row that each URL leads to through redirects, unless that is out of the crawl."""
    rows = await rows_by_url(ranks.db, urls)
    moved = {url: row.id for url, row in rows.items() if row.state is State.REDIRECT}
    aliases = (await ranks.at(Array.ALIAS, list(moved.values()), missing=-1)).tolist()
    ends = await rows_by_id(ranks.db, aliases)
    rows |= {url: ends[id] for url, id in zip(moved, aliases, strict=True) if id in ends}
    return {url: row for url, row in rows.items() if row.dropped == Dropped.NO}


def _batches(urls: list[str]) -> Iterator[list[str]]:
    return (urls[start : start + _STEP] for start in range(0, len(urls), _STEP))
