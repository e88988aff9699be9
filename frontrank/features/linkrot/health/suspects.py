"""The health checks that look at each page's own facts. Each reads the whole crawl."""

import re
import time
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from frontrank.common.text import counted, timestamp
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.features.linkrot import sql as upkeep
from frontrank.queries.links import picked
from frontrank.storage.documents import http_time, links_of
from frontrank.storage.feed import orphan_times
from frontrank.storage.generations import Array, Generation, PerRanking
from frontrank.storage.records import Entry, State

_STEP = 20_000
_PLAUSIBLE_AFTER = 662_688_000  # 1991. Reproducible builds date their files 1970 or 1980.
_INDEX_FILE = re.compile(r"(?<=/)(?:index|default)\.\w+$", re.IGNORECASE)


class Suspects(NamedTuple):
    """Findings by URL id, so that only those that are listed need their URLs looked up."""

    ids: list[int]
    details: list[str]
    related: Sequence[Sequence[int]] = ()
    ranked_as: list[int] | None = None  # Where the URL itself has no rank, being folded.


async def stale_pages(ranks: Generation, settings: Settings) -> Suspects:
    """Until we have seen a page change, its Last-Modified may tell of the time before we came."""
    found, latest = Suspects([], []), time.time() - settings.report.stale_after
    async for rows in upkeep.change_times(ranks.db):
        for id, changed_at, was_seen, last_modified in rows:
            if not was_seen and (modified_at := http_time(last_modified) or 0) > _PLAUSIBLE_AFTER:
                changed_at = min(changed_at, modified_at)
            if changed_at < latest:
                found.ids.append(id)
                found.details.append(_unchanged_since(changed_at // 86400))
    return found


async def orphans(ranks: Generation, _: Settings) -> Suspects:
    unlinked = np.flatnonzero(np.diff(await ranks.read(Array.BACKLINK_STARTS)) == 0).tolist()
    ids = sorted({*unlinked, *await orphan_times(ranks.db)})
    reached, found = await _reached_outside_the_graph(ranks), Suspects([], [])
    for start in range(0, len(ids), _STEP):
        rows = await upkeep.pages_that_need_links(ranks.db, ids[start : start + _STEP])
        for id, entry, orphaned_at in rows:
            if orphaned_at or id not in reached:
                found.ids.append(id)
                found.details.append(_why_an_orphan(entry, orphaned_at))
    return found


async def duplicates(ranks: Generation, _: Settings) -> Suspects:
    """One finding for each page that has copies. A directory's own index file is no copy."""
    rows = await upkeep.folded_urls(ranks.db, State.DUPLICATE)
    originals = await upkeep.urls_of(ranks.db, list({row[2] for row in rows}))
    copies: dict[int, list[int]] = defaultdict(list)
    for id, url, original, _entry in rows:
        if original in originals and _INDEX_FILE.sub("", url) != _INDEX_FILE.sub(
            "", originals[original]
        ):
            copies[original].append(id)
    details = [f"also at {counted(len(ids), 'other URL')}" for ids in copies.values()]
    return Suspects(list(copies), details, list(copies.values()))


async def missing_titles(ranks: Generation, _: Settings) -> Suspects:
    ids = [id async for rows in upkeep.page_titles(ranks.db, missing=True) for id, _t in rows]
    return Suspects(ids, ["has no title"] * len(ids))


async def repeated_titles(ranks: Generation, _: Settings) -> Suspects:
    """One finding for each title, under the best page that has it."""
    first: dict[str, int] = {}
    sharing: dict[str, list[int]] = {}
    async for rows in upkeep.page_titles(ranks.db, missing=False):
        for id, title in rows:
            if first.setdefault(title, id) != id:
                sharing.setdefault(title, [first[title]]).append(id)
    every = np.array([id for ids in sharing.values() for id in ids], np.int64)
    scores = dict(zip(every.tolist(), await ranks_of(ranks, every), strict=True))
    groups = [sorted(ids, key=lambda id: -scores[id]) for ids in sharing.values()]
    details = [f'{len(ids):,} pages are titled "{title}"' for title, ids in sharing.items()]
    return Suspects([ids[0] for ids in groups], details, [ids[1:] for ids in groups])


async def redirect_chains(ranks: Generation, _: Settings) -> Suspects:
    """Two or more redirects in a row, from their first; ranked as the page that they end at."""
    leads_to = {row[0]: row[2] for row in await upkeep.folded_urls(ranks.db, State.REDIRECT)}
    chains = []
    for start in sorted(leads_to.keys() - leads_to.values()):
        chain = [start]
        while chain[-1] in leads_to and leads_to[chain[-1]] not in chain:
            chain.append(leads_to[chain[-1]])
        if len(chain) > 2:
            chains.append(chain)
    details = [f"{len(chain) - 1} redirects in a row" for chain in chains]
    ends = await ranks.at(Array.ALIAS, [chain[-1] for chain in chains], missing=-1)
    return Suspects([c[0] for c in chains], details, [c[1:] for c in chains], ends.tolist())


async def ranks_of(ranks: Generation, ids: Sequence[int] | np.ndarray) -> list[float]:
    """0 for URLs that are newer than the ranks."""
    wanted, name = np.asarray(ids, np.int64), PerRanking.RANK.of(DEFAULT)
    scores, known = np.zeros(len(wanted)), (wanted >= 0) & (wanted < ranks.length(name))
    scores[known] = await picked(ranks, name, wanted[known])
    return list(scores.tolist())


async def _reached_outside_the_graph(ranks: Generation) -> set[int]:
    """Pages that a duplicate links to, or a seed leads to. People get there, but no rank does."""
    copies = await upkeep.folded_urls(ranks.db, State.DUPLICATE)
    redirects = await upkeep.folded_urls(ranks.db, State.REDIRECT)
    reached = {row[0] for row in (*copies, *redirects) if row[3] & Entry.SEED}
    alias = await ranks.read(Array.ALIAS)
    for start in range(0, len(copies), _STEP):
        pages = await links_of(ranks.db, (row[0] for row in copies[start : start + _STEP]))
        for links in pages.values():
            reached.update(links.targets)
    return set(alias[[id for id in reached if id < len(alias)]].tolist())


def _why_an_orphan(entry: int, orphaned_at: float | None) -> str:
    if orphaned_at:
        return f"out of reach since {timestamp(orphaned_at)[:10]}"
    if entry & Entry.SITEMAP:
        return "only a sitemap lists it"
    return "only the site's list of pages has it" if entry & Entry.PRESET else "nothing links to it"


@lru_cache(maxsize=4096)
def _unchanged_since(day: float) -> str:
    return f"unchanged since {timestamp(day * 86400)[:10]}"
