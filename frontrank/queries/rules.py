"""What the scope and the rules hold back, and what another config file would change."""

from collections import defaultdict
from dataclasses import dataclass

from frontrank.common.errors import UsageError
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import outdated
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.urls import url_as_typed
from frontrank.queries.scope import Given, with_remembered_scope
from frontrank.storage.database import Database
from frontrank.storage.learned_rules import affected_urls, all_rules
from frontrank.storage.ranks.generations import PerRanking, latest
from frontrank.storage.records import HELD_BACK, Dropped, State, UrlRow
from frontrank.storage.urls import ids_in, rows_by_id

_BATCH = 5000


@dataclass(frozen=True)
class RuleEffect:
    state: State
    reason: str
    urls: int
    rank: float
    example: str  # The one with most rank.
    shape: str | None = None  # What `release` takes, if the rule was learned.


@dataclass(frozen=True)
class PreviewRow:
    url: str
    rank: float
    change: str  # "removed" from what is crawled, "added" to it, or "rewritten".
    state: State
    new_state: State
    reason: str | None


@dataclass(frozen=True)
class Added:
    url: str
    accepted: bool
    why_not: str | None = None


async def url_filter_for(db: Database, settings: Settings) -> UrlFilter:
    """Load the URL filter for these settings, with the scope that the crawl remembers."""
    return await UrlFilter.load(db, (await with_remembered_scope(db, settings, Given())).settings)


def would_add(typed: str, url_filter: UrlFilter) -> Added:
    try:
        url = url_filter.policy.rewrite(url_as_typed(typed))
    except UsageError as error:
        return Added("" if "@" in typed else typed, False, str(error))
    admission = url_filter.admit(url, guarded=False)
    if admission.state is State.EXTERNAL:
        return Added(url, False, "it is out of scope. Add its host to crawl.allow first.")
    return Added(url, admission.state is State.QUEUED, admission.reason)


async def effects(db: Database) -> list[RuleEffect]:
    """Return what each rule, robots.txt line and learned rule does, by rank."""
    groups: dict[tuple[State, str], list[tuple[float, str]]] = defaultdict(list)
    async with db.snapshot():
        learned = [rule for rule in await all_rules(db) if not rule.released]
        ids = [*await ids_in(db, State.SKIPPED, None), *await ids_in(db, State.ROBOTS, None)]
        ids += await affected_urls(db, [rule for rule in learned if rule.effect.rewrites])
        for start in range(0, len(ids), _BATCH):
            rows = list((await rows_by_id(db, ids[start : start + _BATCH])).values())
            for row, rank in zip(rows, await _ranks_of(db, rows), strict=True):
                # The address of a forgotten page may tell what it was about.
                example = "" if row.dropped == Dropped.FORGOTTEN else row.url
                groups[row.state, row.reason or ""].append((rank, example))
    shapes = {
        (State.REDIRECT if rule.effect.rewrites else State.SKIPPED, rule.reason): rule.pattern
        for rule in learned
    }
    found = []
    for key in dict.fromkeys([*groups, *shapes]):
        urls = groups[key]
        rank, example = sum(rank for rank, _ in urls), max(urls, default=(0, ""))[1]
        found.append(RuleEffect(*key, len(urls), rank, example, shapes.get(key)))
    return sorted(found, key=lambda effect: (-effect.rank, -effect.urls))


async def preview(db: Database, proposed: Settings) -> list[PreviewRow]:
    """Return what other settings would do to the known URLs, the one with most rank first."""
    changes = []
    async with db.snapshot():
        scoped = await with_remembered_scope(db, proposed, Given(has_config_file=True))
        url_filter = await UrlFilter.load(db, scoped.settings)
        async for pairs in outdated(db, url_filter):
            ranks = await _ranks_of(db, [row for row, _ in pairs])
            for (row, after), rank in zip(pairs, ranks, strict=True):
                if kind := _kind_of_change(row, after):
                    change = PreviewRow(row.url, rank, kind, row.state, after.state, after.reason)
                    changes.append(change)
    return sorted(changes, key=lambda change: -change.rank)


def _kind_of_change(before: UrlRow, after: UrlRow) -> str | None:
    if after.state is State.QUEUED and before.state is not State.QUEUED:
        return "added"
    if after.state is State.REDIRECT and before.state is not State.REDIRECT:
        return "rewritten"
    is_held_now = after.state in HELD_BACK and before.state not in HELD_BACK
    return "removed" if is_held_now or after.dropped > before.dropped else None


async def _ranks_of(db: Database, rows: list[UrlRow]) -> list[float]:
    ranks = await latest(db, "ranks")
    if ranks is None:
        return [0.0] * len(rows)
    return list((await ranks.at(PerRanking.RANK.of(DEFAULT), [row.id for row in rows])).tolist())
