"""The difference between a crawl and its changed copy."""

from dataclasses import replace

import numpy as np

from frontrank.config.ranking import DEFAULT, all_rankings
from frontrank.config.settings import Settings
from frontrank.features.linkrot.whatif.model import Model
from frontrank.features.linkrot.whatif.moves import redirect_map
from frontrank.features.linkrot.whatif.question import (
    Break,
    Change,
    Orphan,
    Outcome,
    RankChange,
    RedirectMaps,
    Totals,
)
from frontrank.queries.selection import owner_finder
from frontrank.ranker.graph.aliases import DROPPED
from frontrank.ranker.graph.compact import Floats, Integers, Mask
from frontrank.ranker.rankings.scores import publishable
from frontrank.storage.database import Database
from frontrank.storage.documents import links_of
from frontrank.storage.usage import Usage, read_usage


async def what_if(db: Database, settings: Settings, change: Change, limit: int | None) -> Outcome:
    """Both sides are ranked here, so that ranks published a while ago cannot pass for a change."""
    async with db.snapshot():
        before = await Model.load(db, settings.rank)
        usage = await read_usage(db) if settings.rank.links == "usage" else None
    after, mended = _changed(before, change)
    nodes, owner_of = after.nodes, owner_finder(settings.report)
    is_page = nodes["works"] & (nodes["next"] == after.ids)
    lost = before.reached()[nodes["was"]] & ~after.reached()
    old, new = _ranks(before, settings, usage)[nodes["was"]], _ranks(after, settings, usage, lost)
    orphans = _best(np.flatnonzero(lost & is_page), old)
    breaks = _breaking_links(before, after, is_page)
    breaks = breaks[np.argsort(-old[after.sources[breaks]], kind="stable")]
    rank_now = old.copy()
    # A page that is redirected takes its rank along. Without redirects it starts anew.
    old[list(after.moved if change.redirects else after.moved.values())] = 0
    shifts, moved_from = np.abs(new - old), {to: after.urls[id] for id, to in after.moved.items()}
    deleted = np.setdiff1d(np.flatnonzero(nodes["gone"]), np.array(list(after.moved), np.intp))
    return Outcome(
        Totals(
            deleted=int(before.nodes["works"][nodes["was"][deleted]].sum()),
            moved=int(nodes["works"][list(moved_from)].sum()),
            mended=mended,
            breaks=len(breaks),
            pages_with_breaks=len(np.unique(after.sources[breaks])),
            orphans=len(orphans),
            rank_shifted=float(shifts.sum() / 2),
        ),
        await _break_rows(db, settings, after, breaks[:limit]),
        [
            Orphan(after.urls[id], owner_of(before.urls[nodes["was"][id]]), float(rank_now[id]))
            for id in orphans[:limit].tolist()
        ],
        [
            RankChange(after.urls[id], float(old[id]), float(new[id]), moved_from.get(id))
            for id in _best(np.flatnonzero((old != 0) | (new != 0)), shifts)[:limit].tolist()
        ],
        RedirectMaps(redirect_map(after.rules, "nginx"), redirect_map(after.rules, "apache"))
        if after.rules
        else None,
    )


def _changed(before: Model, change: Change) -> tuple[Model, int]:
    """With the number of links that mending removed."""
    after = before.copy()
    for pattern in change.delete:
        after.delete(pattern)
    if change.move:
        after.move(change.move, redirects=change.redirects)
    links = len(after.sources)
    for pattern in change.mend:
        after.mend(pattern)
    return after, links - len(after.sources)


def _ranks(
    model: Model, settings: Settings, usage: Usage | None, without: Mask | None = None
) -> Floats:
    rankings = all_rankings(settings.rank, settings.rankings)
    web = replace(model.graph(settings.rank, without), usage=(lambda: usage) if usage else None)
    return publishable(web, DEFAULT, rankings).scores


def _breaking_links(before: Model, after: Model, is_page: Mask) -> Integers:
    """Places among the links of those that lead to what is gone, and were not broken already."""
    ends, earlier_ends = after.ends(), before.ends()
    was_broken = before.nodes["broken"][earlier_ends][after.nodes["was"]]
    breaks = (ends != DROPPED) & after.nodes["gone"][ends] & ~was_broken
    return np.flatnonzero(breaks[after.targets] & is_page[after.sources])


def _best(ids: Integers, values: Floats) -> Integers:
    return ids[np.argsort(-values[ids], kind="stable")]


async def _break_rows(
    db: Database, settings: Settings, after: Model, places: Integers
) -> list[Break]:
    pages, linked = after.sources[places].tolist(), after.targets[places].tolist()
    was, ends, owner_of = after.nodes["was"], after.ends(), owner_finder(settings.report)
    held = await links_of(db, set(was[pages].tolist()))
    anchors = {page: dict(zip(*links, strict=True)) for page, links in held.items()}
    return [
        Break(
            after.urls[page],
            after.urls[ends[id]],
            owner_of(after.urls[was[page]]),
            anchors.get(was[page], {}).get(was[id], ""),
            None if ends[id] == id else after.urls[id],
        )
        for page, id in zip(pages, linked, strict=True)
    ]
