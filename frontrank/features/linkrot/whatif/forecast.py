"""The difference between a crawl and its changed copy."""

from dataclasses import replace

import numpy as np

from frontrank.config.ranking import all_rankings
from frontrank.config.settings import Settings
from frontrank.features.linkrot.selection import optional_owner_lookup
from frontrank.features.linkrot.whatif.change import (
    Break,
    Forecast,
    ForecastTotals,
    Orphan,
    RankChange,
    RedirectMaps,
    SiteChange,
)
from frontrank.features.linkrot.whatif.model import SiteModel
from frontrank.features.linkrot.whatif.moves import apache_rules, nginx_map
from frontrank.queries.ranks import check_ranking, published
from frontrank.ranker.graph.compact import Floats, Mask
from frontrank.ranker.rankings.scores import publishable
from frontrank.storage.content.documents import links_of
from frontrank.storage.database import Database
from frontrank.storage.usage import read_usage


async def forecast(
    db: Database, settings: Settings, change: SiteChange, limit: int | None
) -> Forecast:
    """Try a change. Both sides are ranked anew, so that old ranks cannot pass for its effect."""
    async with db.snapshot():
        check_ranking(await published(db), change.ranking)
        before, usage = await SiteModel.load(db, settings.rank), await read_usage(db)

    def ranks_of(model: SiteModel, without: Mask | None = None) -> Floats:
        """Return the ranks, and below them the visits. One more column of 0 is for the id -1."""
        web = replace(model.graph(settings.rank, without), usage=lambda: usage)
        ranked = publishable(web, change.ranking, all_rankings(settings.rank, settings.rankings))
        visits = np.where(model.nodes["broken"], ranked.unpenalised, ranked.scores)
        return np.pad([ranked.scores, visits], ((0, 0), (0, 1)))

    after = before.changed(change)
    nodes, was, moved = after.nodes, after.nodes["was"], after.moved
    is_page = nodes["works"] & (nodes["next"] == after.ids)
    lost = np.append(before.reached(), False)[was] & ~after.reached()
    rank_now, old_visits = ranks_of(before)[:, was]
    new, new_visits = ranks_of(after, lost)[:, :-1]
    is_new_break = after.failing()[after.links["target"]] & ~before.failing()[after.links["was"]]
    breaks = after.links[is_new_break & is_page[after.links["source"]]]
    breaks = breaks[np.argsort(-rank_now[breaks["source"]], kind="stable")]
    # A page that is redirected takes its rank along. Without redirects it starts anew.
    old = rank_now.copy()
    emptied = list(moved if change.redirects else moved.values())
    old[emptied] = old_visits[emptied] = 0
    shifts, moved_from = np.abs(new - old), {to: after.urls[id] for id, to in moved.items()}
    deleted = np.setdiff1d(np.flatnonzero(nodes["gone"] & (was >= 0)), list(moved)).astype(np.intp)
    totals = ForecastTotals(
        deleted=int(before.nodes["works"][was[deleted]].sum()),
        moved=int(nodes["works"][list(moved_from)].sum()),
        mended=after.removed_links,
        breaks=len(breaks),
        pages_with_breaks=len(np.unique(breaks["source"])),
        orphans=int((lost & is_page).sum()),
        rank_shifted=float(shifts.sum() / 2),
    )
    urls, ends, owner_of = after.urls, after.ends(), optional_owner_lookup(settings.report)
    stored = await links_of(db, set(was[breaks[:limit]["source"]].tolist()))
    anchors = {page: dict(zip(*own, strict=True)) for page, own in stored.items()}

    def describe_break(page: int, linked: int, was_linked: int) -> Break:
        anchor = anchors.get(was[page], {}).get(was_linked, "")
        via = None if ends[linked] == linked else urls[linked]
        return Break(urls[page], urls[ends[linked]], owner_of(urls[was[page]]), anchor, via)

    def describe_rank(id: int) -> RankChange:
        visits = float(old_visits[id]), float(new_visits[id])
        return RankChange(urls[id], float(old[id]), float(new[id]), moved_from.get(id), *visits)

    orphans = _highest_first(lost & is_page, rank_now)[:limit]
    return Forecast(
        totals,
        [describe_break(*link) for link in breaks[:limit][["source", "target", "was"]].tolist()],
        [Orphan(urls[id], owner_of(urls[was[id]]), float(rank_now[id])) for id in orphans],
        [describe_rank(id) for id in _highest_first(old + new != 0, shifts)[:limit]],
        RedirectMaps(nginx_map(after.rules), apache_rules(after.rules)) if after.rules else None,
    )


def _highest_first(among: Mask, values: Floats) -> list[int]:
    ids = np.flatnonzero(among)
    return list(ids[np.argsort(-values[ids], kind="stable")].tolist())
