"""Steering a crawl. Each command is written to the store, where any running engine finds it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from frontrank import feature_list
from frontrank.common.batches import batched
from frontrank.common.errors import UsageError
from frontrank.common.text import counted
from frontrank.config.patterns import compile_pattern, matcher
from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import enter, readmit_host
from frontrank.crawler.engine.content.duplicates import erase_pages
from frontrank.crawler.engine.plan.planner import stored_boosts
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.crawler.urls import meanings_of
from frontrank.queries.queue import find_rows
from frontrank.queries.ranks import host_filter
from frontrank.queries.rules import Added, url_filter_for, would_add
from frontrank.queries.status import why_held
from frontrank.storage.database import Database
from frontrank.storage.hosts import notable_hosts, set_paused
from frontrank.storage.learned_rules import (
    affected_urls,
    all_rules,
    forget_patterns,
    read_links_again,
    save_rules,
)
from frontrank.storage.ledger import editing
from frontrank.storage.meta import Meta, alert_engines, get_meta, set_meta
from frontrank.storage.plan.hint_sources import forget_sources
from frontrank.storage.records import Dropped, Entry, UrlRow
from frontrank.storage.urls import all_rows, copies_of, count_below, rows_by_id

_BATCH = 2000


@dataclass(frozen=True)
class Rechecked:
    count: int
    held: list[str]  # What holds their requests back, and until when. Empty if nothing does.


async def add(db: Database, settings: Settings, urls: Sequence[str]) -> list[Added]:
    """Put URLs at the head of the queue. This never widens the scope."""
    registry = Registry(db, await url_filter_for(db, settings))
    results = [would_add(typed, registry.url_filter) for typed in urls]
    accepted = [result.url for result in results if result.accepted]
    async with registry.editing() as ledger:
        for row in await enter(registry, ledger, accepted, Entry.ADDED):
            registry.ask_for(row)
        if any(host.trouble for host in await notable_hosts(db)):
            await alert_engines(db)  # It may be the way in to a site that has moved.
    return results


async def recheck(db: Database, settings: Settings, targets: Sequence[str]) -> Rechecked:
    """Put known URLs, or all that fit patterns, at the head of the queue."""
    registry = Registry(db, await url_filter_for(db, settings))
    ids = sorted({row.id for target in targets for row in await _matching(db, target)})
    queued = []
    for part in batched(ids, _BATCH):
        async with editing(db) as ledger:
            for row in await ledger.load(part):
                if row.dropped != Dropped.FORGOTTEN and registry.ask_for(row):
                    queued.append(row.url)
    return Rechecked(len(queued), await why_held(db, settings, queued))


async def pause(db: Database, host: str | None) -> None:
    async with db.transaction():
        if host is None:
            await set_meta(db, Meta.PAUSED, True)
        else:
            await set_paused(db, await host_filter(db, host) or [], True)
        await alert_engines(db)


async def resume(db: Database, host: str | None, *, hosts_too: bool = True) -> list[str]:
    """End a host's pause or, without a host, the crawl's and with `hosts_too` every host's.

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
    """Return the URLs that fit, and after them their copies."""
    if not _is_pattern(target):
        await _refuse_a_folder(db, target)
    rows = await _matching(db, target)
    ids = added = {row.id for row in rows}
    while added := await copies_of(db, sorted(added)) - ids:
        ids = ids | added
        rows += sorted((await rows_by_id(db, added)).values(), key=lambda row: row.id)
    return rows


async def _refuse_a_folder(db: Database, target: str) -> None:
    """Refuse to guess: elsewhere a final slash means the folder, and erasing cannot be undone."""
    for url in meanings_of(target):
        if url.endswith("/") and (count := await count_below(db, url)):
            raise UsageError(
                f"{url} is also a folder, with {counted(count, 'known URL')} below it. Write "
                f"'{url}*' to forget the whole folder, or '{only(url)}' to forget only that page."
            )


def only(url: str) -> str:
    """Return the pattern that fits this URL and no other."""
    return f"re:^{re.escape(url)}$"


async def forget(db: Database, settings: Settings, target: str) -> int:
    return await forget_ids(db, settings, [row.id for row in await to_forget(db, target)])


async def forget_ids(db: Database, settings: Settings, ids: Collection[int]) -> int:
    """Erase all but the addresses, which stay so that links to them do not bring them back.

    It is one transaction. Only compacting the index comes after it, and that resumes by itself.
    Return how many URLs had not been forgotten already.
    """
    rows = [row for row in (await rows_by_id(db, ids)).values() if row.dropped != Dropped.FORGOTTEN]
    ids = [row.id for row in rows]
    async with db.transaction():
        for part in batched(ids, _BATCH):
            async with editing(db) as ledger:
                for row in await ledger.load(part):
                    lifecycle.forget(row)
                await erase_pages(ledger, part)
            await feature_list.run_hooks(feature_list.ERASE, settings, db, part)
        await db.execute("UPDATE url_rows SET found_on = NULL WHERE found_on IN (??)", ids)
        await forget_sources(db, ids)
        await forget_patterns(db, {row.url.rstrip("/") for row in rows})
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
    if not 1e-6 <= factor <= 1e6:
        raise UsageError(f"the factor is {factor:g}. Give one from 0.000001 to 1000000; 1 is none.")
    count = sum([sum(1 for row in rows if fits(row.url)) async for rows in all_rows(db)])
    async with db.transaction():
        boosts = await stored_boosts(db) | {pattern.strip(): factor}
        await set_meta(db, Meta.BOOSTS, {p: f for p, f in boosts.items() if f != 1})
        await alert_engines(db)
    return count


async def release(db: Database, settings: Settings, pattern: str) -> int:
    """Switch a learned rule off for good, and return how many known URLs it had affected."""
    rule = next((rule for rule in await all_rules(db) if rule.pattern == pattern.strip()), None)
    if rule is None:
        raise UsageError(
            f"no shape {pattern!r} is parked or learnt. `frontrank rules` lists those that are."
        )
    async with db.transaction():
        count = len(await affected_urls(db, [rule]))
        await save_rules(db, {rule.pattern: rule._replace(released=1)})
        if rule.effect.rewrites:
            await read_links_again(db, rule.origin)
        await alert_engines(db)
    await readmit_host(Registry(db, await url_filter_for(db, settings)), rule.origin)
    return count


async def _matching(db: Database, target: str) -> list[UrlRow]:
    """Return the row of one URL, or of all that fit a pattern. Raise if there is none."""
    if _is_pattern(target):
        fits = compile_pattern(target).search
        found = [row async for rows in all_rows(db) for row in rows if fits(row.url)]
    else:
        found = list((await find_rows(db, [target])).values())
    if found := [row for row in found if row.dropped != Dropped.FORGOTTEN]:
        return found
    raise UsageError(f"the crawl knows no URL like {target!r}. End it with * for all below it.")


def _is_pattern(target: str) -> bool:
    return "*" in target or target.strip().startswith(("re:", "/"))
