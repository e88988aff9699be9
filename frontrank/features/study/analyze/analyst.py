"""The analysis and its plots, which need a whole copy of the graph, and matplotlib."""

import os
from dataclasses import dataclass

from frontrank.common.errors import JobError
from frontrank.config.settings import Settings
from frontrank.features.study.analyze.findings import Analysis
from frontrank.storage.opening import open_store
from frontrank.web.apart import EXPECTED, answer_apart, ask_apart


@dataclass(frozen=True)
class Study:
    found: Analysis | None
    plots: list[str]  # SVG elements, without any crawled text.
    problem: str | None = None  # Why something is missing.


async def study(settings: Settings) -> Study:
    try:
        return Study(*await ask_apart(__name__, settings, None))
    except JobError as error:
        return Study(None, [], str(error))


async def _work(settings: Settings, _: None) -> tuple[Analysis | None, list[str], str | None]:
    os.nice(3)
    from frontrank.features.study.analyze.crawl import analyze_crawl

    found, pictures, problem = None, [], None
    try:
        async with open_store(settings.db) as db:
            found = await analyze_crawl(db, settings)
        from frontrank.features.study.analyze.plots import plots

        pictures = list(plots(found).values())
    except EXPECTED as error:
        problem = str(error)
    return found, pictures, problem


if __name__ == "__main__":
    answer_apart(_work)
