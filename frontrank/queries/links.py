"""The links to a URL, the rank that flows along them, and what dead links cost a page.

Every figure follows the link values as they were published with the ranks. Call these functions
inside one `db.snapshot()`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.config.ranking import DEFAULT, RankSettings
from frontrank.queries.recent import Ids, Recent, recent_links
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.storage.ranks.flows import links_from, links_into
from frontrank.storage.ranks.generations import Generation, PerRanking
from frontrank.storage.urls import rows_by_id


class Inflow(NamedTuple):
    """The links to a URL, with one element of each array for each linking page."""

    sources: Ids
    ranks: NDArray[np.float64]
    flows: NDArray[np.float64]  # The rank that each link brings.


@dataclass(frozen=True)
class DeadLinkCost:
    links: int
    dead_links: int
    dead_share: float  # Of the page's rank: dead_links / links, unless the ranking values links.
    unpenalised_rank: float
    own_loss: float  # The unpenalised rank, times `dead_share`.


async def sources_of(
    ranks: Generation, targets: Sequence[int] | Ids, recent: Recent | None = None
) -> list[Ids]:
    """Return the pages that now link to each target, or to its redirects and duplicates, by id."""
    recent = recent or await recent_links(ranks)
    published = await links_into(ranks, DEFAULT, targets)
    return [
        np.sort(np.concatenate([sources[~recent.has_changed(sources)], recent.sources_of(target)]))
        for target, (sources, _) in zip(targets, published, strict=True)
    ]


async def flows_into(
    ranks: Generation, ranking: str, target: int, recent: Recent | None = None
) -> Inflow:
    """Return the links to a URL as published, or with `recent` as they are now.

    A link that is newer than the ranks has not brought any yet, so its flow is 0.
    """
    [(sources, shares)] = await links_into(ranks, ranking, [target])
    if recent is not None:
        current = recent.sources_of(target)
        is_kept = ~recent.has_changed(sources) | np.isin(sources, current)
        new = np.setdiff1d(current, sources)
        sources = np.concatenate([sources[is_kept], new])
        shares = np.concatenate([shares[is_kept], np.zeros(len(new))])
    by_id = np.argsort(sources)
    sources, shares = sources[by_id], shares[by_id]
    scores = await ranks.at(PerRanking.RANK.of(ranking), sources)
    return Inflow(sources, scores, scores * shares)


async def dead_link_cost(
    ranks: Generation, rank: RankSettings, ranking: str, id: int
) -> DeadLinkCost:
    [(targets, shares)] = await links_from(ranks, ranking, [id])
    rows = await rows_by_id(ranks.db, targets.tolist())
    dead = [row.id for row in rows.values() if is_penalty_page(row.state, row.http_status, rank)]
    alpha = ranks.summary["rankings"][ranking]["alpha"]
    share = min(float(shares[np.isin(targets, dead)].sum()) / alpha, 1.0)
    unpenalised = (await ranks.at(PerRanking.UNPENALISED.of(ranking), [id])).item()
    return DeadLinkCost(len(targets), len(dead), share, unpenalised, unpenalised * share)
