"""The screens about the crawl and its ranks."""

from contextlib import suppress
from typing import Literal

from frontrank.features.linkrot.wording import visits
from frontrank.queries import backlinks
from frontrank.queries.explain import explain
from frontrank.queries.rank_sources import rank_sources
from frontrank.queries.ranks import NoRanksYet, check_ranking, published
from frontrank.queries.top import pages, ranking_for_pages, top
from frontrank.queries.totals import Totals, totals
from frontrank.storage.engines import samples
from frontrank.storage.opening import open_store
from frontrank.storage.records import State
from frontrank.web.dashboard import pictures
from frontrank.web.dashboard.pages import Pagination, Shown, Visit
from frontrank.web.problems import unavailable
from frontrank.web.questions import AboutUrl, Host, Question, Ranked, Text

_PAGES_ON_OVERVIEW = 6
_HOSTS_IN_PICTURE = 12
_LINKS_IN_PICTURE = 40


class TotalsQuestion(Pagination, Ranked):
    pass


class TopQuestion(TotalsQuestion):
    host: Host = None
    state: State | None = None


class PagesQuestion(Pagination):
    host: Host = None
    ranking: Text | None = None


class MapQuestion(TotalsQuestion):
    outside: bool = False


class LinksQuestion(Pagination, AboutUrl):
    direction: Literal["in", "out"] = "in"


async def overview(visit: Visit, asked: Question) -> Shown:
    past = await samples(visit.db)
    times = [sample.at for sample in past]
    shares = [s.coverage for s in past], [s.freshness for s in past]
    counts = [s.visited for s in past], [s.queued for s in past]
    shown: Shown = {"shares": pictures.chart(times, shares, 1), "best": []}
    with suppress(NoRanksYet):
        shown |= {"best": await pages(visit.db, limit=_PAGES_ON_OVERVIEW)}
    return shown | {"counts": pictures.chart(times, counts), "ranking": _leading_ranking(visit)}


async def own_pages(visit: Visit, asked: PagesQuestion) -> Shown:
    ranking = asked.ranking or _leading_ranking(visit)
    rows = await pages(visit.db, **asked.window, host=asked.host, ranking=ranking)
    return {"sheet": asked.sheet(rows), "ranking": ranking}


async def top_urls(visit: Visit, asked: TopQuestion) -> Shown:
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
    sources = await rank_sources(visit.db, visit.settings, url, asked.ranking)
    values = [link.flow for link in url.backlinks]
    values += filter(None, [sources.other_links, sources.jumps])
    picture = pictures.flows({(n, 0): value for n, value in enumerate(values)}, len(values), 1)
    return {"url": url, "flows": picture, "sources": sources, "visits": visits}


async def links(visit: Visit, asked: LinksQuestion) -> Shown:
    query = backlinks.backlinks if asked.direction == "in" else backlinks.out_links
    rows = await query(visit.db, asked.url, **asked.window, ranking=asked.ranking)
    return {"sheet": asked.sheet(rows), "url": (await backlinks.find_url(visit.db, asked.url)).url}


def _leading_ranking(visit: Visit) -> str:
    return ranking_for_pages(visit.crawl.rankings if visit.crawl else ())


async def _totals(visit: Visit, ranking: str) -> Totals:
    async def work() -> Totals:
        async with open_store(visit.settings.db) as db:  # It may outlast this request.
            return await totals(db, ranking)

    check_ranking(await published(visit.db), ranking)
    if kept := await visit.memory.totals[ranking].get(visit.generation, work, patience=3):
        return kept.value
    raise unavailable("The totals are being worked out.")
