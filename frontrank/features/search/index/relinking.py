"""Keeping link texts up to date link by link, at a cost that does not grow with the crawl.

When a page is indexed, the targets of its changed links are marked stale. Each is then derived
anew from the pages that link to it. If so many are stale that one pass over all links would be
quicker, that pass is made instead.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

from frontrank.config.patterns import matcher
from frontrank.config.ranking import DEFAULT
from frontrank.features.search.index.anchors import (
    LARGEST_SAMPLE,
    commonest,
    replace_anchors,
)
from frontrank.features.search.sql import links as search_links
from frontrank.features.search.sql import pages as sql
from frontrank.features.search.sql.pages import Anchors, IndexState
from frontrank.queries.links import sources_of
from frontrank.queries.recent import Recent, ends_of, recent_links
from frontrank.storage.content.documents import OutLinks, links_of
from frontrank.storage.database import Database
from frontrank.storage.packing import unpack_ids
from frontrank.storage.ranks.generations import Array, Generation, PerRanking, latest

_ALWAYS_ONE_BY_ONE = 1000  # Stale links,
_SHARE_ONE_BY_ONE = 0.05  # and so many more for each page of the crawl.
_TARGETS_PER_STEP = 20
_MAX_HOPS = 20
_NO_LINKS = OutLinks([], [])


async def mark_changed_links(
    db: Database, state: IndexState, ids: list[int], came_or_went: Collection[int]
) -> None:
    """Mark the targets of the pages' changed links as stale, or ask for a pass if they are many."""
    if not state.pass_pending:
        capacity = _ALWAYS_ONE_BY_ONE + _SHARE_ONE_BY_ONE * await sql.fetched_count(db)
        capacity -= await search_links.stale_count(db)
        stale = {(id, id) for id in came_or_went}
        for start in range(0, len(ids), 100):
            stale.update(await _changed_links(db, ids[start : start + 100], came_or_went))
            if len(stale) > capacity:
                state.pass_pending = True
                break
        else:
            await search_links.mark_stale(db, stale)
    await search_links.drop_former_links(db, ids)


async def _changed_links(
    db: Database, ids: list[int], came_or_went: Collection[int]
) -> Iterable[tuple[int, int]]:
    former = await search_links.former_links(db, ids)
    ids = [id for id in ids if id in former or id in came_or_went]
    present, changed = await links_of(db, ids), []
    for id in ids:
        old, new = (set(zip(*links.get(id, _NO_LINKS), strict=True)) for links in (former, present))
        changed += [
            (to, id) for to, text in (old | new if id in came_or_went else old ^ new) if text
        ]
    return changed


async def refresh_stale(db: Database) -> bool:
    """Derive the link texts of a few stale URLs, and return whether there were any."""
    async with db.snapshot():
        if not (stale := await search_links.first_stale(db, _TARGETS_PER_STEP)):
            return False
        before, ranks = await sql.read_state(db), await latest(db, "ranks")
        if ranks is None or before.lacks_pass:
            return False
        recent = await recent_links(ranks, wholly=True)
        ends = await ends_of(ranks, list(stale), recent.changed)
        ids = {*stale, *ends[ends >= 0].tolist()}
        end_of = await _with_aliases(db, await _wanted(ranks, before, ids))
        sampled = await _sample(ranks, recent, end_of, stale)
        anchors = dict.fromkeys(ids, Anchors()) | await _derived(db, before, end_of, sampled)
    async with db.transaction():
        if await sql.read_state(db) == before:
            await replace_anchors(db, anchors)
            await search_links.drop_stale(db, stale)
    return True


async def _wanted(ranks: Generation, state: IndexState, among: set[int]) -> list[int]:
    ids = [id for id, url in (await sql.crawled_urls(ranks.db, among)).items() if url.is_listed]
    name = PerRanking.PLACE.of(DEFAULT)
    places = await ranks.at(name, ids, missing=ranks.length(name) + 1)
    return [id for id, place in zip(ids, places, strict=True) if place <= state.anchored_urls]


async def _with_aliases(db: Database, ends: list[int]) -> dict[int, int]:
    """Map these URLs, and their redirects and duplicates, to their canonical URL."""
    end_of = {id: id for id in ends}
    for _ in range(_MAX_HOPS):
        if not (rows := await search_links.aliases(db, ends)):
            break
        end_of |= {id: end_of[target] for id, target in rows}
        ends = [id for id, _ in rows]
    return end_of


async def _sample(
    ranks: Generation, recent: Recent, end_of: dict[int, int], stale: dict[int, set[int]]
) -> dict[int, set[int]]:
    """Return for each target the pages that a pass would sample, and those that have changed."""
    published = (await ranks.at(Array.ALIAS, list(end_of), missing=-1)).tolist()
    asked = sorted({*end_of, *published} - {-1})
    sources = dict(zip(asked, await sources_of(ranks, asked, recent), strict=True))
    sampled: dict[int, set[int]] = {end: set() for end in end_of.values()}
    for (id, end), alias in zip(end_of.items(), published, strict=True):
        sampled[end].update(stale.get(id, ()))
        for linked in {id, alias} - {-1}:  # The ranks may list its links under another URL.
            sampled[end].update(sources[linked][:LARGEST_SAMPLE].tolist())
    return sampled


async def _derived(
    db: Database, state: IndexState, end_of: dict[int, int], sampled: dict[int, set[int]]
) -> dict[int, Anchors]:
    is_for_staff = matcher(state.staff_urls or [])
    texts = defaultdict[int, tuple[list[str], list[str]]](lambda: ([], []))
    for page in await search_links.linking_pages_among(db, set[int]().union(*sampled.values())):
        links = dict(zip(unpack_ids(page.targets), page.anchors.split("\n"), strict=True))
        for target in links.keys() & end_of.keys():
            if links[target] and page.id != (end := end_of[target]) and page.id in sampled[end]:
                texts[end][not is_for_staff(page.url)].append(links[target])
    return {id: Anchors(*map(commonest, sides)) for id, sides in texts.items()}
