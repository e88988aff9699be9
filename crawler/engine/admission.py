"""URLs that come in other than by a link, and known URLs under rules that have changed."""

import json
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import replace

from config.settings import Settings
from crawler.engine.folding import refold
from crawler.engine.gate import Gate
from crawler.engine.registry import Registry, apply_admission
from storage.database import Database
from storage.ledger import Ledger
from storage.meta import get_meta, set_meta
from storage.records import (
    ASKED_FOR,
    HELD_BACK,
    WORKING,
    Dropped,
    Entry,
    SitemapEntry,
    State,
    UrlRow,
)
from storage.urls import all_rows

REWRITTEN = "a rule rewrites it"
_BATCH = 5000


async def enter(
    registry: Registry, ledger: Ledger, urls: Sequence[str], entry: Entry
) -> list[UrlRow]:
    await registry.register(ledger, dict.fromkeys(urls), time.time())
    rows = await ledger.load(registry.ids[url] for url in urls)
    for row in rows:
        row.entry |= entry
    return rows


def ask_for(row: UrlRow, gate: Gate) -> bool:
    """Put a URL at the head of the queue, even if it was forgotten or parked, if it may go."""
    admission = gate.admit(row.url, guarded=False)
    if not gate.lets_pass(row.url, admission):
        return False
    row.dropped = Dropped.NO
    apply_admission(row, admission, gate, time.time())
    row.due_at = ASKED_FOR
    return True


async def enter_seeds(
    registry: Registry, seeds: Sequence[str], named: Iterable[str]
) -> list[UrlRow]:
    """Return their rows. Those that were `named` just now get a new try if they have not worked."""
    db, named = registry.db, set(named)
    async with registry.editing() as ledger:
        for row in await ledger.load(await get_meta(db, "seed_ids", [])):
            row.entry &= ~Entry.SEED
        rows = await enter(registry, ledger, seeds, Entry.SEED)
        for seed, row in zip(seeds, rows, strict=True):
            is_new = row.visited_at is None and row.dropped != Dropped.FORGOTTEN
            if is_new or (seed in named and row.state not in (*WORKING, State.REDIRECT)):
                ask_for(row, registry.gate)
        await set_meta(db, "seed_ids", [row.id for row in rows])
    return rows


async def enter_sitemap(registry: Registry, origin: str, pages: Sequence[SitemapEntry]) -> set[int]:
    """Return their ids. A `lastmod` later than our last visit brings the next one forward."""
    ids: set[int] = set()
    for start in range(0, len(pages), _BATCH):
        part, now = pages[start : start + _BATCH], time.time()
        async with registry.editing() as ledger:
            await registry.insist_on(origin)
            rows = await enter(registry, ledger, [page.url for page in part], Entry.SITEMAP)
            for page, row in zip(part, rows, strict=True):
                if row.due_at and row.visited_at and (page.modified_at or 0) > row.visited_at:
                    soonest = row.visited_at + registry.gate.settings.recrawl.min_interval
                    row.due_at = min(row.due_at, max(now, soonest))
        ids.update(row.id for row in rows)
    return ids


async def readmit(registry: Registry, ids: Iterable[int]) -> list[UrlRow]:
    """Decide on these URLs again, and return their rows."""
    gate, now = registry.gate, time.time()
    async with registry.editing() as ledger:
        rows = await ledger.load(ids)
        moved = {row.url: row for row in rows if _is_rewritten(row, gate)}
        await registry.register(ledger, {url: row.found_on for url, row in moved.items()}, now)
        for row in rows:
            if row.url in moved:
                row.state, row.reason, row.due_at = State.REDIRECT, REWRITTEN, None
                row.target_id = registry.ids[row.url]
            else:
                _decide(row, gate, now)
        await refold(ledger, [row.id for row in rows])
    return list(ledger.rows())


async def outdated(
    db: Database, gate: Gate, host_id: int | None = None
) -> AsyncIterator[list[UrlRow]]:
    """The rows, of all or of one host, that `readmit` would change."""
    async for rows in all_rows(db, host_id):
        if found := [row for row in rows if would_become(row, gate) != row]:
            yield found


def would_become(row: UrlRow, gate: Gate) -> UrlRow:
    if _is_rewritten(row, gate):
        return replace(row, state=State.REDIRECT, reason=REWRITTEN)
    _decide(after := replace(row), gate, time.time())
    return after


async def apply_changed_rules(registry: Registry) -> None:
    """Go over all known URLs, if the scope or the rules are not those of last time."""
    db, rules = registry.db, _fingerprint(registry.gate.settings)
    if await get_meta(db, "rules") != rules:
        async for rows in outdated(db, registry.gate):
            await readmit(registry, [row.id for row in rows])
        await set_meta(db, "rules", rules)


def _decide(row: UrlRow, gate: Gate, now: float) -> None:
    if row.reason == REWRITTEN:
        row.state, row.reason, row.target_id = State.QUEUED, None, None
    guarded = row.state in (State.QUEUED, *HELD_BACK) and row.due_at != ASKED_FOR
    apply_admission(row, gate.admit(row.url, guarded=guarded), gate, now)


def _is_rewritten(row: UrlRow, gate: Gate) -> bool:
    return row.dropped != Dropped.FORGOTTEN and gate.policy.rewrite(row.url) != row.url


def _fingerprint(settings: Settings) -> str:
    scope = {"seeds", "allow", "exclude", "traps", "check_external"}
    parts = {"crawl": scope, "rules": True, "presets": True, "limits": {"url_length"}}
    return json.dumps(settings.model_dump(mode="json", include=parts), sort_keys=True)  # type: ignore[arg-type]
