"""The overview, and the screens that list the queue, pages, directories and hosts."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Literal, cast

from pydantic import Field

from frontrank.queries.filters import PageFilter
from frontrank.queries.holds import current_hold, next_budget
from frontrank.queries.params import Host, Owner, Ranked
from frontrank.queries.queue import plan
from frontrank.queries.ranks import NoRanksYet, check_ranking, host_filter, published
from frontrank.queries.top import PagesParams, pages, top
from frontrank.queries.totals import Totals, totals
from frontrank.storage.engines import samples
from frontrank.storage.hosts import hosts_by_id
from frontrank.storage.opening import open_store
from frontrank.storage.records import State
from frontrank.web.dashboard.screens import Context, Pagination, ScreenCall, screen
from frontrank.web.service import HttpError

_PAGES_ON_OVERVIEW = 6
_HOSTS_IN_PICTURE = 12
_LINKS_IN_PICTURE = 40


class TotalsParams(Pagination, Ranked):
    host: Host = None
    owner: Owner = None


class MapParams(Pagination, Ranked):
    outside: bool = Field(False, title="With hosts out of scope")


class QueueParams(Pagination):
    host: Host = None
    show: Literal["budget", "due", "all", "new"] = "budget"


async def overview(call: ScreenCall, params: Ranked) -> Context:
    past = await samples(call.db)
    times = [sample.at for sample in past]
    shares = [s.coverage for s in past], [s.freshness for s in past]
    counts = [s.visited for s in past], [s.queued for s in past]
    best = []
    with suppress(NoRanksYet):
        leading = PagesParams(ranking=params.ranking)
        best = await pages(call.db, call.settings, leading, limit=_PAGES_ON_OVERVIEW)
    return {"best": best, "shares": _chart(times, shares, 1), "counts": _chart(times, counts)}


def _chart(
    times: Sequence[float], series: Sequence[Sequence[float | None]], top: float | None = None
) -> Context | None:
    """Lay out each series as SVG points in a box of 100 by 100, once there are enough samples."""
    if len(times) < 2:
        return None
    top = top or _round_above(max(value or 0 for values in series for value in values))
    first, span = times[0], times[-1] - times[0]
    lines = [
        " ".join(
            f"{100 * (at - first) / span:.2f},{100 - 100 * value / top:.2f}"
            for at, value in zip(times, values, strict=True)
            if value is not None
        )
        for values in series
    ]
    form = "%H:%M:%S" if span < 600 else "%H:%M" if span < 86400 else "%b %d, %H:%M"
    labels = [time.strftime(form, time.localtime(first + span * part)) for part in (0, 0.5, 1)]
    return {"lines": lines, "top": top, "times": labels}


def _round_above(value: float) -> float:
    """An even number, so that the middle of the axis is whole too."""
    unit = 10.0 ** math.floor(math.log10(max(value, 1)))
    steps = (2, 4, 6, 8, 10) if unit < 10 else (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10)
    return next(step * unit for step in steps if step * unit >= value)


async def queue(call: ScreenCall, params: QueueParams) -> Context:
    db, settings, show = call.db, call.settings, params.show
    hold = await current_hold(db, settings)
    budget = await next_budget(db, settings, hold)
    read = partial(plan, db, settings, host=params.host, **params.window)
    if show == "budget" and budget:
        requests, revisit, starts_at, ends_at = budget
        found = await read(revisit=revisit, at=starts_at, due_by=ends_at, budget=requests)
    else:
        if show == "budget":
            # While new URLs wait, pages that are not due would hide what the daemon does next.
            show = "due" if call.crawl and State.QUEUED in call.crawl.states else "all"
        found = await read(revisit=None if show == "new" else show)
    return {
        "listed": params.paginate(found.rows),
        "show": show,
        "plan": found,
        "budget": budget,
        "hold": hold,
    }


async def top_groups(call: ScreenCall, params: TotalsParams, *, of_hosts: bool) -> Context:
    found = await _totals(call, params.ranking, params.owner)
    rows = found.hosts if of_hosts else found.directories
    if ids := await host_filter(call.db, params.host):
        names = {host.name for host in (await hosts_by_id(call.db, ids)).values()}
        rows = [row for row in rows if row.host in names]
    return {"listed": params.paginate_all(rows), "most": rows[0].rank if rows else 0}


async def host_map(call: ScreenCall, params: MapParams) -> Context:
    found = await _totals(call, params.ranking)
    inside = {host.name for host in found.hosts if host.in_scope}
    links = [link for link in found.host_links if params.outside or link.target in inside]
    sources: dict[str, int] = {}  # Each host's place in its column.
    targets: dict[str, int] = {}
    flows = []
    for link in links[:_LINKS_IN_PICTURE]:
        if max(len({*sources, link.source}), len({*targets, link.target})) <= _HOSTS_IN_PICTURE:
            source = sources.setdefault(link.source, len(sources))
            flows.append((source, targets.setdefault(link.target, len(targets)), link.flow))
    listed = params.paginate_all(links)
    return {"listed": listed, "sources": list(sources), "targets": list(targets), "flows": flows}


async def _totals(call: ScreenCall, ranking: str, owner: str | None = None) -> Totals:
    check_ranking(await published(call.db), ranking)
    fits = PageFilter(owner=owner).matcher(call.settings.report)

    async def work() -> Totals:
        async with open_store(call.settings.db) as db:  # It may outlast this request.
            return await totals(db, ranking, fits)

    key = f"totals {ranking} {(owner or '').strip().casefold()}"
    if cached := await call.background[key].get(call.generation, work, wait=3):
        return cast(Totals, cached.value)
    raise HttpError(503, "The totals are being computed.")


ROUTES = [
    screen("/", "overview", overview),
    screen("/pages", "top", pages),
    screen("/top", "top", top),
    screen("/top/directories", "totals", partial(top_groups, of_hosts=False)),
    screen("/top/hosts", "totals", partial(top_groups, of_hosts=True)),
    screen("/queue", "queue", queue),
    screen("/map", "map", host_map),
]
