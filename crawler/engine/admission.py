"""URLs that come in other than by a link, and known URLs under rules that have changed."""

import json
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import replace

from frontrank.config.settings import Settings
from frontrank.crawler.engine.duplicates import deduplicate
from frontrank.crawler.engine.registry import Registry, admit
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.storage.database import Database
from frontrank.storage.ledger import Ledger
from frontrank.storage.meta import Meta, get_meta, set_meta
from frontrank.storage.records import (
    ASKED_FOR,
    HELD_BACK,
    WORKING,
    Cause,
    Dropped,
    Entry,
    SitemapEntry,
    State,
    UrlRow,
)
from frontrank.storage.urls import all_rows

_BATCH = 5000


async def enter(
    registry: Registry, ledger: Ledger, urls: Sequence[str], entry: int
) -> list[UrlRow]:
    await registry.register(ledger, dict.fromkeys(urls), registry.clock.wall())
    rows = await ledger.load(registry.ids[url] for url in urls)
    for row in rows:
        row.entry |= entry
    return rows


async def enter_seeds(
    registry: Registry, seeds: Sequence[str], named: Iterable[str]
) -> list[UrlRow]:
    """Return their rows. Those that were `named` just now get a new try if they have not worked."""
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


async def enter_sitemap(registry: Registry, origin: str, pages: Sequence[SitemapEntry]) -> set[int]:
    """Return their ids. A `lastmod` later than our last visit brings the next one forward."""
    ids: set[int] = set()
    for start in range(0, len(pages), _BATCH):
        part, now = pages[start : start + _BATCH], registry.clock.wall()
        async with registry.editing() as ledger:
            await registry.insist_on(origin)
            rows = await enter(registry, ledger, [page.url for page in part], Entry.SITEMAP)
            for page, row in zip(part, rows, strict=True):
                lifecycle.hint(
                    row, page.modified_at or 0, now, registry.url_filter.settings.recrawl
                )
        ids.update(row.id for row in rows)
    return ids


async def readmit(registry: Registry, ids: Iterable[int]) -> list[UrlRow]:
    """Decide on these URLs again, and return their rows."""
    url_filter, now = registry.url_filter, registry.clock.wall()
    async with registry.editing() as ledger:
        rows = await ledger.load(ids)
        moved = {row.url: row for row in rows if _is_rewritten(row, url_filter)}
        await registry.register(ledger, {url: row.found_on for url, row in moved.items()}, now)
        for row in rows:
            if row.url in moved:
                lifecycle.rewrite(row, registry.ids[row.url])
            else:
                _decide(row, url_filter, now)
        await deduplicate(ledger, [row.id for row in rows])
    return list(ledger.rows())


async def outdated(
    db: Database, url_filter: UrlFilter, host_id: int | None = None
) -> AsyncIterator[list[UrlRow]]:
    """The rows, of all or of one host, that `readmit` would change."""
    async for rows in all_rows(db, host_id):
        if found := [row for row in rows if would_become(row, url_filter) != row]:
            yield found


def would_become(row: UrlRow, url_filter: UrlFilter) -> UrlRow:
    """But for the target of a URL that a rule rewrites, which may have no id yet."""
    after = replace(row)
    if _is_rewritten(row, url_filter):
        lifecycle.rewrite(after, row.target_id)
    else:
        _decide(after, url_filter, row.found_at)
    return after


async def apply_changed_rules(registry: Registry) -> None:
    """Go over all known URLs, if the scope or the rules are not those of last time."""
    db, rules = registry.db, _fingerprint(registry.url_filter.settings)
    if await get_meta(db, Meta.RULES) != rules:
        async for rows in outdated(db, registry.url_filter):
            await readmit(registry, [row.id for row in rows])
        await set_meta(db, Meta.RULES, rules)


def _decide(row: UrlRow, url_filter: UrlFilter, now: float) -> None:
    lifecycle.lift_redirect_limit(row, url_filter.settings.limits.redirects)
    is_waiting = row.state in (State.QUEUED, *HELD_BACK) or row.cause == Cause.REWRITTEN
    admit(row, url_filter, now, guarded=is_waiting and row.due_at != ASKED_FOR)


def _is_rewritten(row: UrlRow, url_filter: UrlFilter) -> bool:
    return (
        row.dropped in (Dropped.NO, Dropped.BY_RULE)
        and url_filter.policy.rewrite(row.url) != row.url
    )


def _fingerprint(settings: Settings) -> str:
    scope = {"seeds", "allow", "exclude", "traps", "check_external"}
    parts = {
        "crawl": scope,
        "rules": True,
        "presets": True,
        "render": {"patterns"},
        "credentials": {"__all__": {"origin"}},
        "limits": {"url_length", "redirects"},
    }
    return json.dumps(settings.model_dump(mode="json", include=parts), sort_keys=True)  # type: ignore[arg-type]
