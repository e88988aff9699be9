"""What each page shows."""

from typing import Literal

from aiohttp import web

from frontrank._daemon.steering import matching
from frontrank._linkrot import mending
from frontrank._linkrot.broken import broken, count_broken
from frontrank._linkrot.mutes import mutes
from frontrank._linkrot.report import report_html
from frontrank._queries import backlinks
from frontrank._queries.explain import explain
from frontrank._queries.queue import next_urls
from frontrank._queries.ranks import check_ranking, published
from frontrank._queries.top import top
from frontrank._queries.totals import Totals, totals
from frontrank._search.finding import search as find
from frontrank._search.kinds import KINDS
from frontrank._web.api.controls import ForgetOrder
from frontrank._web.dashboard import pictures
from frontrank._web.dashboard.analyst import study
from frontrank._web.dashboard.pages import Pagination, Shown, Visit
from frontrank._web.problems import unavailable
from frontrank._web.questions import AboutUrl, Host, Question, Ranked, Searching, Selecting
from frontrank._web.service import ROLE, SERVICE
from storage.engines import samples
from storage.opening import open_store
from storage.records import State

_HOSTS_IN_PICTURE = 12
_LINKS_IN_PICTURE = 40


class QueueQuestion(Pagination):
    host: Host = None


class TotalsQuestion(Pagination, Ranked):
    pass


class TopQuestion(TotalsQuestion):
    host: Host = None
    state: State | None = None


class MapQuestion(TotalsQuestion):
    outside: bool = False


class LinksQuestion(Pagination, AboutUrl):
    direction: Literal["in", "out"] = "in"


class BrokenQuestion(Pagination, Selecting):
    by: Literal["target", "page", "host", "directory", "owner", "mended"] = "target"


class SearchQuestion(Pagination, Searching):
    q: str = ""

    @property
    def size(self) -> int:
        return 15 if self.by_host else 10


async def overview(visit: Visit, asked: Question) -> Shown:
    past = await samples(visit.db)
    times = [sample.at for sample in past]
    shares = [s.coverage for s in past], [s.freshness for s in past]
    counts = [s.visited for s in past], [s.queued for s in past]
    return {"shares": pictures.chart(times, shares, 1), "counts": pictures.chart(times, counts)}


async def queue(visit: Visit, asked: QueueQuestion) -> Shown:
    return {"sheet": asked.sheet(await next_urls(visit.db, **asked.window, host=asked.host))}


async def top_pages(visit: Visit, asked: TopQuestion) -> Shown:
    rows = await top(
        visit.db, **asked.window, state=asked.state, host=asked.host, ranking=asked.ranking
    )
    return {"sheet": asked.sheet(rows)}


async def top_directories(visit: Visit, asked: TotalsQuestion) -> Shown:
    found = (await _totals(visit, asked.ranking)).directories
    return {"sheet": asked.sheet_of(found), "most": found[0].rank if found else 0}


async def top_hosts(visit: Visit, asked: TotalsQuestion) -> Shown:
    found = (await _totals(visit, asked.ranking)).hosts
    return {"sheet": asked.sheet_of(found), "most": found[0].rank if found else 0}


async def host_map(visit: Visit, asked: MapQuestion) -> Shown:
    found = await _totals(visit, asked.ranking)
    inside = {host.name for host in found.hosts if host.in_scope}
    links = [link for link in found.host_links if asked.outside or link.target in inside]
    sources, targets, values = dict[str, int](), dict[str, int](), {}
    for link in links[:_LINKS_IN_PICTURE]:
        if max(len({*sources, link.source}), len({*targets, link.target})) <= _HOSTS_IN_PICTURE:
            source = sources.setdefault(link.source, len(sources))
            values[source, targets.setdefault(link.target, len(targets))] = link.flow
    picture = pictures.flows(values, len(sources), len(targets))
    return {
        "sheet": asked.sheet_of(links),
        "sources": list(sources),
        "targets": list(targets),
        "flows": picture,
    }


async def one_url(visit: Visit, asked: AboutUrl) -> Shown:
    url = await explain(visit.db, visit.settings, asked.url, ranking=asked.ranking)
    listed = [link.flow for link in url.backlinks]
    rest = url.rank - sum(listed)  # Below 0 if a penalty takes more than the rest brings.
    values = listed + [rest] * (rest > 1e-3 * url.rank > 0)
    picture = pictures.flows({(n, 0): value for n, value in enumerate(values)}, len(values), 1)
    return {"url": url, "flows": picture, "rest": rest if len(values) > len(listed) else None}


async def links(visit: Visit, asked: LinksQuestion) -> Shown:
    query = backlinks.backlinks if asked.direction == "in" else backlinks.out_links
    rows = await query(visit.db, asked.url, **asked.window, ranking=asked.ranking)
    return {"sheet": asked.sheet(rows), "url": (await backlinks.find_url(visit.db, asked.url)).url}


async def broken_links(visit: Visit, asked: BrokenQuestion) -> Shown:
    db, settings, only, window = visit.db, visit.settings, asked.selection, asked.window
    shown: Shown = {"count": await count_broken(db, settings, only), "mutes": await mutes(db)}
    shown["owners"] = [owner.name for owner in settings.report.owners]
    match asked.by:
        case "target":
            shown["sheet"] = asked.sheet(await broken(db, settings, **window, only=only))
        case "page":
            shown["sheet"] = asked.sheet(
                await mending.pages_to_mend(db, settings, **window, only=only)
            )
        case "mended":
            shown["sheet"] = asked.sheet(await mending.mended(db, settings, **window, only=only))
        case by:
            shown["sheet"] = asked.sheet(
                await mending.groups(db, settings, by=by, **window, only=only)
            )
    return shown


async def report(request: web.Request) -> web.Response:
    asked = Selecting.from_pairs(pair for pair in request.query.items() if pair[1])
    async with request.app[SERVICE].call(request[ROLE]) as call:
        text = await report_html(call.db, call.settings, only=asked.selection)
    headers = {"Content-Disposition": 'attachment; filename="link-rot.html"'}
    return web.Response(text=text, content_type="text/html", headers=headers)


async def search(visit: Visit, asked: SearchQuestion) -> Shown:
    if not asked.q.strip():
        return {"kinds": KINDS, "found": None}
    found = await find(
        visit.db, visit.settings, asked.q, **asked.window, **asked.options, within=visit.searchable
    )
    return {"kinds": KINDS, "found": found, "sheet": asked.sheet(found.hits)}


async def analysis(visit: Visit, asked: Question) -> Shown:
    kept = await visit.memory.study.get(visit.generation, lambda: study(visit.settings), 0.2)
    return {"kept": kept}


async def controls(visit: Visit, asked: Question) -> Shown:
    return {}


async def before_forgetting(visit: Visit, asked: ForgetOrder) -> Shown:
    return {"urls": [row.url for row in await matching(visit.db, asked.target)]}


async def _totals(visit: Visit, ranking: str) -> Totals:
    async def work() -> Totals:
        async with open_store(visit.settings.db) as db:  # It may outlast this request.
            return await totals(db, ranking)

    check_ranking(await published(visit.db), ranking)
    if kept := await visit.memory.totals[ranking].get(visit.generation, work, patience=3):
        return kept.value
    raise unavailable("The totals are being worked out.")
