"""The Analysis screen. Its work needs a whole copy of the graph, so a child process does it."""

import os
from dataclasses import dataclass

from frontrank.common.errors import UsageError
from frontrank.common.text import visits
from frontrank.config.settings import Settings
from frontrank.features.study.analyze.findings import Analysis
from frontrank.queries.params import Params
from frontrank.service.offload import EXPECTED_ERRORS, call_in_child
from frontrank.storage.opening import open_store
from frontrank.web.dashboard.screens import Context, ScreenCall, screen


class AnalysisParams(Params):
    anew: bool = False


@dataclass(frozen=True)
class Study:
    found: Analysis | None
    plots: list[str]  # SVG elements, without any crawled text.
    problem: str | None = None  # Why something is missing.


async def analysis(call: ScreenCall, params: AnalysisParams) -> Context:
    result = call.memory.background["analysis"]
    if params.anew:
        result.hurry()
    kept = await result.get(call.generation, lambda: _study(call.settings), wait=0.2)
    is_old = kept is not None and kept.generation != call.generation
    return {"kept": kept, "is_old": is_old, "is_working": result.is_working, "visits": visits}


async def _study(settings: Settings) -> Study:
    try:
        return await call_in_child(_study_in_child, settings)
    except EXPECTED_ERRORS as error:
        return Study(None, [], str(error))


async def _study_in_child(settings: Settings) -> Study:
    os.nice(3)
    from frontrank.features.study.analyze.analysis import AnalysisOptions, analyze_crawl

    async with open_store(settings.db) as db:
        found = await analyze_crawl(db, settings, AnalysisOptions())
    try:
        from frontrank.features.study.analyze.plots import plots
    except UsageError as error:  # matplotlib is not installed.
        return Study(found, [], str(error))
    return Study(found, list(plots(found).values()))


ROUTES = [screen("/analysis", "analysis", analysis)]
