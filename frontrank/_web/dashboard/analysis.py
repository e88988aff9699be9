"""The Analysis screen."""

from frontrank._web.dashboard.analyst import study
from frontrank._web.dashboard.pages import Shown, Visit, page
from frontrank._web.questions import Question


async def analysis(visit: Visit, asked: Question) -> Shown:
    kept = await visit.memory.study.get(visit.generation, lambda: study(visit.settings), 0.2)
    return {"kept": kept}


ROUTES = [page("/analysis", "analysis", analysis)]
