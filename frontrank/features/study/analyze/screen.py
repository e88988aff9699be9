"""The Analysis screen. Its work needs a whole copy of the graph, so a child process does it."""

import os

from frontrank.common.errors import UsageError
from frontrank.config.settings import Settings
from frontrank.queries.params import Params
from frontrank.service.offload import EXPECTED_ERRORS, call_in_child
from frontrank.storage.opening import open_store
from frontrank.web.dashboard.screens import Context, ScreenCall, screen


class AnalysisParams(Params):
    anew: bool = False


async def analysis(call: ScreenCall, params: AnalysisParams) -> Context:
    result = call.background["analysis"]
    if params.anew:
        result.hurry()
    kept = await result.get(call.generation, lambda: _study(call.settings), wait=0.2)
    is_old = kept is not None and kept.generation != call.generation
    return {"kept": kept, "is_old": is_old, "is_working": result.is_working}


async def _study(settings: Settings) -> Context:
    try:
        return await call_in_child(_study_in_child, settings)
    except EXPECTED_ERRORS as error:
        return {"found": None, "plots": [], "problem": str(error)}


async def _study_in_child(settings: Settings) -> Context:
    """Return the analysis, and its plots as SVG elements, which hold no crawled text."""
    os.nice(3)
    from frontrank.features.study.analyze.analysis import analysis_of, survey_crawl

    async with open_store(settings.db) as db:
        survey = await survey_crawl(db, settings)
    found = analysis_of(survey, settings)
    try:
        from frontrank.features.study.analyze.plots import plots
    except UsageError as error:  # matplotlib is not installed.
        return {"found": found, "plots": [], "problem": str(error)}
    return {"found": found, "plots": list(plots(found).values()), "problem": None}


ROUTES = [screen("/analysis", "analysis", analysis)]
