"""Entering URLs that no link leads to, and admitting known URLs again when rules change."""

import json
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import replace

from xxhash import xxh3_128_hexdigest

from frontrank.config.preset_files import presets
from frontrank.config.settings import Settings
from frontrank.crawler.engine.content.duplicates import deduplicate
from frontrank.crawler.engine.registry import Registry, admit
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.storage.database import Database
from frontrank.storage.hosts import host_at
from frontrank.storage.ledger import Ledger
from frontrank.storage.meta import Meta, get_meta, set_meta
from frontrank.storage.records import ASKED_FOR, WORKING, Dropped, Entry, State, UrlRow
from frontrank.storage.urls import all_rows, urls_by_id


async def enter(
    registry: Registry, ledger: Ledger, urls: Sequence[str], entry: int
) -> list[UrlRow]:
    """Register URLs, mark them with an `Entry` bit, and return their rows."""
    await registry.register(ledger, dict.fromkeys(urls), time.time())
    rows = await ledger.load(registry.ids[url] for url in urls)
    for row in rows:
        row.entry |= entry
    return rows


async def enter_seeds(
    registry: Registry, seeds: Sequence[str], named: Iterable[str]
) -> list[UrlRow]:
    """Enter the seeds and return their rows. Failed ones that were `named` just now are retried."""
    db, named = registry.db, set(named)
    async with registry.editing() as ledger:
        for row in await ledger.load(await get_meta(db, Meta.SEED_IDS, [])):
            row.entry &= ~Entry.SEED
        rows = await enter(registry, ledger, seeds, Entry.SEED)
        for seed, row in zip(seeds, rows, strict=True):
            is_retried = seed in named and row.state not in (*WORKING, State.REDIRECT)
            if (row.visited_at is None or is_retried) and row.dropped != Dropped.FORGOTTEN:
                registry.ask_for(row)
        await set_meta(db, Meta.SEED_IDS, [row.id for row in rows])
    return rows


async def readmit(registry: Registry, ids: Iterable[int]) -> list[UrlRow]:
    """Decide on these URLs again, and return the rows that may have changed."""
    async with registry.editing() as ledger:
        await readmit_rows(registry, ledger, await ledger.load(ids))
    return list(ledger.rows())


async def readmit_rows(registry: Registry, ledger: Ledger, rows: list[UrlRow]) -> None:
    url_filter, now = registry.url_filter, time.time()
    rewritten = {row.url: row.found_on for row in rows if _is_rewritten(row, url_filter)}
    await registry.register(ledger, rewritten, now)
    found_on = await urls_found_on(ledger.db, rows)
    for row in rows:
        target_id = registry.ids[row.url] if row.url in rewritten else None
        _decide(row, url_filter, now, found_on.get(row.id), target_id)
    await deduplicate(ledger, [row.id for row in rows])


async def readmit_host(registry: Registry, origin: str) -> list[UrlRow]:
    """Apply a host's changed rules to its known URLs, and return the rows that may have changed."""
    registry.ids.clear()  # Its links may be rewritten in another way now.
    changed: list[UrlRow] = []
    if host := await host_at(registry.db, origin):
        async for pairs in outdated(registry.db, registry.url_filter, host.id):
            changed += await readmit(registry, [row.id for row, _ in pairs])
    return changed


async def outdated(
    db: Database, url_filter: UrlFilter, host_id: int | None = None
) -> AsyncIterator[list[tuple[UrlRow, UrlRow]]]:
    """Yield batches of the rows that `readmit` would change, each with what it would become."""
    async for rows in all_rows(db, host_id):
        found_on = await urls_found_on(db, rows)
        pairs = ((row, would_become(row, url_filter, found_on.get(row.id))) for row in rows)
        if found := [(before, after) for before, after in pairs if before != after]:
            yield found


def would_become(row: UrlRow, url_filter: UrlFilter, found_on: str | None = None) -> UrlRow:
    """Return a copy of the row as `readmit` would leave it, but without a new redirect target."""
    after = replace(row)
    _decide(after, url_filter, row.found_at, found_on, row.target_id)
    return after


async def apply_changed_rules(registry: Registry) -> None:
    """Go over all known URLs, if the scope or the rules are not those of last time."""
    db, rules = registry.db, _fingerprint(registry.url_filter.settings)
    if await get_meta(db, Meta.RULES) != rules:
        async for pairs in outdated(db, registry.url_filter):
            await readmit(registry, [row.id for row, _ in pairs])
        await set_meta(db, Meta.RULES, rules)


def _decide(
    row: UrlRow, url_filter: UrlFilter, now: float, found_on: str | None, target_id: int | None
) -> None:
    """Apply the rules to a row. `target_id` is for the case that they rewrite it."""
    if _is_rewritten(row, url_filter):
        lifecycle.rewrite(row, target_id)
        learned = url_filter.policy.learned.fitting(row.url)
        row.reason = next((rule.reason for rule in learned if rule.effect.rewrites), row.reason)
    else:
        lifecycle.lift_redirect_limit(row, url_filter.settings.limits.redirects)
        admit(row, url_filter, now, found_on=found_on)


def _is_rewritten(row: UrlRow, url_filter: UrlFilter) -> bool:
    is_out = row.dropped in (Dropped.AS_ORPHAN, Dropped.FORGOTTEN)
    is_sample = row.due_at == ASKED_FOR and row.url in url_filter.samples
    return not (is_out or is_sample) and url_filter.policy.rewrite(row.url) != row.url


async def urls_found_on(db: Database, rows: list[UrlRow]) -> dict[int, str]:
    """Return, by each row's id, the URL of the page on which it was found."""
    pages = {row.id: row.found_on for row in rows if row.found_on is not None}
    urls = await urls_by_id(db, set(pages.values())) if pages else {}
    return {id: urls[page] for id, page in pages.items() if page in urls}


def _fingerprint(settings: Settings) -> str:
    scope = {"seeds", "allow", "exclude", "traps", "check_external"}
    parts = {
        "crawl": scope,
        "rules": True,
        "presets": True,
        "render": {"patterns"},
        "credentials": {"__all__": {"origin", "kind"}},
        "limits": {"url_length", "redirects"},
    }
    chosen = settings.model_dump(mode="json", include=parts)  # type: ignore[arg-type]
    shipped = [preset.rules for preset in presets().values()]  # An upgrade may change them.
    return xxh3_128_hexdigest(json.dumps([chosen, shipped], sort_keys=True).encode())
