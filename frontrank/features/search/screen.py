"""The search page."""

import math
import time

from frontrank.features.search.kinds import KINDS
from frontrank.features.search.query.dates import start_of
from frontrank.features.search.query.finding import search as find
from frontrank.features.search.query.results import Results
from frontrank.features.search.query.snippets import pieces
from frontrank.features.search.routes import Searching
from frontrank.web.access import Role
from frontrank.web.dashboard.pages import Pagination, Shown, Visit, page


class SearchQuestion(Pagination, Searching):
    q: str = ""

    @property
    def size(self) -> int:
        return 15 if self.by_host else 10


async def search(visit: Visit, asked: SearchQuestion) -> Shown:
    """A form has room for a note, so a wrong date is left out, where the API would refuse it."""
    wrong = _wrong_dates(asked)
    asked = asked.model_copy(update=dict.fromkeys(wrong))
    shown: Shown = {"kinds": KINDS, "wrong": wrong, "day": _day, "found": None, "pieces": pieces}
    if not any((asked.q.strip(), asked.site, asked.type, asked.after, asked.before)):
        return shown
    found = await _find(visit, asked)
    if asked.page > (last := max(math.ceil(found.total / asked.size), 1)):
        asked = asked.model_copy(update={"page": last})
        found = await _find(visit, asked)
    return shown | {"found": found, "sheet": asked.sheet(found.hits)}


async def _find(visit: Visit, asked: SearchQuestion) -> Results:
    return await find(
        visit.db, visit.settings, asked.q, **asked.window, **asked.options, within=visit.searchable
    )


def _wrong_dates(asked: SearchQuestion) -> dict[str, str]:
    wrong = {}
    for name, value in ("after", asked.after), ("before", asked.before):
        try:
            if value and value.strip():
                start_of(value)
        except ValueError as error:
            wrong[name] = f"“Changed {name}” was left out. {error}"
    return wrong


def _day(moment: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(moment))


ROUTES = [page("/search", "search", search, Role.SEARCH)]
