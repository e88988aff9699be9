"""How long it takes to list the plan of revisits, and to ask for the priority of fetched pages."""

import asyncio
import json
import random
import statistics
import subprocess
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.changes import store_pages
from benchmarks.processes import FRONTRANK, environment, timed
from benchmarks.reporting import command_line, hardware, positive, print_table
from frontrank.config.settings import Settings
from frontrank.queries.queue import plan, priorities
from frontrank.service.planning import FreshnessJob
from frontrank.storage.opening import open_store
from frontrank.storage.urls import all_urls

_NEXT = (*FRONTRANK, "next", "--revisit", "all", "-n", "1000", "--format", "json")
_REPEATS = 5


def list_plan(folder: Path) -> list[str]:
    assert len(json.loads(subprocess.check_output(_NEXT, cwd=folder))) == 1000
    timings = [timed(_NEXT, folder, environment())[0] for _ in range(_REPEATS)]
    return [f"{statistics.median(times):.2f}" for times in zip(*timings, strict=True)]


async def ask_priorities(file: Path, pages: int) -> list[str]:
    async with open_store(file, threaded=False) as db:
        urls, draw = await all_urls(db, pages), random.Random(0)
        return await _time(lambda: priorities(db, draw.sample(urls, 100)), _REPEATS)


async def store_plan(file: Path) -> list[str]:
    async with open_store(file, threaded=False) as db:
        return await _time(FreshnessJob(db, Settings()).finish, repeats=1)


async def read_plan(file: Path) -> list[str]:
    async with open_store(file, threaded=False) as db:
        return await _time(lambda: plan(db, Settings(), limit=100, revisit="all"), _REPEATS)


async def _time(work: Callable[[], Awaitable[object]], repeats: int) -> list[str]:
    timings = []
    for _ in range(repeats):
        start, cpu = time.perf_counter(), time.process_time()
        await work()
        timings.append((time.perf_counter() - start, time.process_time() - cpu))
    return [f"{statistics.median(times):.3f}" for times in zip(*timings, strict=True)]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--pages", type=positive, default=100_000)
    pages = parser.parse_args().pages
    print(hardware())
    with TemporaryDirectory() as name:
        folder, file = Path(name), Path(name, "frontrank.db")
        asyncio.run(store_pages(file, list(range(pages)), pages, 0))
        planning = asyncio.run(store_plan(file))
        table = [
            ["Planning all pages", *planning],
            ["The priority of 100 pages, without HTTP", *asyncio.run(ask_priorities(file, pages))],
        ]
        table.append(
            ["The first 100 rows of the plan, without HTTP", *asyncio.run(read_plan(file))]
        )
        table.append(["next --revisit all -n 1000", *list_plan(folder)])
        timed((*FRONTRANK, "boost", "/12*", "10"), folder, environment())
        table.append(["The same, with a boost", *list_plan(folder)])
    print_table(f"The plan, of {pages:,} pages", ["", "Seconds", "CPU seconds"], table)


if __name__ == "__main__":
    main()
