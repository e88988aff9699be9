"""Background jobs. They have a process of their own, so that none holds up ranking or fetching.

Each has its own task and connection, so a slow webhook does not hold up the index either.
"""

import asyncio
from contextlib import suppress
from pkgutil import resolve_name

from frontrank import feature_list
from frontrank.common.timing import wait_for_event
from frontrank.config.settings import Settings
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.opening import open_store

_RETRY_SECONDS = 2.0


class Job:
    """Recurring work. It is made anew with each connection, and after each reload."""

    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings

    async def step(self) -> float:
        """Do what is due, and return the seconds until the next step."""
        return 3600.0

    async def finish(self) -> None:
        """Do what must not be left to the next run. This run's last ranks are published."""


def wanted_jobs(settings: Settings, *, serving: bool) -> list[type[Job]]:
    """Import and return only those jobs, of the core and of the features, that this run needs."""
    is_wanted = {
        "orphans:OrphanJob": serving or settings.crawl.revisit,
        "planning:PlanJob": serving,
        "planning:FreshnessJob": not serving,
        "alerts:NotifyJob": serving,
    }
    core = [resolve_name(f"frontrank.service.{name}") for name in is_wanted if is_wanted[name]]
    return core + feature_list.wanted(feature_list.JOBS, settings, serving=serving)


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
    make: type[Job], settings: Settings, serving: bool, finishing: asyncio.Event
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
