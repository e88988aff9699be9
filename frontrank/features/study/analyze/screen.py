"""The Analysis screen."""

from frontrank.common.text import visits
from frontrank.features.study.analyze.analyst import study
from frontrank.web.dashboard.pages import Shown, Visit, page
from frontrank.web.questions import Question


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
