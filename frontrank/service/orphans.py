"""Orphans: URLs that no seed, sitemap or added URL leads to any more.

They are marked, then taken out of the graph, and in the end deleted but for their address.
"""

import json
import time
from collections.abc import Collection, Set

import numpy as np

from frontrank.config.settings import Settings
from frontrank.crawler.engine.content.duplicates import erase_pages
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.crawler.policy.policy import Policy
from frontrank.queries.rules import url_filter_for
from frontrank.ranker.graph.compact import Mask, offsets
from frontrank.ranker.graph.rows import spans
from frontrank.service.jobs import Job
from frontrank.storage.database import Database
from frontrank.storage.learned_rules import affected_urls
from frontrank.storage.ledger import edit_each, editing
from frontrank.storage.meta import read_clock
from frontrank.storage.packing import pack_ids
from frontrank.storage.records import Cause, Dropped, Entry, State
from frontrank.storage.urls import ids_in, ids_of, url_count

_STEP, _BATCH = 5000, 20_000
_SAMPLES_KEPT = 10
# An image or a preset's entry point counts only as long as a page names it.
_ROOTS = ~(Entry.IMAGE | Entry.PRESET)
_DELAY_PER_URL = 0.01  # Seconds. A pass reads all links, and days go by before it matters.
_TO_LEAVE = "SELECT id FROM url_rows WHERE orphaned_at <= ? AND dropped = 0"
_TO_EXPIRE = (
    f"SELECT id FROM url_rows WHERE orphaned_at <= ? AND dropped = {Dropped.AS_ORPHAN:d}"
    f" AND (worked_at IS NOT NULL OR coalesce(cause, 0) <> {Cause.ORPHANED:d}) LIMIT {_STEP}"
)
# A duplicate's links count, as the crawl follows them.
_IS_FOLLOWED = "state IN ('fetched', 'duplicate', 'failed', 'queued')"
# For a range of ids: how each URL is known other than by links, and all that it leads to.
_OUTGOING = f"""SELECT url_rows.id, entry, coalesce(target_id, -1), coalesce(canonical_id, -1),
        CASE WHEN {_IS_FOLLOWED} THEN targets END,
        CASE WHEN {_IS_FOLLOWED} AND (notes LIKE '%"images"%' OR notes LIKE '%"entry_points"%')
            THEN notes END
    FROM url_rows LEFT JOIN documents USING (id) LEFT JOIN out_links USING (id)
    WHERE url_rows.id >= ? AND url_rows.id < ?
        AND (entry > 0 OR target_id IS NOT NULL OR documents.id IS NOT NULL) ORDER BY url_rows.id"""


class OrphanJob(Job):
    _marked_at = -1  # By the store's clock.
    _has_waited = False

    async def step(self) -> float:
        """Do one pass, and return the seconds until the next.

        A large crawl waits before its first pass too, so that a short run makes only the last.
        """
        every, recrawl = self._settings.priority.publish_every, self._settings.recrawl
        delay = min(_DELAY_PER_URL * await url_count(self._db), recrawl.orphans_leave_after / 4)
        if self._has_waited or delay <= every:
            await self.finish()
        self._has_waited = True
        return max(every, delay)

    async def finish(self) -> None:
        db, recrawl, now = self._db, self._settings.recrawl, time.time()
        if (seq := (await read_clock(db)).seq) != self._marked_at:
            await mark_orphans(db, (await url_filter_for(db, self._settings)).policy, now)
            self._marked_at = seq
        left_before = now - recrawl.orphans_leave_after
        await edit_each(db, await db.column(_TO_LEAVE, left_before), lifecycle.leave)
        while ids := await db.column(_TO_EXPIRE, left_before - recrawl.delete_after):
            async with editing(db) as ledger:
                rows = await ledger.load(ids)
                for row in rows:
                    lifecycle.expire(row)
                await erase_pages(ledger, [row.id for row in rows if row.dropped])


async def mark_orphans(db: Database, policy: Policy, now: float) -> None:
    """Mark the URLs that have lost their last link, and unmark those that have one again."""
    reached = await _reachable(db, policy)
    marked = set(await db.column("SELECT id FROM url_rows WHERE orphaned_at IS NOT NULL"))
    lost = set(np.flatnonzero(~reached).tolist())
    # Links no longer lead to a URL that a learned rule rewrites, but the rule needs some samples.
    for rule in policy.learned.by_pattern.values():
        if rule.effect.rewrites:
            lost.difference_update(sorted(await affected_urls(db, [rule]))[:_SAMPLES_KEPT])
    linked_again = sorted(id for id in marked - lost if id < len(reached))
    await edit_each(db, sorted(lost - marked), lambda row: lifecycle.orphan(row, now))
    await edit_each(db, linked_again, lambda row: lifecycle.relink(row, now))


async def would_orphan(db: Database, settings: Settings, ids: Collection[int]) -> int:
    """Return how many other working pages nothing would lead to without these URLs."""
    policy = (await url_filter_for(db, settings)).policy
    async with db.snapshot():
        lost = await _reachable(db, policy) & ~await _reachable(db, policy, without=set(ids))
        lost[list(ids)] = False
        return int(lost[await ids_in(db, State.FETCHED, None)].sum())


async def _reachable(db: Database, policy: Policy, without: Set[int] = frozenset()) -> Mask:
    size = await url_count(db)
    reached, onward = np.zeros(size, np.bool_), np.full((size, 2), -1, np.int32)
    lengths, packed = np.zeros(size, np.int32), bytearray()
    for first in range(0, size, _BATCH):
        batch = await db.fetch(_OUTGOING, first, min(first + _BATCH, size))
        if rows := [row for row in batch if row[0] not in without]:
            ids, entries, redirects, canonicals, blobs, notes = map(list, zip(*rows, strict=True))
            links = [blob or b"" for blob in blobs]
            noted = {n: text for n, text in enumerate(notes) if text}  # Most pages have none.
            for n, more in (await _noted_targets(db, policy, noted)).items():
                links[n] += more
            reached[ids] = np.array(entries) & _ROOTS
            onward[ids] = np.column_stack([redirects, canonicals])
            lengths[ids] = [len(each) // 4 for each in links]
            packed += b"".join(links)
    starts, targets = offsets(lengths), np.frombuffer(packed, "<i4")
    waiting = [np.flatnonzero(reached)]
    while waiting:
        pages = waiting.pop()
        found = np.concatenate([targets[spans(starts[pages], lengths[pages])], *onward[pages].T])
        found = found[(found >= 0) & (found < size)]  # The store may be ahead of us.
        found = np.unique(found[~reached[found]])
        reached[found] = True
        waiting += [found[start : start + _STEP] for start in range(0, len(found), _STEP)]
    return reached


async def _noted_targets(db: Database, policy: Policy, notes: dict[int, str]) -> dict[int, bytes]:
    """Return, packed like links, each page's images and the entry points that its preset read."""
    pages = {n: json.loads(text) for n, text in notes.items()}
    urls = {n: page.get("images", []) + page.get("entry_points", []) for n, page in pages.items()}
    distinct = {url for each in urls.values() for url in each}
    ids = await ids_of(db, distinct)
    rewritten = {url: policy.rewrite(url) for url in distinct - ids.keys()}
    known = await ids_of(db, rewritten.values())
    ids |= {url: known[other] for url, other in rewritten.items() if other in known}
    return {n: pack_ids([ids[url] for url in each if url in ids]) for n, each in urls.items()}
