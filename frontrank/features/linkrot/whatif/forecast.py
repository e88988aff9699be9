"""The difference between a crawl and its changed copy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frontrank.common.text import counted
from frontrank.config.settings import Settings
from frontrank.features.linkrot.survey import optional_owner_lookup
from frontrank.features.linkrot.whatif.change import SiteChange, apache_rules, nginx_map
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage.content.documents import links_of
from frontrank.storage.database import Database


@dataclass(frozen=True)
class Break:
    page: str
    target: str
    owner: str | None
    anchor: str
    via: str | None  # The URL as linked, if that is a redirect to the target.


@dataclass(frozen=True)
class Orphan:
    url: str
    owner: str | None
    rank: float  # Before the change.


@dataclass(frozen=True)
class RankChange:
    url: str
    before: float
    after: float
    moved_from: str | None  # With redirects, `before` is that URL's rank.
    visits_before: float  # The ranks again, but unpenalised for a broken URL, as `broken` has it.
    visits_after: float

    def in_words(self) -> str:
        if not (self.visits_before and self.visits_after):
            return "new" if self.visits_after else "gone"
        change = 100 * (self.visits_after / self.visits_before - 1)
        return "same" if abs(change) < 0.05 else f"{change:+,.{1 if abs(change) < 10 else 0}f}%"


@dataclass(frozen=True)
class ForecastTotals:
    """These count everything, however many rows are listed."""

    deleted: int
    moved: int
    mended: int  # Links.
    breaks: int
    pages_with_breaks: int
    orphans: int
    rank_shifted: float  # The share of all rank that ends up on other URLs.

    def in_words(self) -> str:
        changes = [
            self.deleted and f"{counted(self.deleted, 'page')} deleted",
            self.moved and f"{counted(self.moved, 'page')} moved",
            self.mended and f"{counted(self.mended, 'dead link')} removed",
        ]
        done = " and ".join(change for change in changes if change) or "no working page changed"
        breaks = f"{counted(self.breaks, 'link')} on {counted(self.pages_with_breaks, 'page')}"
        orphans = counted(self.orphans, "page") if self.orphans else "no page"
        return (
            f"With {done}, {breaks if self.breaks else 'no link'} would break, {orphans} would be "
            f"orphaned, and {self.rank_shifted:.1%} of all rank would shift."
        )


@dataclass(frozen=True)
class RedirectMaps:
    nginx: str
    apache: str


@dataclass(frozen=True)
class Forecast:
    totals: ForecastTotals
    breaks: list[Break]  # Those on the pages of most rank first.
    orphans: list[Orphan]
    ranks: list[RankChange]  # The greatest change first.
    redirect_maps: RedirectMaps | None  # For a move.


async def forecast(
    db: Database, settings: Settings, change: SiteChange, limit: int | None
) -> Forecast:
    """Try a change. Both sides are ranked anew, so that old ranks cannot pass for its effect."""
    from frontrank.features.linkrot.whatif.model import SiteModel  # The web server needs no SciPy.

    async with db.snapshot():
        check_ranking(await published(db), change.ranking)
        before = await SiteModel.load(db, settings)
    after = before.changed(change)
    nodes, was, moved = after.nodes, after.nodes["was"], after.moved
    is_page = nodes["works"] & (nodes["next"] == after.ids)
    lost = np.append(before.reached(), False)[was] & ~after.reached()
    rank_now, old_visits = before.ranks(change.ranking)[:, was]
    new, new_visits = after.ranks(change.ranking, without=lost)[:, :-1]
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
    anchors = {id: dict(zip(own.targets, own.anchors, strict=True)) for id, own in stored.items()}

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


def _highest_first(among: NDArray[np.bool_], values: NDArray[np.float64]) -> list[int]:
    ids = np.flatnonzero(among)
    return list(ids[np.argsort(-values[ids], kind="stable")].tolist())
