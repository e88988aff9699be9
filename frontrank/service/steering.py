"""Steering a crawl. Each command is written to the store, where any running engine finds it."""

import math
import time
from collections.abc import Sequence

from frontrank import feature_list
from frontrank.common.errors import UsageError
from frontrank.config.patterns import compile_pattern, matcher
from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import enter, readmit
from frontrank.crawler.engine.duplicates import erase_pages
from frontrank.crawler.engine.plan.boosts import stored_boosts
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.queries.queue import find_rows
from frontrank.queries.ranks import host_filter
from frontrank.queries.rules import Added, url_filter_for, would_add
from frontrank.service.learned_rules import release_lesson
from frontrank.storage.database import Database
from frontrank.storage.forgetting import clear_found_on, copies_of
from frontrank.storage.hosts import notable_hosts, set_paused
from frontrank.storage.ledger import editing
from frontrank.storage.meta import Meta, alert_engines, get_meta, set_meta
from frontrank.storage.records import Dropped, Entry, UrlRow
from frontrank.storage.traps import all_traps, parked_urls, save_trap
from frontrank.storage.urls import all_rows, rows_by_id

_BATCH = 2000


async def add(db: Database, settings: Settings, urls: Sequence[str]) -> list[Added]:
    """Put URLs at the head of the queue. This never widens the scope."""
    registry = Registry(db, await url_filter_for(db, settings))
    answers = [would_add(typed, registry.url_filter) for typed in urls]
    async with registry.editing() as ledger:
        accepted = [answer.url for answer in answers if answer.accepted]
        for row in await enter(registry, ledger, accepted, Entry.ADDED):
            registry.ask_for(row)
        if any(host.trouble for host in await notable_hosts(db)):
            await alert_engines(db)  # It may be the way in to a site that has moved.
    return answers


async def recheck(db: Database, settings: Settings, targets: Sequence[str]) -> int:
    """Have known URLs, or all that fit patterns, requested now. Return how many."""
    registry, count = Registry(db, await url_filter_for(db, settings)), 0
    ids = sorted({row.id for target in targets for row in await matching(db, target)})
    for start in range(0, len(ids), _BATCH):
        async with editing(db) as ledger:
            rows = await ledger.load(ids[start : start + _BATCH])
            count += sum(registry.ask_for(r) for r in rows if r.dropped != Dropped.FORGOTTEN)
    return count


async def pause(db: Database, host: str | None) -> None:
    async with db.transaction():
        if host is None:
            await set_meta(db, Meta.PAUSED, True)
        else:
            await set_paused(db, await host_filter(db, host) or [], True)
        await alert_engines(db)


async def resume(db: Database, host: str | None, *, hosts_too: bool = True) -> list[str]:
    """Without a host, the whole crawl's pause ends, and with `hosts_too` every host's.

    Return the hosts whose own pause has ended. Those that are down are probed at once.
    """
    async with db.transaction():
        if host is None:
            await set_meta(db, Meta.PAUSED, False)
        elif await get_meta(db, Meta.PAUSED):
            raise UsageError("the whole crawl is paused. Resume it, without naming a host.")
        ids = await host_filter(db, host) if host or hosts_too else []
        paused = [h for h in await notable_hosts(db) if h.paused and (ids is None or h.id in ids)]
        await set_paused(db, [each.id for each in paused], False)
        await alert_engines(db)
    return [each.name for each in paused]


async def to_forget(db: Database, target: str) -> list[UrlRow]:
    """The URLs that fit, and after them their copies."""
    rows = await matching(db, target)
    ids = news = {row.id for row in rows}
    while news := await copies_of(db, sorted(news)) - ids:
        ids = ids | news
        rows += sorted((await rows_by_id(db, news)).values(), key=lambda row: row.id)
    return rows


async def forget(db: Database, settings: Settings, target: str) -> int:
    """Erase all but the address, which stays so that links to it do not bring it back.

    It is one transaction. Only tidying the index comes after it, and that resumes by itself.
    """
    await feature_list.run_hooks(feature_list.FINISH_ERASING, settings, db)
    ids = [row.id for row in await to_forget(db, target)]
    async with db.transaction():
        for start in range(0, len(ids), _BATCH):
            async with editing(db) as ledger:
                for row in await ledger.load(part := ids[start : start + _BATCH]):
                    lifecycle.forget(row)
                await erase_pages(ledger, part)
            await feature_list.run_hooks(feature_list.ERASE, settings, db, part)
        await clear_found_on(db, ids)
        await alert_engines(db)
    await feature_list.run_hooks(feature_list.FINISH_ERASING, settings, db)
    await db.empty_log()
    await feature_list.run_hooks(feature_list.AFTER_FORGET, settings, db, settings, ids)
    return len(ids)


async def boost(db: Database, pattern: str, factor: float) -> int:
    """Multiply the priority of the URLs that fit, and return how many are known so far.

    A factor of 1 takes the boost away.
    """
    # A pattern that is too slow is refused, but can still be taken away.
    fits = matcher([pattern]) if factor == 1 else compile_pattern(pattern).search
    if not (math.isfinite(factor) and 1e-6 <= factor <= 1e6):
        raise UsageError(f"the factor is {factor:g}. Give one from 0.000001 to 1000000; 1 is none.")
    count = sum([sum(1 for row in rows if fits(row.url)) async for rows in all_rows(db)])
    async with db.transaction():
        boosts = await stored_boosts(db) | {pattern.strip(): factor}
        await set_meta(db, Meta.BOOSTS, {p: f for p, f in boosts.items() if f != 1})
        await alert_engines(db)
    return count


async def release(db: Database, settings: Settings, shape: str) -> int:
    """Crawl a parked shape after all, and never park it again. Return how many URLs waited."""
    if (count := await release_lesson(db, settings, shape.strip())) is not None:
        return count
    trap = next((trap for trap in await all_traps(db) if trap.shape == shape.strip()), None)
    if trap is None:
        raise UsageError(
            f"no shape {shape!r} is parked. `frontrank status` lists those that are, "
            "and `frontrank rules` those that were learnt as noise."
        )
    async with db.transaction():
        await save_trap(db, trap._replace(released=1, parked_at=time.time()))
        ids = [id for id, _ in await parked_urls(db, trap)]
        await readmit(Registry(db, await url_filter_for(db, settings)), ids)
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
