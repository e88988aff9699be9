"""Keeping link texts up to date link by link, at a cost that does not grow with the crawl.

When a page is indexed, the targets of its changed links are marked stale. Each is then derived
anew from the pages that link to it. If so many are stale that one pass over all links would be
quicker, that pass is made instead.
"""

from collections import defaultdict
from collections.abc import Collection

from frontrank.config.patterns import matcher
from frontrank.config.ranking import DEFAULT
from frontrank.features.search.index.anchors import (
    ALIASES,
    LARGEST_SAMPLE,
    Samples,
    commonest,
    linking_pages,
    replace_anchors,
    unpack_links,
)
from frontrank.features.search.tables import (
    Anchors,
    IndexState,
    crawled_urls,
    fetched_count,
    read_state,
)
from frontrank.queries.links import sources_of
from frontrank.queries.recent import Recent, ends_of, recent_links
from frontrank.storage.database import Database
from frontrank.storage.ranks.generations import Array, Generation, PerRanking, latest

_ALWAYS_ONE_BY_ONE = 1000  # Stale links,
_SHARE_ONE_BY_ONE = 0.05  # and so many more for each page of the crawl.
_TARGETS_PER_STEP = 20


async def stale_count(db: Database) -> int:
    return int(await db.value("SELECT count(*) FROM search_stale_anchors"))


async def mark_changed_links(
    db: Database, state: IndexState, ids: list[int], came_or_went: Collection[int]
) -> None:
    """Mark the targets of the pages' changed links as stale, or ask for a pass if they are many."""
    if not state.pass_pending:
        capacity = _ALWAYS_ONE_BY_ONE + _SHARE_ONE_BY_ONE * await fetched_count(db)
        capacity -= await stale_count(db)
        stale = {(id, id) for id in came_or_went}
        for start in range(0, len(ids), 100):
            stale.update(await _changed_links(db, ids[start : start + 100], came_or_went))
            if len(stale) > capacity:
                state.pass_pending = True
                break
        else:
            await db.insert("search_stale_anchors", ("id", "source_id"), list(stale), "DO NOTHING")
    await db.execute("DELETE FROM search_former_links WHERE id IN (??)", ids)


async def _changed_links(
    db: Database, ids: list[int], came_or_went: Collection[int]
) -> list[tuple[int, int]]:
    """Return (target, source) of changed links, and of all links on pages that came or went."""

    async def links_in(table: str, ids: list[int]) -> dict[int, set[tuple[int, str]]]:
        rows = await db.fetch(f"SELECT id, targets, anchors FROM {table} WHERE id IN (??)", ids)
        return {id: set(unpack_links(targets, texts)) for id, targets, texts in rows}

    former = await links_in("search_former_links", ids)
    ids = [id for id in ids if id in former or id in came_or_went]
    present, changed = await links_in("out_links", ids), []
    for id in ids:
        old, new = former.get(id, set()), present.get(id, set())
        links = old | new if id in came_or_went else old ^ new
        changed += [(target, id) for target, text in links if text]
    return changed


async def refresh_stale(db: Database) -> bool:
    """Derive the link texts of a few stale URLs, and return whether there were any."""
    first = f"SELECT DISTINCT id FROM search_stale_anchors ORDER BY id LIMIT {_TARGETS_PER_STEP}"
    async with db.snapshot():
        stale = defaultdict[int, list[int]](list)  # Targets, with their changed links' sources.
        sql = f"SELECT id, source_id FROM search_stale_anchors WHERE id IN ({first})"
        for id, source in await db.fetch(sql):
            stale[id].append(source)
        before = await read_state(db)
        if not stale or before.lacks_pass or (ranks := await latest(db, "ranks")) is None:
            return False
        recent = await recent_links(ranks, wholly=True)
        ends = await ends_of(ranks, list(stale), recent.changed)
        ids = {*stale, *ends[ends >= 0].tolist()}
        end_of = await _with_aliases(db, await _wanted(ranks, before, ids))
        sampled = await _sample(ranks, recent, end_of, stale)
        anchors = dict.fromkeys(ids, Anchors()) | await _derived(db, before, end_of, sampled)
    async with db.transaction():
        if await read_state(db) == before:
            await replace_anchors(db, anchors)
            sql = "DELETE FROM search_stale_anchors WHERE id = ? AND source_id IN (??)"
            for id, sources in stale.items():
                await db.execute(sql, id, sources)
    return True


async def _wanted(ranks: Generation, state: IndexState, among: set[int]) -> list[int]:
    """Return those of the URLs that are listed, and important enough to have link texts."""
    ids = [id for id, url in (await crawled_urls(ranks.db, among)).items() if url.is_listed]
    name = PerRanking.PLACE.of(DEFAULT)
    places = await ranks.at(name, ids, missing=ranks.length(name) + 1)
    return [id for id, place in zip(ids, places, strict=True) if place <= state.anchored_urls]


async def _with_aliases(db: Database, ends: list[int]) -> dict[int, int]:
    """Map these URLs, and their redirects and duplicates, to their canonical URL."""
    end_of = {id: id for id in ends}
    while ends:
        rows = await db.fetch(f"SELECT id, target_id FROM {ALIASES} AND target_id IN (??)", ends)
        rows = [(id, target) for id, target in rows if id not in end_of]
        end_of |= {id: end_of[target] for id, target in rows}
        ends = [id for id, _ in rows]
    return end_of


async def _sample(
    ranks: Generation, recent: Recent, end_of: dict[int, int], stale: dict[int, list[int]]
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
    """Return each target's link texts, as the pages in its sample have them."""
    is_for_staff = matcher(state.staff_urls or [])
    samples: Samples = defaultdict(lambda: ([], []))
    sources = list(set[int]().union(*sampled.values()))
    for page in await linking_pages(db, "out_links.id IN (??) ORDER BY out_links.id", sources):
        for linked, text in page.links:
            target = end_of.get(linked, page.id)
            if text and target != page.id and page.id in sampled[target]:
                samples[target][not is_for_staff(page.url)].append(text)
    return {id: Anchors(*map(commonest, sides)) for id, sides in samples.items()}
