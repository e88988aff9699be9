"""The texts of the links to each URL, and the pass over all links that derives them at once.

What is kept is bounded. The most important URLs get their commonest texts, counted in a sample of
their links; the others get the text of one link. Both take the first links in order of source, so
that a growing crawl changes little of what is stored.
"""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.config.patterns import matcher
from frontrank.config.ranking import DEFAULT
from frontrank.features.search import vocabulary
from frontrank.features.search.tables import (
    Anchors,
    IndexState,
    anchors_of,
    read_state,
    updating_state,
)
from frontrank.features.search.word_index import ANCHOR_FIELDS, word_index
from frontrank.features.search.words import LINE_BREAK, normalise, written_words
from frontrank.queries.recent import changed_since, ends_of
from frontrank.storage.content.listing import log_if_listed
from frontrank.storage.database import Database
from frontrank.storage.events import Kind
from frontrank.storage.packing import unpack_ids, unpack_text
from frontrank.storage.ranks.generations import Array, Generation, PerRanking, latest
from frontrank.storage.records import WITH_LINKS
from frontrank.storage.urls import url_count

_IMPORTANT_URLS = 100_000
_LINKS_SAMPLED = 1_000_000  # For all the important URLs together.
LARGEST_SAMPLE = 256
_TEXTS_KEPT = 48
_LONGEST_TEXT = 120
_PAGES_PER_STEP = 1000
_ROWS_PER_STEP = 4000
ALIASES = "url_rows WHERE target_id IS NOT NULL AND dropped = 0"  # Redirects and duplicates.
Samples = defaultdict[int, tuple[list[str], list[str]]]  # Each link's text, by target and side.


class LinkingPage(NamedTuple):
    id: int
    url: str
    links: Iterable[tuple[int, str]]  # Each target, with the link's text. It can be read once.


async def linking_pages(db: Database, condition: str, *parameters: object) -> list[LinkingPage]:
    """Return pages whose links count. `condition` is SQL, and ends the statement."""
    rows = await db.fetch(
        "SELECT urls.id, url, targets, anchors FROM out_links JOIN urls ON urls.id = out_links.id"
        f" WHERE length(targets) > 0 AND dropped = 0 AND state IN (??) AND {condition}",
        list(WITH_LINKS),
        *parameters,
    )
    return [LinkingPage(id, url, unpack_links(targets, texts)) for id, url, targets, texts in rows]


def unpack_links(targets: bytes | None, texts: bytes) -> Iterator[tuple[int, str]]:
    if targets:
        yield from zip(unpack_ids(targets), unpack_text(texts).split("\n"), strict=True)


def weighed_lines(anchors: str) -> list[tuple[int, str]]:
    """Return (weight, text) for each line. The weight grows by 1 each time that links double."""
    return [(int(line[0]), line[1:]) for line in anchors.split("\n") if line]


def commonest(texts: list[str]) -> str:
    """Return one side of `Anchors`, given the text of each link."""
    if len(texts) < 2:  # As for most URLs.
        return f"1{texts[0][:_LONGEST_TEXT]}" if texts else ""
    kept = Counter([text[:_LONGEST_TEXT] for text in texts]).most_common(_TEXTS_KEPT)
    return "\n".join(sorted([f"{count.bit_length()}{text}" for text, count in kept], reverse=True))


async def link_texts(db: Database, ids: Iterable[int]) -> dict[int, list[str]]:
    """Return the texts of the links to each URL that has any, the commonest first."""
    found = {}
    for id, sides in (await anchors_of(db, ids)).items():
        if lines := sorted(weighed_lines("\n".join(sides)), key=lambda line: (-line[0], line[1])):
            found[id] = list(dict.fromkeys(text for _, text in lines))
    return found


async def replace_anchors(db: Database, anchors: Mapping[int, Anchors]) -> None:
    """Store and index the link texts that differ from the stored ones, inside a transaction."""
    old = await anchors_of(db, anchors)
    new = {id: sides for id, sides in sorted(anchors.items()) if sides != old[id]}
    for side, field in enumerate(ANCHOR_FIELDS):
        before, after = ({id: _as_indexed(each[id][side]) for id in new} for each in (old, new))
        await word_index(db).replace(field, before, after)
    await db.execute("DELETE FROM search_anchors WHERE id IN (??)", list(new))
    rows = [(id, *sides) for id, sides in new.items() if any(sides)]
    await db.insert("search_anchors", ("id", *Anchors._fields), rows)
    old_texts, new_texts = ({id: _texts(each[id]) for id in new} for each in (old, new))
    words = written_words(["\n".join(chain(*new_texts.values()))])
    await vocabulary.add_words(db, words, vocabulary.ENGLISH)
    await vocabulary.drop_unused(db, written_words(chain(*old_texts.values())) - words)
    await log_if_listed(db, Kind.RELINKED, [id for id in new if old_texts[id] != new_texts[id]])


def _texts(anchors: Anchors) -> set[str]:
    return {line[1:] for line in "\n".join(anchors).split("\n") if line}


def _as_indexed(anchors: str) -> str:
    """Return the texts without their weights, and sorted, so that a new weight changes nothing."""
    lines = sorted([line[1:] for line in anchors.split("\n")])
    return normalise("\n".join(lines)).replace("\n", f" {LINE_BREAK} ")


async def deriving_anchors(
    db: Database, staff_urls: list[str] | None, most_urls: int
) -> AsyncIterator[None]:
    """Derive all link texts, step by step. An erasure ends the pass, which must start again."""
    async with updating_state(db) as state:
        if state.staff_urls != staff_urls:
            state.staff_urls = None
        state.pass_pending = state.pass_complete = False
        await db.execute("DELETE FROM search_stale_anchors")
    async with db.snapshot():
        if (ranks := await latest(db, "ranks")) is None:
            return
        sizes = await _sample_sizes(ranks, most_urls)
        aliases = await db.integers("id", ALIASES)
        ends = await ends_of(ranks, aliases, await changed_since(ranks, wholly=True))
    end_of = dict(zip(aliases.tolist(), ends.tolist(), strict=True))

    def is_outdated(now: IndexState) -> bool:
        return (now.erasures, now.staff_urls) != (state.erasures, state.staff_urls)

    async for anchors in _all_anchors(db, sizes, end_of, staff_urls or []):
        async with db.transaction():
            if is_outdated(await read_state(db)):
                return
            await replace_anchors(db, anchors)
        yield
    async with updating_state(db) as done:
        if not is_outdated(done):
            done.staff_urls, done.anchored_urls = staff_urls, most_urls
            done.pass_complete, done.erasures_in_pass = True, done.erasures


async def _sample_sizes(ranks: Generation, most_urls: int) -> NDArray[np.int16]:
    """Decide how many links to take for each URL. URLs newer than the ranks come last."""
    order, count = PerRanking.ORDER.of(DEFAULT), await url_count(ranks.db)
    newer = np.arange(ranks.length(order), min(count, most_urls))
    best = np.concatenate([await ranks.read(order, 0, most_urls), newer])
    important = best[:_IMPORTANT_URLS]
    starts = await ranks.at(Array.BACKLINK_STARTS, important)
    links = np.maximum(await ranks.at(Array.BACKLINK_STARTS, important + 1) - starts, 0)
    size = LARGEST_SAMPLE
    while size > 1 and np.minimum(links, size).sum() > _LINKS_SAMPLED:
        size //= 2
    sizes = np.zeros(count, np.int16)
    sizes[best] = 1
    sizes[important] = size
    unlisted = (
        "url_rows WHERE state = 'dead' OR dropped <> 0 OR target_id IS NOT NULL"
        " OR id IN (SELECT id FROM documents WHERE noindex = 1)"
    )
    sizes[await ranks.db.integers("id", unlisted)] = 0
    return sizes


async def _all_anchors(
    db: Database, sizes: NDArray[np.int16], end_of: Mapping[int, int], staff_urls: list[str]
) -> AsyncIterator[dict[int, Anchors]]:
    """Yield every URL's link texts in batches, and empty ones for URLs that have lost theirs.

    A sample is yielded as soon as it is full, so that only the important URLs' stay in memory.
    """
    is_for_staff, last = matcher(staff_urls), -1
    wanted = sizes.copy().data  # How many more links each URL takes.
    samples: Samples = defaultdict(lambda: ([], []))
    distinct: dict[str, str] = {}  # Most texts come many times, and are kept once.
    following = f"out_links.id > ? ORDER BY out_links.id LIMIT {_PAGES_PER_STEP}"
    while pages := await linking_pages(db, following, last):
        full, last = {}, pages[-1].id
        for source, url, links in pages:
            side = not is_for_staff(url)
            for linked, text in links:
                target = end_of.get(linked, linked)
                if text and target != source and 0 <= target < len(wanted) and wanted[target]:
                    wanted[target] -= 1
                    if wanted[target]:
                        samples[target][side].append(distinct.setdefault(text, text))
                    else:
                        samples[target][side].append(text)
                        full[target] = Anchors(*map(commonest, samples.pop(target)))
        yield full
    stored = await db.integers("id", "search_anchors WHERE id < ?", len(sizes))
    is_unlinked = np.asarray(wanted) == sizes
    rest = sorted([*samples, *stored[is_unlinked[stored]].tolist()])
    for start in range(0, len(rest), _ROWS_PER_STEP):
        part = rest[start : start + _ROWS_PER_STEP]
        yield {id: Anchors(*map(commonest, samples[id])) for id in part}
