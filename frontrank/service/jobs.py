"""Background jobs. They have a process of their own, so that none holds up ranking or fetching.

Each has its own task and connection, so a slow webhook does not hold up the index either.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from frontrank import feature_list
from frontrank.common.timing import wait_for_event
from frontrank.config.settings import Settings
from frontrank.service.orphans import OrphanJob
from frontrank.service.planning import FreshnessJob, PlanJob
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.opening import open_store

_RETRY_SECONDS = 2.0


class Job(Protocol):
    """Recurring work.

    It is made anew with each connection, and after each reload of the settings.
    """

    async def step(self) -> float:
        """Do a short piece of what is due. Return the seconds until the next."""

    async def finish(self) -> None:
        """Do all that is left. The run is ending, and its last ranks are published."""


MakeJob = Callable[[Database, Settings], Job]


def wanted_jobs(settings: Settings, *, serving: bool) -> list[MakeJob]:
    """Return the jobs of the core and of the features that this kind of run needs."""
    jobs: list[MakeJob] = [PlanJob if serving else FreshnessJob]
    if serving:  # This imports the HTTP client, which `crawl` need not pay for.
        from frontrank.service.alerts import NotifyJob

        jobs.append(NotifyJob)
    if serving or settings.crawl.revisit:
        jobs.insert(0, OrphanJob)
    return jobs + feature_list.wanted(feature_list.JOBS, settings, serving=serving)


async def finish_jobs(db: Database, settings: Settings) -> None:
    """Bring every job up to date, after a command that changed the crawl without an engine."""
    for make in wanted_jobs(settings, serving=False):
        await make(db, settings).finish()


async def keep_working(settings: Settings, serving: bool, finishing: asyncio.Event) -> None:
    """Run all jobs side by side. This is the job runner's process."""
    async with asyncio.TaskGroup() as tasks:
        for make in wanted_jobs(settings, serving=serving):
            tasks.create_task(_run_job(make, settings, serving, finishing))


async def _run_job(
    make: MakeJob, settings: Settings, serving: bool, finishing: asyncio.Event
) -> None:
    """Run one job until told to finish. Where engines share a store, its lock's holder does."""
    role = make.__name__.removesuffix("Job").lower()
    while True:
        with suppress(StoreUnavailable):  # The engine has met the same trouble, and has said so.
            # Threads would fight over the GIL for each row, and in `crawl` no job is in a hurry.
            async with open_store(settings.db, threaded=serving) as db:
                job = make(db, settings)
                while not finishing.is_set():
                    seconds = await job.step() if await db.try_lock(role) else 1.0
                    await wait_for_event(finishing, seconds)
                if await db.try_lock(role):
                    await job.finish()
        if finishing.is_set():
            return
        await wait_for_event(finishing, _RETRY_SECONDS)
