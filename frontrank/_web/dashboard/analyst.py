"""The analysis and its plots, from a process of their own.

They need a whole copy of the graph, and matplotlib. The web server gets neither the memory nor
the pauses.
"""

import asyncio
import os
import pickle
import sys
from contextlib import suppress
from dataclasses import dataclass

from config.errors import ConfigError
from config.settings import Settings
from frontrank._analysis.findings import Analysis
from frontrank._daemon.children import work_for_parent
from frontrank._errors import JobError, UsageError
from frontrank._logs import logs_are_json
from ranker.errors import RankError
from storage.errors import StoreError
from storage.opening import open_store


@dataclass(frozen=True)
class Study:
    found: Analysis | None
    plots: list[str]  # SVG elements, without any crawled text.
    problem: str | None = None  # Why something is missing.


async def study(settings: Settings) -> Study:
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe
    )
    assert process.stdin and process.stdout
    try:
        process.stdin.write(pickle.dumps((settings, None, logs_are_json())))
        answer = await process.stdout.read()
    finally:
        process.stdin.close()  # Which ends it, if it is still at work.
        await process.wait()
    with suppress(EOFError, pickle.UnpicklingError):
        return Study(*pickle.loads(answer))
    return Study(None, [], "The analysis failed. The daemon's log may say why.")


async def _work(settings: Settings, _: None, finishing: asyncio.Event) -> None:
    os.nice(3)
    from frontrank._analysis.crawl import analyze_crawl

    found, pictures, problem = None, [], None
    try:
        async with open_store(settings.db) as db:
            found = await analyze_crawl(db, settings)
        from frontrank._analysis.plots import plots

        pictures = list(plots(found).values())
    except (ConfigError, JobError, RankError, StoreError, UsageError) as error:
        problem = str(error)
    sys.stdout.buffer.write(pickle.dumps((found, pictures, problem)))
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    work_for_parent(_work)
