"""The Analysis screen."""

from frontrank._linkrot.wording import visits
from frontrank._web.dashboard.analyst import study
from frontrank._web.dashboard.pages import Shown, Visit, page
from frontrank._web.questions import Question


class AnalysisQuestion(Question):
    anew: bool = False


async def analysis(visit: Visit, asked: AnalysisQuestion) -> Shown:
    slow = visit.memory.study
    if asked.anew:
        slow.hurry()
    kept = await slow.get(visit.generation, lambda: study(visit.settings), 0.2)
    is_old = kept is not None and kept.generation != visit.generation
    return {"kept": kept, "is_old": is_old, "is_working": slow.is_working, "visits": visits}


ROUTES = [page("/analysis", "analysis", analysis)]
