"""The analysis and its plots, which need a whole copy of the graph, and matplotlib."""

import os
from dataclasses import dataclass

from frontrank.common.errors import JobError
from frontrank.config.settings import Settings
from frontrank.features.study.analyze.findings import Analysis
from frontrank.service.offload import EXPECTED_ERRORS, call_in_child
from frontrank.storage.opening import open_store


@dataclass(frozen=True)
class Study:
    found: Analysis | None
    plots: list[str]  # SVG elements, without any crawled text.
    problem: str | None = None  # Why something is missing.


async def study(settings: Settings) -> Study:
    try:
        return Study(*await call_in_child(_work, settings))
    except JobError as error:
        return Study(None, [], str(error))


async def _work(settings: Settings) -> tuple[Analysis | None, list[str], str | None]:
    os.nice(3)
    from frontrank.features.study.analyze.crawl import analyze_crawl

    found, pictures, problem = None, [], None
    try:
        async with open_store(settings.db) as db:
            found = await analyze_crawl(db, settings)
        from frontrank.features.study.analyze.plots import plots

        pictures = list(plots(found).values())
    except EXPECTED_ERRORS as error:
        problem = str(error)
    return found, pictures, problem
