"""Background jobs. They have a process of their own, so that none holds up ranking or fetching.

Each has its own task and connection, so a slow webhook does not hold up the index either.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from frontrank import feature_list
from frontrank.config.settings import Settings
from frontrank.service.notify import NotifyJob
from frontrank.service.orphans import OrphanJob
from frontrank.service.planning import FreshnessJob, PlanJob
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.opening import open_store

_RETRY_SECONDS = 2.0


class Job(Protocol):
    """Made anew with each connection, and after each reload of the settings."""

    async def step(self) -> float:
        """Do a short piece of what is due. Return the seconds until the next."""

    async def finish(self) -> None:
        """The run ends, and its last ranks are published: do all that is left."""


MakeJob = Callable[[Database, Settings], Job]


def wanted_jobs(settings: Settings, *, serving: bool) -> list[MakeJob]:
    """Return the jobs of the core and of the features that this kind of run needs."""
    jobs: list[MakeJob] = [PlanJob, NotifyJob] if serving else [FreshnessJob]
    if serving or settings.crawl.revisit:
        jobs.insert(0, OrphanJob)
    return jobs + feature_list.wanted(feature_list.JOBS, settings, serving=serving)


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
