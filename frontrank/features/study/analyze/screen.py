"""The Analysis screen."""

from frontrank.common.text import visits
from frontrank.features.study.analyze.analyst import study
from frontrank.queries.params import Params
from frontrank.web.dashboard.screens import Context, ScreenCall, screen


class AnalysisParams(Params):
    anew: bool = False


async def analysis(call: ScreenCall, params: AnalysisParams) -> Context:
    result = call.memory.background["analysis"]
    if params.anew:
        result.hurry()
    kept = await result.get(call.generation, lambda: study(call.settings), wait=0.2)
    is_old = kept is not None and kept.generation != call.generation
    return {"kept": kept, "is_old": is_old, "is_working": result.is_working, "visits": visits}


ROUTES = [screen("/analysis", "analysis", analysis)]
