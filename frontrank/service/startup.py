"""What is settled before the first request: the settings, the lock, the scope and the seeds."""

import time
from collections.abc import Collection, Iterable

from frontrank import feature_list
from frontrank.common.errors import ConfigError, JobError, UsageError
from frontrank.config.ranking import all_rankings, named
from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import apply_changed_rules, enter_seeds, readmit
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.site_files import ROBOTS_LIFE
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.urls import origin_of
from frontrank.queries.scope import Given, Scoped, save_scope, seeds_in, with_remembered_scope
from frontrank.ranker.methods.recipe import check
from frontrank.storage.database import Database
from frontrank.storage.hosts import expire_robots
from frontrank.storage.records import State

NO_SEEDS = "there is nothing to crawl. Give a URL, as in `frontrank crawl wiki.example.com`."


def check_settings(settings: Settings) -> None:
    """Raise ConfigError now for settings that the ranker or a feature would fail on later."""
    check(settings.rank, settings.rankings)
    for check_feature in feature_list.wanted(feature_list.CHECK_SETTINGS, settings):
        check_feature(settings)
    if settings.priority.ranking:
        steering = named(settings.priority.ranking, all_rankings(settings.rank, settings.rankings))
        if steering.links == "usage" and not settings.usage:
            raise ConfigError("priority.ranking goes by use, but no log is named. Add [[usage]].")


async def lock_crawl(db: Database) -> None:
    if not await db.try_lock("engine"):
        raise JobError(
            f"another frontrank is crawling into {db.name}. Stop it first, steer it with "
            "`frontrank add`, or name another file with --db."
        )


async def prepare(db: Database, settings: Settings, given: Given) -> Registry:
    """Lock the store, apply the scope and the rules to it, and return the engine's registry."""
    await lock_crawl(db)
    scoped = await with_remembered_scope(db, settings, given)
    if not scoped.settings.crawl.seeds:
        raise UsageError(NO_SEEDS)
    registry = Registry(db, await UrlFilter.load(db, scoped.settings))
    await apply_changed_rules(registry)
    await take_scope(registry, scoped, named=[*given.seeds, *seeds_in(settings)], typed=given.seeds)
    await feature_list.run_hooks(feature_list.BEFORE_RUN, settings, scoped.settings)
    return registry


async def take_scope(
    registry: Registry, scoped: Scoped, named: Iterable[str], typed: Collection[str] = ()
) -> None:
    """Remember the scope, and queue its seeds.

    The `named` seeds get a new try. For those that were `typed`, robots.txt is fetched again.
    """
    async with registry.transaction():
        await save_scope(registry.db, scoped)
        seeds = await enter_seeds(registry, scoped.settings.crawl.seeds, named)
        # Whoever tries an excluded seed again has most likely changed robots.txt.
        excluded = [seed for seed in seeds if seed.state is State.ROBOTS]
        origins = [origin_of(seed.url) for seed in excluded]
        await expire_robots(registry.db, origins, time.time() - ROBOTS_LIFE)
        await expire_robots(registry.db, [origin_of(s.url) for s in excluded if s.url in typed])
        for origin in origins:
            registry.url_filter.robots.pop(origin, None)
        await readmit(registry, [seed.id for seed in excluded])
