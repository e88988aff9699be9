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
from frontrank.ranker.graph.compact import Floats, Integers, Mask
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

    after, removed_links = _changed(before, change)
    nodes = after.nodes
    was = after.nodes["was"]
    moved = after.moved
    is_page = nodes["works"] & (nodes["next"] == after.ids)
    lost = np.append(before.reached(), False)[was] & ~after.reached()
    rank_now, old_visits = ranks_of(before)[:, was]
    new, new_visits = ranks_of(after, lost)[:, :-1]
    orphans = _highest_first(np.flatnonzero(lost & is_page), rank_now)
    is_new_break = after.failing()[after.links["target"]] & ~before.failing()[after.links["was"]]
    breaks = after.links[is_new_break & is_page[after.links["source"]]]
    breaks = breaks[np.argsort(-rank_now[breaks["source"]], kind="stable")]
    # A page that is redirected takes its rank along. Without redirects it starts anew.
    old = rank_now.copy()
    emptied = list(moved if change.redirects else moved.values())
    old[emptied] = old_visits[emptied] = 0
    shifts, moved_from = np.abs(new - old), {to: after.urls[id] for id, to in moved.items()}
    deleted = np.setdiff1d(np.flatnonzero(nodes["gone"] & (was >= 0)), list(moved)).astype(np.intp)
    owner_of = optional_owner_lookup(settings.report)
    maps = RedirectMaps(nginx_map(after.rules), apache_rules(after.rules))
    return Forecast(
        ForecastTotals(
            deleted=int(before.nodes["works"][was[deleted]].sum()),
            moved=int(nodes["works"][list(moved_from)].sum()),
            mended=removed_links,
            breaks=len(breaks),
            pages_with_breaks=len(np.unique(breaks["source"])),
            orphans=len(orphans),
            rank_shifted=float(shifts.sum() / 2),
        ),
        await _break_rows(
            db, settings, after, breaks[:limit][["source", "target", "was"]].tolist()
        ),
        [
            Orphan(after.urls[id], owner_of(before.urls[was[id]]), float(rank_now[id]))
            for id in orphans[:limit].tolist()
        ],
        [
            RankChange(
                after.urls[id],
                float(old[id]),
                float(new[id]),
                moved_from.get(id),
                float(old_visits[id]),
                float(new_visits[id]),
            )
            for id in _highest_first(np.flatnonzero(old + new), shifts)[:limit].tolist()
        ],
        maps if after.rules else None,
    )


def _changed(before: SiteModel, change: SiteChange) -> tuple[SiteModel, int]:
    """Return a changed copy of the model, and the number of dead links that were removed."""
    after = before.copy()
    for pattern in change.delete:
        after.delete(pattern)
    if move := change.move:
        after.move(move, redirects=change.redirects)
    links = len(after.links)
    for pattern in change.mend:
        after.remove_dead_links(pattern)
    return after, links - len(after.links)


def _highest_first(ids: Integers, values: Floats) -> Integers:
    return ids[np.argsort(-values[ids], kind="stable")]


async def _break_rows(
    db: Database, settings: Settings, after: SiteModel, links: list[tuple[int, int, int]]
) -> list[Break]:
    was, ends = after.nodes["was"].tolist(), after.ends()
    owner_of = optional_owner_lookup(settings.report)
    stored = await links_of(db, {was[page] for page, _, _ in links})
    anchors = {page: dict(zip(*own, strict=True)) for page, own in stored.items()}
    return [
        Break(
            page=after.urls[page],
            target=after.urls[ends[linked]],
            owner=owner_of(after.urls[was[page]]),
            anchor=anchors.get(was[page], {}).get(was_linked, ""),
            via=None if ends[linked] == linked else after.urls[linked],
        )
        for page, linked, was_linked in links
    ]
