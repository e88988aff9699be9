"""How rank flows into a page, and how much it loses to dead links, under any ranking.

Every figure here follows the links and the link values as they were published with the ranks.
Call these functions inside one `db.snapshot()`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frontrank.config.ranking import RankSettings, all_rankings
from frontrank.config.settings import Settings
from frontrank.queries.links import Ids, flows_into, picked
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.storage.ranks.flows import links_from
from frontrank.storage.ranks.generations import Generation, PerRanking
from frontrank.storage.urls import rows_by_id


@dataclass(frozen=True)
class DeadLinkCost:
    links: int
    dead_links: int
    dead_share: float  # Of the page's rank: dead_links / links, unless the ranking values links.
    unpenalised_rank: float
    own_loss: float  # The unpenalised rank, times `dead_share`.


@dataclass(frozen=True)
class RankSources:
    """The parts of a URL's rank, which is `links + rest - own_loss`."""

    links: float
    # Random jumps, and what penalties elsewhere move to it or from it. For a method that is no
    # random walk, such as HITS, this is all that the links do not explain.
    rest: float
    own_loss: float  # 0 unless the ranking pushes rank back from pages with dead links.


async def dead_link_costs(
    ranks: Generation, rank: RankSettings, ranking: str, pages: Sequence[int] | Ids
) -> list[DeadLinkCost]:
    """Return what each page's dead links cost it."""
    links = await links_from(ranks, ranking, pages)
    rows = await rows_by_id(ranks.db, {id for own in links for id in own.nodes.tolist()})
    dead = {id for id, row in rows.items() if is_penalty_page(row.state, row.http_status, rank)}
    unpenalised = await picked(ranks, PerRanking.UNPENALISED.of(ranking), np.asarray(pages))
    alpha, costs = ranks.summary["rankings"][ranking]["alpha"], []
    for own, score in zip(links, unpenalised.tolist(), strict=True):
        is_dead = np.array([id in dead for id in own.nodes.tolist()], np.bool_)
        share = min(float(own.shares[is_dead].sum()) / alpha, 1.0)
        costs.append(DeadLinkCost(len(own.nodes), int(is_dead.sum()), share, score, score * share))
    return costs


async def rank_sources(ranks: Generation, settings: Settings, ranking: str, id: int) -> RankSources:
    """Split a URL's rank into what its links bring, what its dead links cost, and the rest."""
    [rank] = (await ranks.at(PerRanking.RANK.of(ranking), [id])).tolist()
    links = float((await flows_into(ranks, ranking, id)).flows.sum())
    options = all_rankings(settings.rank, settings.rankings).get(ranking)
    own_loss = 0.0
    if options and options.penalty in (None, "push-back"):
        [cost] = await dead_link_costs(ranks, settings.rank, ranking, [id])
        own_loss = cost.own_loss
    return RankSources(links, rank - links + own_loss, own_loss)
