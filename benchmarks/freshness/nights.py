"""Running the real engine, ranker and planner against a site in memory, in simulated time."""

import asyncio
import tempfile
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from frontrank.config.settings import Settings
from frontrank.crawler.engine.engine import Engine, Mode
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.crawler.http.client import HttpClient
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.visitor import Transport
from frontrank.queries.scope import Given
from frontrank.ranker.daemon.loop import Publisher
from frontrank.service.orphans import OrphanJob
from frontrank.service.planning import FreshnessJob
from frontrank.service.startup import prepare
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store
from tests.simulation.clock import VirtualClock, VirtualLoop

DAY = 86400.0
Result = TypeVar("Result")


class Served(NamedTuple):
    body: str = ""
    status: int = 200
    headers: Mapping[str, str] = {}


Serve = Callable[[Request], Served]


class _ParserInProcess(ParserPool):
    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        return

    async def parse(self, job: Any) -> Any:
        return parse(job)


class NightlyCrawl:
    """One store, and the runs that cron would make on it."""

    def __init__(self, db: Database, clock: VirtualClock) -> None:
        self.db, self.clock = db, clock
        self.requested: list[str] = []  # In the last run.

    async def run(
        self, serve: Serve, settings: Settings, mode: Mode, *, seconds: float | None = None
    ) -> None:
        """Do what `crawl` does, or what `serve` does for some seconds, and then rank and plan."""
        self.requested = []
        registry = await prepare(self.db, settings, Given())
        await (await Planner.load(self.db, settings)).replan(self.db, self.clock.wall())
        transport = Transport(self._client(serve), _ParserInProcess)
        tasks: list[asyncio.Task[None]] = []
        engine = Engine(
            registry,
            lambda work: tasks.append(asyncio.create_task(work)),
            name="nightly",
            mode=mode,
            transport=transport,
        )
        tasks.append(
            asyncio.create_task(
                engine.downloader.keep_fetching(
                    lambda work: tasks.append(asyncio.create_task(work))
                )
            )
        )
        started = self.clock.monotonic()
        while True:
            await engine.step()
            if seconds is not None:
                if self.clock.monotonic() - started > seconds:
                    break
            elif (
                not (engine.budget.has_capacity or engine.has_unfinished_requests)
                or not await engine.has_work()
            ):
                break
            await engine.wait_for_outcomes()
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome
        await engine.close()
        await OrphanJob(self.db, settings).finish()
        await Publisher(self.db, settings).catch_up(wholly=True)
        await FreshnessJob(self.db, settings).finish()

    def _client(self, serve: Serve) -> type[HttpClient]:
        crawl = self

        class InMemory(HttpClient):
            async def send(self, request: Request, *_: object, **__: object) -> Response:
                async with self._connection("/".join(request.url.split("/")[:3])):
                    crawl.requested.append(request.url)
                    body, status, headers = serve(request)
                    headers, at = {"Content-Type": "text/html", **headers}, crawl.clock.wall()
                    await asyncio.sleep(0.02)
                response = Response.received(
                    request.url, status, headers.items(), body.encode(), at
                )
                response.live = True
                return response

        return InMemory


def simulate(story: Callable[[NightlyCrawl], Awaitable[Result]]) -> Result:
    """Run a story on a new store. It lets days pass by adding to `clock.shift`."""
    clock = VirtualClock()

    async def main(folder: str) -> Result:
        async with open_store(Path(folder, "crawl.db"), create=True, threaded=False) as db:
            return await story(NightlyCrawl(db, clock))

    with (
        tempfile.TemporaryDirectory() as folder,
        clock.everywhere(),
        asyncio.Runner(loop_factory=lambda: VirtualLoop(clock)) as runner,
    ):
        return runner.run(main(folder))
