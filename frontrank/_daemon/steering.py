"""Steering a crawl. Each order is written to the store, where any running engine finds it."""

import math
import time
from collections.abc import Sequence

from config.patterns import compile_pattern
from config.settings import Settings
from crawler.engine.admission import ask_for, enter, readmit
from crawler.engine.boosts import BOOSTS, stored_boosts
from crawler.engine.folding import refold
from crawler.engine.registry import Registry
from frontrank._errors import UsageError
from frontrank._queries.queue import find_rows
from frontrank._queries.ranks import host_filter
from frontrank._queries.rules import Added, gate_for, would_add
from frontrank._search.indexer import erase as erase_from_index
from storage import documents
from storage.database import Database
from storage.hosts import set_paused
from storage.ledger import editing
from storage.meta import alert_engines, get_meta, set_meta
from storage.records import Dropped, Entry, State, UrlRow
from storage.traps import all_traps, parked_urls, save_trap
from storage.urls import all_rows

_BATCH = 2000


async def add(db: Database, settings: Settings, urls: Sequence[str]) -> list[Added]:
    """Put URLs at the head of the queue. This never widens the scope."""
    registry = Registry(db, await gate_for(db, settings))
    answers = [would_add(typed, registry.gate) for typed in urls]
    async with registry.editing() as ledger:
        accepted = [answer.url for answer in answers if answer.accepted]
        for row in await enter(registry, ledger, accepted, Entry.ADDED):
            ask_for(row, registry.gate)
    return answers


async def recheck(db: Database, settings: Settings, targets: Sequence[str]) -> int:
    """Have known URLs, or all that fit patterns, requested now. Return how many."""
    gate, count = await gate_for(db, settings), 0
    ids = sorted({row.id for target in targets for row in await matching(db, target)})
    for start in range(0, len(ids), _BATCH):
        async with editing(db) as ledger:
            rows = await ledger.load(ids[start : start + _BATCH])
            count += sum(ask_for(row, gate) for row in rows)
    return count


async def pause(db: Database, host: str | None) -> None:
    async with db.transaction():
        if host is None:
            await set_meta(db, "paused", True)
        else:
            await set_paused(db, await host_filter(db, host), True)
        await alert_engines(db)


async def resume(db: Database, host: str | None) -> None:
    """Without a host, every pause ends. Hosts that are down are probed at once."""
    async with db.transaction():
        if host is None:
            await set_meta(db, "paused", False)
        elif await get_meta(db, "paused"):
            raise UsageError("the whole crawl is paused. Resume it, without naming a host.")
        await set_paused(db, await host_filter(db, host), False)
        await alert_engines(db)


async def forget(db: Database, settings: Settings, target: str) -> int:
    """Erase all but the address, which stays so that links to it do not bring it back."""
    ids = [row.id for row in await matching(db, target)]
    for start in range(0, len(ids), _BATCH):
        async with editing(db) as ledger:
            rows = await ledger.load(part := ids[start : start + _BATCH])
            pages = (await documents.documents_by_id(db, part)).values()
            await documents.erase(db, part)
            for row in rows:
                row.state, row.reason, row.dropped = State.SKIPPED, "forgotten", Dropped.FORGOTTEN
                row.http_status = row.target_id = row.due_at = row.worked_at = None
                row.broken_at = row.mended_at = None
            await refold(ledger, part, [p.body_hash for p in pages if p.body_hash is not None])
            await alert_engines(db)
    await erase_from_index(db, ids)
    return len(ids)


async def boost(db: Database, pattern: str, factor: float) -> None:
    """Multiply the priority of the URLs that fit. A factor of 1 takes the boost away."""
    compile_pattern(pattern)
    if not (math.isfinite(factor) and 1e-6 <= factor <= 1e6):
        raise UsageError(f"the factor is {factor:g}. Give one from 0.000001 to 1000000; 1 is none.")
    async with db.transaction():
        boosts = await stored_boosts(db) | {pattern.strip(): factor}
        await set_meta(db, BOOSTS, {p: f for p, f in boosts.items() if f != 1})
        await alert_engines(db)


async def release(db: Database, settings: Settings, shape: str) -> int:
    """Crawl a parked shape after all, and never park it again. Return how many URLs waited."""
    trap = next((trap for trap in await all_traps(db) if trap.shape == shape.strip()), None)
    if trap is None:
        raise UsageError(f"no shape {shape!r} is parked. `frontrank status` lists those that are.")
    async with db.transaction():
        await save_trap(db, trap._replace(released=1, parked_at=time.time()))
        ids = [id for id, _ in await parked_urls(db, trap)]
        await readmit(Registry(db, await gate_for(db, settings)), ids)
        await alert_engines(db)
    return len(ids)


async def matching(db: Database, target: str) -> list[UrlRow]:
    """One URL; or, if it has a star or begins with a slash or "re:", all that fit the pattern."""
    if "*" in target or target.strip().startswith(("re:", "/")):
        fits = compile_pattern(target).search
        found = [row async for rows in all_rows(db) for row in rows if fits(row.url)]
    else:
        found = list((await find_rows(db, [target])).values())
    if found := [row for row in found if row.dropped != Dropped.FORGOTTEN]:
        return found
    raise UsageError(f"the crawl knows no URL like {target!r}. End it with * for all below it.")
