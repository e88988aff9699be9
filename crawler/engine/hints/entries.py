"""From what a source lists to the pages that it says have changed."""

import hashlib
import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple, TypeVar

from frontrank.common.batches import batched
from frontrank.crawler.engine.admission import enter
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle.revisits import unchanged_for
from frontrank.crawler.policy.url_parts import pages_behind
from frontrank.crawler.urls import origin_of
from frontrank.storage.chains import follow_chains
from frontrank.storage.ledger import Ledger
from frontrank.storage.plan.hint_sources import DIGEST_BYTES, HintSource, ListedUrls
from frontrank.storage.records import Content, Entry, SitemapEntry, State
from frontrank.storage.urls import rows_by_url

Link = TypeVar("Link")
_BATCH = 5000
_CLOCK_SKEW = 3600.0  # How far a site's clock may be behind ours.


class _Changed(NamedTuple):
    """An entry that differs from the last reading."""

    entry: SitemapEntry
    digest: bytes
    is_new: bool  # Or else it is the same, but its date has now passed.


def in_main_content(links: Sequence[Link], content: Content) -> list[Link]:
    """Leave out a page's menus, in which a trail of the pages that we visited may move about."""
    return list(compress(links, content.in_content or b""))


def moved_up(old: Sequence[int], new: Sequence[int]) -> list[int]:
    """Return the links of a list that have appeared, or have overtaken another."""
    old_places = {link: place for place, link in enumerate(old)}
    moved, best_below = [], math.inf
    for link in reversed(new):
        if link not in old_places or old_places[link] > best_below:
            moved.append(link)
        else:
            best_below = old_places[link]
    return moved[::-1]


async def give_hints(
    registry: Registry, ledger: Ledger, source: HintSource, changed_at: Mapping[int, float]
) -> None:
    """Mark the pages that changed after our last visit. A redirect passes its hint on.

    A new page also becomes an entry point. It soon drops out of a feed or a list of changes, and
    we may not have revisited the pages that link to it by then.
    """
    chains = await follow_chains(ledger, changed_at)
    for id, at in changed_at.items():
        row = chains[id].end
        is_new = row.state is State.QUEUED or row.found_at > (source.read_at or math.inf)
        if is_new and source.kind != "sitemap" and row.state in (State.QUEUED, State.FETCHED):
            row.entry |= Entry.HINT
        is_missed = row.due_at is not None and row.visited_at is not None and row.visited_at < at
        if is_missed and not registry.planner.is_hinted(row):
            row.hinted = source.root_id
            registry.planner.has_new_hints = True


async def take_links(
    registry: Registry, source: HintSource, content: Content, last: ListedUrls
) -> ListedUrls:
    """Register the links of a list of recent changes, and hint at those that have moved up."""
    now, links = time.time(), in_main_content(content.links, content)
    async with registry.editing() as ledger:
        await registry.register(ledger, dict.fromkeys(links), now)
        ids = [registry.ids[url] for url in links]
        # After a maintenance page, or at the first reading, every link would seem to be new.
        if 2 * len(last.ids) >= len(ids):
            await give_hints(registry, ledger, source, dict.fromkeys(moved_up(last.ids, ids), now))
    return ListedUrls(ids, [])


async def take_entries(
    registry: Registry, source: HintSource, entries: Sequence[SitemapEntry], last: ListedUrls
) -> ListedUrls:
    """Register the new URLs of a sitemap or feed, and hint at its changed ones.

    An entry that is as it was at the last reading costs no query. The exception is one whose date
    has passed since then: a date without a time covers the whole day, and a second edit on that
    day leaves it the same.
    """
    now, in_scope = time.time(), registry.url_filter.policy.in_scope
    last_ids = dict(zip(last.digests, last.ids, strict=False))
    listing, changed = ListedUrls([], []), []
    for entry in entries:
        digest = hashlib.blake2b(repr(tuple(entry)).encode(), digest_size=DIGEST_BYTES).digest()
        has_passed = (source.read_at or now) < (entry.modified_at or 0) <= now
        if digest in last_ids and not has_passed:
            listing.ids.append(last_ids[digest])
            listing.digests.append(digest)
        elif in_scope(entry.url):
            changed.append(_Changed(entry, digest, is_new=digest not in last_ids))
    listed_before = set(last.ids)
    for batch in batched(changed, _BATCH):
        async with registry.transaction():
            listing.ids.extend(await _take_batch(registry, source, batch, listed_before))
        listing.digests.extend(each.digest for each in batch)
    return listing


async def _take_batch(
    registry: Registry, source: HintSource, batch: list[_Changed], listed_before: set[int]
) -> list[int]:
    """Return the id of each entry's page."""
    now, recrawl = time.time(), registry.url_filter.settings.recrawl
    urls, is_sitemap = [each.entry.url for each in batch], source.kind == "sitemap"
    if not is_sitemap:
        urls = await _pages_meant(registry, urls)
    async with registry.editing() as ledger:
        await registry.insist_on(origin_of(source.url))
        rows = await enter(registry, ledger, urls, Entry.SITEMAP if is_sitemap else 0)
        changed_at: dict[int, float] = {}
        for row, (entry, _, is_new) in zip(rows, batch, strict=True):
            at = entry.modified_at or 0.0
            if is_new and source.read_at is not None:
                # It came after the last reading, whatever its date says. That does not hold for a
                # URL that is new to a sitemap, which may only have moved there from another.
                if not is_sitemap or (at and row.id in listed_before):
                    at = max(at or now, source.read_at)
                at += _CLOCK_SKEW if at > source.read_at else 0.0
            changed_at[row.id] = max(at, changed_at.get(row.id, 0.0))
        await give_hints(registry, ledger, source, changed_at)
    # What follows needs the new rows to have been saved.
    new = {
        row.id: each.entry.modified_at or now
        for row, each in zip(rows, batch, strict=True)
        if row.state is State.QUEUED and row.visited_at is None
    }
    ages = [(unchanged_for(at, now, recrawl), id) for id, at in new.items() if at < now]
    await registry.db.update("url_rows", ("plan_watched", "id"), ages)
    if not is_sitemap:  # So that `next` can say where they come from.
        await registry.db.update("url_rows", ("hinted", "id"), [(source.root_id, id) for id in new])
    return [row.id for row in rows]


async def _pages_meant(registry: Registry, urls: list[str]) -> list[str]:
    """Return the page behind each of a feed's links, which often lead to a diff or a revision.

    That is the first of its possible spellings that the crawl knows. A page that is new gets the
    spelling that most of the other links had.
    """
    rewrite = registry.url_filter.policy.rewrite
    spellings = [[rewrite(page) for page in (url, *pages_behind(url))] for url in urls]
    known = await rows_by_url(registry.db, {url for each in spellings for url in each})
    visited = {url for url, row in known.items() if row.visited_at and not row.dropped}
    chosen = [next((n for n, url in enumerate(each) if url in visited), None) for each in spellings]
    votes = Counter(n for n in chosen if n is not None)
    usual = max(votes, key=votes.__getitem__, default=1)
    return [
        each[min(usual, len(each) - 1) if n is None else n]
        for each, n in zip(spellings, chosen, strict=True)
    ]
