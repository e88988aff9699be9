"""The screens about the crawl and its ranks."""

from contextlib import suppress

from pydantic import Field

from frontrank.queries import backlinks
from frontrank.queries.backlinks import LinksParams
from frontrank.queries.explain import explain
from frontrank.queries.filters import PageFilter
from frontrank.queries.params import Params, Ranked, UrlParams
from frontrank.queries.rank_sources import rank_sources
from frontrank.queries.ranks import NoRanksYet, check_ranking, published
from frontrank.queries.top import PagesParams, TopParams, pages, top
from frontrank.queries.totals import Totals, totals
from frontrank.storage.engines import samples
from frontrank.storage.opening import open_store
from frontrank.web.dashboard import pictures
from frontrank.web.dashboard.background import BackgroundResult
from frontrank.web.dashboard.screens import Context, Pagination, ScreenCall
from frontrank.web.problems import unavailable

_PAGES_ON_OVERVIEW = 6
_HOSTS_IN_PICTURE = 12
_LINKS_IN_PICTURE = 40


class PagedTop(Pagination, TopParams): ...


class PagedPages(Pagination, PagesParams): ...


class PagedLinks(Pagination, LinksParams): ...


class TotalsParams(Pagination, Ranked, PageFilter): ...


class MapParams(Pagination, Ranked):
    outside: bool = Field(False, title="With hosts out of scope")


async def overview(call: ScreenCall, params: Params) -> Context:
    past = await samples(call.db)
    times = [sample.at for sample in past]
    shares = [s.coverage for s in past], [s.freshness for s in past]
    counts = [s.visited for s in past], [s.queued for s in past]
    context: Context = {"shares": pictures.chart(times, shares, 1), "best": []}
    with suppress(NoRanksYet):
        best = PagesParams(ranking=call.ranking)
        context |= {"best": await pages(call.db, call.settings, best, limit=_PAGES_ON_OVERVIEW)}
    return context | {"counts": pictures.chart(times, counts)}


async def own_pages(call: ScreenCall, params: PagedPages) -> Context:
    return {"listed": params.paginate(await pages(call.db, call.settings, params, **params.window))}


async def top_urls(call: ScreenCall, params: PagedTop) -> Context:
    return {"listed": params.paginate(await top(call.db, call.settings, params, **params.window))}


async def top_directories(call: ScreenCall, params: TotalsParams) -> Context:
    found = (await _totals(call, params.ranking)).directories
    return {"listed": params.paginate_all(found), "most": found[0].rank if found else 0}


async def top_hosts(call: ScreenCall, params: TotalsParams) -> Context:
    found = (await _totals(call, params.ranking)).hosts
    return {"listed": params.paginate_all(found), "most": found[0].rank if found else 0}


async def host_map(call: ScreenCall, params: MapParams) -> Context:
    found = await _totals(call, params.ranking)
    inside = {host.name for host in found.hosts if host.in_scope}
    links = [link for link in found.host_links if params.outside or link.target in inside]
    sources, targets, values = dict[str, int](), dict[str, int](), {}
    for link in links[:_LINKS_IN_PICTURE]:
        if max(len({*sources, link.source}), len({*targets, link.target})) <= _HOSTS_IN_PICTURE:
            source = sources.setdefault(link.source, len(sources))
            values[source, targets.setdefault(link.target, len(targets))] = link.flow
    picture = pictures.flows(values, len(sources), len(targets))
    return {
        "listed": params.paginate_all(links),
        "sources": list(sources),
        "targets": list(targets),
        "flows": picture,
    }


async def one_url(call: ScreenCall, params: UrlParams) -> Context:
    url = await explain(call.db, call.settings, params.url, ranking=params.ranking)
    sources = await rank_sources(call.db, call.settings, url, params.ranking)
    values = [link.flow for link in url.backlinks]
    values += filter(None, [sources.other_links, sources.jumps])
    picture = pictures.flows({(n, 0): value for n, value in enumerate(values)}, len(values), 1)
    return {"url": url, "flows": picture, "sources": sources}


async def links(call: ScreenCall, params: PagedLinks) -> Context:
    rows = await backlinks.links(call.db, params, **params.window)
    return {
        "listed": params.paginate(rows),
        "url": (await backlinks.find_url(call.db, params.url)).url,
    }


async def _totals(call: ScreenCall, ranking: str) -> Totals:
    async def work() -> Totals:
        async with open_store(call.settings.db) as db:  # It may outlast this request.
            return await totals(db, ranking)

    check_ranking(await published(call.db), ranking)
    result: BackgroundResult[Totals] = call.memory.background[f"totals:{ranking}"]
    if cached := await result.get(call.generation, work, wait=3):
        return cached.value
    raise unavailable("The totals are being worked out.")
