"""Deriving each URL's link texts from the pages that link to it.

When a page is indexed, the targets of its changed links are marked stale, and only the pages that
link to those are read. So the cost of a change does not grow with the crawl. If very many are
stale, all pages are read instead, which is called a pass.

What is kept is bounded. The most important URLs get their commonest texts, counted in a sample of
their links; the others get the text of one link. Both take the first links in order of source, so
that a growing crawl changes little of what is stored.
"""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Collection, Iterable, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.common.batches import batched
from frontrank.config.patterns import matcher
from frontrank.config.ranking import DEFAULT
from frontrank.features.search import vocabulary
from frontrank.features.search.tables import (
    Anchors,
    Ids,
    IndexState,
    anchors_of,
    fetched_count,
    read_state,
    updating_state,
)
from frontrank.features.search.word_index import ANCHOR_FIELDS, word_index
from frontrank.features.search.words import LINE_BREAK, normalise, written_words
from frontrank.queries.links import changed_since, ends_of, recent_links, sources_of
from frontrank.storage.content.listing import log_if_listed
from frontrank.storage.database import Database
from frontrank.storage.events import Kind
from frontrank.storage.packing import unpack_ids, unpack_text
from frontrank.storage.ranks.generations import Array, Generation, PerRanking, latest
from frontrank.storage.records import WITH_LINKS
from frontrank.storage.urls import url_count

_MAX_STALE = 1000  # Links,
_MAX_STALE_PER_PAGE = 0.05  # and so many more for each page of the crawl.
_IMPORTANT_URLS = 100_000
_LINKS_SAMPLED = 1_000_000  # For all the important URLs together.
_LARGEST_SAMPLE = 256
_TEXTS_KEPT, _LONGEST_TEXT = 48, 120
_PAGES_PER_STEP, _ROWS_PER_STEP = 1000, 4000
_UNLISTED = """url_rows LEFT JOIN documents USING (id)
    WHERE (state = 'dead' OR dropped <> 0 OR target_id IS NOT NULL OR noindex = 1)"""
_WITH_THEIR_ALIASES = """(WITH RECURSIVE found (id) AS (SELECT id FROM url_rows WHERE id IN (??)
    UNION SELECT url_rows.id FROM found JOIN url_rows ON target_id = found.id)
    SELECT id FROM found) AS urls"""
_OLD_AND_NEW_LINKS = """SELECT id, was.targets, was.anchors, out_links.targets, out_links.anchors
    FROM url_rows LEFT JOIN search_former_links AS was USING (id) LEFT JOIN out_links USING (id)
    WHERE id IN (??)"""
_LINKING_PAGES = """SELECT urls.id, url, targets, anchors FROM out_links JOIN urls USING (id)
    WHERE id IN (??) AND length(targets) > 0 AND dropped = 0 AND state IN (??) ORDER BY id"""


class _Scope(NamedTuple):
    """The URLs that one derivation deals with."""

    outdated: Ids  # They lose their stored texts, unless they get new ones.
    wanted: Ids  # They get the texts of the links to them. The most important come first.
    aliases: Ids  # The redirects and duplicates that may lead to those.
    sources: Ids  # The pages to read, in rising order.


async def stale_count(db: Database) -> int:
    return int(await db.value("SELECT count(*) FROM search_stale_anchors"))


async def mark_changed_links(
    db: Database, state: IndexState, ids: list[int], came_or_went: Collection[int]
) -> None:
    """Mark the targets of the pages' changed links as stale, or ask for a pass if they are many.

    All links on and to a page count as changed if it has come into the index, or gone from it.
    """
    former = await db.column("SELECT id FROM search_former_links WHERE id IN (??)", ids)
    capacity = _MAX_STALE + _MAX_STALE_PER_PAGE * await fetched_count(db) - await stale_count(db)
    stale = {(id, id) for id in came_or_went}
    changed = [] if state.pass_pending else [*former, *came_or_went]
    for id, *packed in await db.fetch(_OLD_AND_NEW_LINKS, changed):
        old, new = set(_links(*packed[:2])), set(_links(*packed[2:]))
        links = old | new if id in came_or_went else old ^ new
        stale.update((target, id) for target, text in links if text)
        if len(stale) > capacity:
            state.pass_pending = True
            break
    if not state.pass_pending:
        await db.insert("search_stale_anchors", ("id", "source_id"), list(stale), "DO NOTHING")
    await db.execute("DELETE FROM search_former_links WHERE id IN (??)", former)


def _links(targets: bytes | None, texts: bytes) -> Iterable[tuple[int, str]]:
    """Unpack a page's links into (target, text)."""
    return zip(unpack_ids(targets), unpack_text(texts).split("\n"), strict=True) if targets else ()


async def derive_anchors(db: Database) -> None:
    """Bring the link texts up to date, in short transactions. If cut short, a pass must follow."""
    async with updating_state(db) as state:
        stale = await db.column("DELETE FROM search_stale_anchors RETURNING id")
        is_pass, state.pass_pending, state.is_deriving = state.needs_pass, False, True
    async with db.snapshot():
        if (ranks := await latest(db, "ranks")) is None:
            return
        most = state.settings.anchored_urls
        scope = await (_all_urls(ranks, most) if is_pass else _stale_urls(ranks, most, stale))
        sizes = await _sample_sizes(ranks, scope.wanted)
        ends = await ends_of(ranks, scope.aliases, await changed_since(ranks, wholly=True))
    end_of = dict(zip(scope.aliases.tolist(), ends.tolist(), strict=True))
    async for anchors in _sampled_anchors(db, scope, sizes, end_of, state.settings.staff_urls):
        async with db.transaction():
            if (await read_state(db)).epoch != state.epoch:
                return
            await replace_anchors(db, anchors)
    async with updating_state(db) as now:
        if now.epoch == state.epoch:
            now.is_deriving, now.staff_urls = False, state.settings.staff_urls


async def _all_urls(ranks: Generation, most: int) -> _Scope:
    """Return the scope of a pass. URLs that are newer than the ranks count as least important."""
    db, order = ranks.db, PerRanking.ORDER.of(DEFAULT)
    newer = np.arange(ranks.length(order), min(await url_count(db), most))
    best = np.concatenate([await ranks.read(order, 0, most), newer])
    return _Scope(
        outdated=await db.integers("id", "search_anchors"),
        wanted=best[~np.isin(best, await db.integers("id", _UNLISTED))],
        aliases=await db.integers("id", "url_rows WHERE target_id IS NOT NULL"),
        sources=np.sort(await db.integers("id", "out_links")),
    )


async def _stale_urls(ranks: Generation, most: int, stale: list[int]) -> _Scope:
    """Return the scope for some stale URLs, and for the canonical URLs that they lead to."""
    db, place = ranks.db, PerRanking.PLACE.of(DEFAULT)
    recent = await recent_links(ranks, wholly=True)
    ids = np.union1d(stale, await ends_of(ranks, stale, recent.changed)).astype(np.int64)
    ids = ids[ids >= 0]
    best = ids[await ranks.at(place, ids, missing=ranks.length(place) + 1) <= most]
    unlisted = await db.integers("id", f"{_UNLISTED} AND id IN (??)", best.tolist())
    wanted = np.setdiff1d(best, unlisted)
    aliases = await db.integers("id", _WITH_THEIR_ALIASES, wanted.tolist())
    # The ranks list the links to a URL under what was its canonical URL at the time.
    linked = np.union1d(aliases, await ranks.at(Array.ALIAS, aliases, missing=-1))
    sources = [each[:_LARGEST_SAMPLE] for each in await sources_of(ranks, linked.tolist(), recent)]
    return _Scope(ids, wanted, aliases, np.unique(np.concatenate([ids[:0], *sources])))


async def _sample_sizes(ranks: Generation, wanted: Ids) -> NDArray[np.int16]:
    """Return how many links to take for each URL, by id."""
    important = wanted[:_IMPORTANT_URLS]
    starts = await ranks.at(Array.BACKLINK_STARTS, important)
    links = np.maximum(await ranks.at(Array.BACKLINK_STARTS, important + 1) - starts, 0)
    size = _LARGEST_SAMPLE
    while size > 1 and np.minimum(links, size).sum() > _LINKS_SAMPLED:
        size //= 2
    sizes = np.zeros(await url_count(ranks.db), np.int16)
    sizes[wanted] = 1
    sizes[important] = size
    return sizes


async def _sampled_anchors(
    db: Database, scope: _Scope, sizes: NDArray[np.int16], end_of: dict[int, int], staff: list[str]
) -> AsyncIterator[dict[int, Anchors]]:
    """Yield the URLs' link texts in batches, and empty ones for URLs that have lost theirs.

    A sample is yielded as soon as it is full, so that only the important URLs' stay in memory.
    """
    is_for_staff, count = matcher(staff), len(sizes)
    missing = sizes.copy().data  # How many more links each URL takes.
    samples = defaultdict[int, tuple[list[str], list[str]]](lambda: ([], []))  # Texts, by side.
    for part in batched(map(int, scope.sources), _PAGES_PER_STEP):
        full, distinct = {}, dict[str, str]()  # Most texts come many times, and are kept once.
        for source, url, *packed in await db.fetch(_LINKING_PAGES, part, list(WITH_LINKS)):
            side = not is_for_staff(url)
            for linked, text in _links(*packed):
                target = end_of.get(linked, linked)
                if 0 <= target < count and missing[target] and text and target != source:
                    missing[target] -= 1
                    samples[target][side].append(distinct.setdefault(text, text))
                    if not missing[target]:
                        full[target] = Anchors(*map(_commonest, samples.pop(target)))
        yield full
    is_unlinked = np.asarray(missing)[scope.outdated] == sizes[scope.outdated]
    for part in batched(sorted([*samples, *scope.outdated[is_unlinked].tolist()]), _ROWS_PER_STEP):
        yield {id: Anchors(*map(_commonest, samples[id])) for id in part}


def _commonest(texts: list[str]) -> str:
    """Return one side of `Anchors`, given the text of each link."""
    if len(texts) < 2:  # As for most URLs.
        return f"1{texts[0][:_LONGEST_TEXT]}" if texts else ""
    kept = Counter([text[:_LONGEST_TEXT] for text in texts]).most_common(_TEXTS_KEPT)
    return "\n".join(sorted([f"{count.bit_length()}{text}" for text, count in kept], reverse=True))


async def replace_anchors(db: Database, anchors: Mapping[int, Anchors]) -> None:
    """Store and index the link texts that differ from the stored ones, inside a transaction."""
    old = await anchors_of(db, anchors)
    new = {id: sides for id, sides in sorted(anchors.items()) if sides != old[id]}
    for side, field in enumerate(ANCHOR_FIELDS):
        before = {id: _as_indexed(old[id][side]) for id in new if old[id][side]}
        after = {id: _as_indexed(new[id][side]) for id in new if new[id][side]}
        await word_index(db).replace(field, before, after)
    await db.execute("DELETE FROM search_anchors WHERE id IN (??)", list(new))
    rows = [(id, *sides) for id, sides in new.items() if any(sides)]
    await db.insert("search_anchors", ("id", *Anchors._fields), rows)
    old_texts = {id: _texts(old[id]) for id in new if any(old[id])}
    new_texts = {id: _texts(new[id]) for id in new}
    words = written_words(["\n".join(chain(*new_texts.values()))])
    await vocabulary.add_words(db, words, vocabulary.ENGLISH)
    await vocabulary.drop_unused(db, written_words(chain(*old_texts.values())) - words)
    await log_if_listed(db, Kind.RELINKED, [id for id in new if old_texts.get(id) != new_texts[id]])


def _texts(anchors: Anchors) -> set[str]:
    return {line[1:] for line in "\n".join(anchors).split("\n") if line}


def _as_indexed(anchors: str) -> str:
    """Return the texts without their weights, and sorted, so that a new weight changes nothing."""
    lines = sorted([line[1:] for line in anchors.split("\n")])
    return normalise("\n".join(lines)).replace("\n", f" {LINE_BREAK} ")
