"""The search page."""

from frontrank._search.finding import search as find
from frontrank._search.kinds import KINDS
from frontrank._web.access import Role
from frontrank._web.api.search import Searching
from frontrank._web.dashboard.pages import Pagination, Shown, Visit, page


class SearchQuestion(Pagination, Searching):
    q: str = ""

    @property
    def size(self) -> int:
        return 15 if self.by_host else 10


async def search(visit: Visit, asked: SearchQuestion) -> Shown:
    if not asked.q.strip():
        return {"kinds": KINDS, "found": None}
    found = await find(
        visit.db, visit.settings, asked.q, **asked.window, **asked.options, within=visit.searchable
    )
    return {"kinds": KINDS, "found": found, "sheet": asked.sheet(found.hits)}


ROUTES = [page("/search", "search", search, Role.SEARCH)]
