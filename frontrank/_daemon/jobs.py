"""Background jobs. They have a process of their own, so that none holds up ranking or fetching.

Each has its own task and connection, so a slow webhook does not hold up the index either.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import NamedTuple, Protocol

from config.settings import Settings
from frontrank._daemon.children import work_for_parent
from storage.database import Database
from storage.errors import StoreUnavailable
from storage.opening import open_store

_RETRY_SECONDS = 2.0


class Job(Protocol):
    """Made anew with each connection, and after each reload of the settings."""

    async def step(self) -> float:
        """Do a short piece of what is due. Return the seconds until the next."""

    async def finish(self) -> None:
        """The run ends, and its last ranks are published: do all that is left."""


MakeJob = Callable[[Database, Settings], Job]


class _Entry(NamedTuple):
    job: str  # "module:class", imported only if it is wanted.
    is_wanted: Callable[[Settings, bool], object]  # Given the settings, and whether it is `serve`.


_JOBS = [
    _Entry("frontrank._search.indexer:IndexJob", lambda settings, serving: True),
    _Entry(
        "frontrank._daemon.orphans:OrphanJob",
        lambda settings, serving: serving or settings.crawl.revisit,
    ),
    _Entry("frontrank._daemon.planning:PlanJob", lambda settings, serving: serving),
    _Entry("frontrank._daemon.planning:FreshnessJob", lambda settings, serving: not serving),
    _Entry("frontrank._linkrot.tracking.job:DeadLinkJob", lambda settings, serving: True),
    _Entry("frontrank._daemon.notify:NotifyJob", lambda settings, serving: serving),
    _Entry("frontrank._usage.job:UsageJob", lambda settings, serving: serving and settings.usage),
    _Entry("frontrank._changes.pruning:PruneJob", lambda settings, serving: True),
    _Entry(
        "frontrank._changes.feeding:FeedJob", lambda settings, serving: serving and settings.feeds
    ),
]


def wanted_jobs(settings: Settings, *, serving: bool) -> list[MakeJob]:
    names = [entry.job.split(":") for entry in _JOBS if entry.is_wanted(settings, serving)]
    return [getattr(import_module(module), name) for module, name in names]


async def finish_jobs(db: Database, settings: Settings) -> None:
    """For a command that has changed the crawl without running an engine."""
    for make in wanted_jobs(settings, serving=False):
        await make(db, settings).finish()


async def keep_working(settings: Settings, serving: bool, finishing: asyncio.Event) -> None:
    async with asyncio.TaskGroup() as tasks:
        for make in wanted_jobs(settings, serving=serving):
            tasks.create_task(_keep_at(make, settings, serving, finishing))


async def _keep_at(
    make: MakeJob, settings: Settings, serving: bool, finishing: asyncio.Event
) -> None:
    """Of the engines that share a store, only the one that holds a job's lock does it."""
    role = make.__name__.removesuffix("Job").lower()
    while True:
        with suppress(StoreUnavailable):  # The engine has met the same trouble, and has said so.
            # Threads would fight over the GIL for each row, and in `crawl` no job is in a hurry.
            async with open_store(settings.db, threaded=serving) as db:
                job = make(db, settings)
                while not finishing.is_set():
                    await _rest(finishing, await job.step() if await db.try_lock(role) else 1.0)
                if await db.try_lock(role):
                    await job.finish()
        if finishing.is_set():
            return
        await _rest(finishing, _RETRY_SECONDS)


async def _rest(finishing: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await finishing.wait()


if __name__ == "__main__":
    work_for_parent(keep_working)
