"""The Changes screen."""

from frontrank.features.changes.recent import NetChange, recent_changes
from frontrank.queries.selection import parse_since
from frontrank.web.dashboard.pages import Pagination, Shown, Visit, page
from frontrank.web.questions import Host, Text


class ChangesQuestion(Pagination):
    since: Text = "7d"
    change: NetChange | None = None
    host: Host = None
    owner: Text | None = None


async def changes(visit: Visit, asked: ChangesQuestion) -> Shown:
    recent = await recent_changes(
        visit.db,
        visit.settings,
        since=parse_since(asked.since),
        host=asked.host,
        owner=asked.owner,
        change=asked.change,
        **asked.window,
    )
    owners = [owner.name for owner in visit.settings.report.owners]
    return {"recent": recent, "sheet": asked.sheet(recent.rows), "owners": owners}


ROUTES = [page("/changes", "changes", changes)]
