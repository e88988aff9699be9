"""Publishing the ranks, with all that the queries need to answer from them quickly."""

import asyncio
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontrank.common.logs import log
from frontrank.config.ranking import CONTENT, DEFAULT, USAGE, all_rankings
from frontrank.config.settings import Settings
from frontrank.ranker.daemon.replica import GraphReplica
from frontrank.ranker.daemon.score_rounds import add_rounds
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.aliases import DROPPED
from frontrank.ranker.graph.compact import (
    Floats,
    Graph,
    Ids,
    Integers,
    Mask,
    Offsets,
    Singles,
    distinct_links,
    runs,
)
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import Published, publishable
from frontrank.storage import events
from frontrank.storage.database import Database, Row
from frontrank.storage.ranks.generations import (
    Array,
    Draft,
    PerRanking,
    RankingSummary,
    RanksSummary,
    latest,
    replace_top_ranks,
)
from frontrank.storage.records import State

_ROWS_IN_VIEWS = 100_000
_MAX_LINKS_FOR_CONTENT = 10_000_000  # It takes 30 bytes a link, so beyond this it is on request.


async def publish_ranks(
    db: Database, settings: Settings, replica: GraphReplica, priorities: NDArray[np.float32]
) -> Published:
    """Return the default ranking, without its unpenalised form."""
    web, draft = await replica.labelled(db), Draft(db, "ranks")
    rankings = all_rankings(settings.rank, settings.rankings)
    blended = {part for ranking in rankings.values() for part in ranking.blend or ()}
    is_wanted = CONTENT in {*settings.rankings, *blended, settings.priority.ranking}
    if len(web.graph.indices) > _MAX_LINKS_FOR_CONTENT and not is_wanted:
        del rankings[CONTENT]
    if not settings.usage and USAGE not in {*settings.rankings, *blended}:
        del rankings[USAGE]
    done: dict[str, Published] = {}
    summaries, before = {}, await latest(db, "ranks")
    number = before.summary["number"] + 1 if before else 1
    is_new_round = False
    for name in rankings:
        try:
            await asyncio.to_thread(publishable, web, name, rankings, done)
        except RankError as error:
            if name == DEFAULT:
                raise
            log.warning("The ranking %s is left out for now: %s", name, error)
            continue
        summaries[name] = await _add_ranking(draft, name, done[name], replica.is_in(State.FETCHED))
        if name == DEFAULT:
            alpha, by_flow = done[name].alpha, _pages_by_flow(web.graph, done[name].scores)
            await _add_links(draft, web, by_flow)
            top_ranks = _top_ranks(web, done[name])
            default = replace(done[name], unpenalised=done[name].scores, shares=None)
        await _add_shares(draft, name, web.graph, done[name].shares, by_flow)
        is_new_round |= await add_rounds(draft, before, name, done[name].scores, number)
        if name not in blended:
            del done[name]  # At a million pages, each is 80 MB.
    await _add_queue(draft, replica.is_in(State.QUEUED), priorities)
    summary: RanksSummary = {
        "number": number,
        "rankings": summaries,
        "ranked": int(np.count_nonzero(web.counted)),
        "links": len(web.graph.indices),
        "alpha": alpha,
        "mean_fetched": summaries[DEFAULT]["mean_fetched"],
        "self_links": settings.rank.keep_self_links,
        "drift": None,
        "seq": replica.cursor.seq,
        "size": replica.cursor.size,
    }
    async with db.transaction():
        await draft.release(summary)
        await replace_top_ranks(db, top_ranks)
        if is_new_round:
            await events.append(db, [])  # A moment in the log wakes the feed's followers.
    return default


async def _add_ranking(
    draft: Draft, name: str, ranking: Published, fetched: Mask
) -> RankingSummary:
    scores = ranking.scores
    order = np.argsort(-scores, kind="stable").astype(np.int32)
    firsts = np.arange(1, len(order) + 1, dtype=np.int32)
    firsts[1:][np.diff(scores[order]) == 0] = 0  # Equal scores share a place.
    places = np.empty_like(order)
    places[order] = np.maximum.accumulate(firsts)
    await draft.add(PerRanking.RANK.of(name), scores)
    await draft.add(PerRanking.ORDER.of(name), order)
    await draft.add(PerRanking.PLACE.of(name), places)
    await draft.add(PerRanking.UNPENALISED.of(name), ranking.unpenalised)
    return {
        "alpha": ranking.alpha,
        "error_bound": ranking.error_bound,
        "virtual_share": ranking.virtual_share,
        "highest": float(scores.max(initial=0)),
        "lowest": float(scores.min(initial=1, where=scores > 0)),
        "mean_fetched": float(scores[fetched].mean()) if fetched.any() else 0.0,
    }


async def _add_links(draft: Draft, web: LabelledGraph, by_flow: Ids) -> None:
    """Publish the links by source and by target."""
    graph = web.graph
    assert web.alias is not None
    await draft.add(Array.ALIAS, web.alias)
    await draft.add(Array.DEGREE, graph.degrees.astype(np.int32))
    await draft.add(Array.LINK_STARTS, graph.indptr)
    await draft.add(Array.LINK_TARGETS, graph.indices)
    starts, sources = await asyncio.to_thread(_backlinks_in_order, graph, by_flow)
    await draft.add(Array.BACKLINK_STARTS, starts)
    await draft.add(Array.BACKLINK_SOURCES, sources)


async def _add_shares(
    draft: Draft, name: str, graph: Graph, shares: Singles | None, by_flow: Ids
) -> None:
    """Publish the chance that each link is followed, in both of the orders of `_add_links`."""
    if shares is not None:
        await draft.add(PerRanking.LINK_SHARE.of(name), shares)
        by_target = graph.matrix(shares)[by_flow].tocsc()
        await draft.add(PerRanking.BACKLINK_SHARE.of(name), by_target.data)


def _pages_by_flow(graph: Graph, scores: Floats) -> Ids:
    """Return the pages that have links, those that pass the most rank along each link first."""
    pages = np.flatnonzero(graph.crawled)
    return _best_first(pages, scores[pages] / (graph.indptr[pages + 1] - graph.indptr[pages]))


def _backlinks_in_order(graph: Graph, by_flow: Ids) -> tuple[Offsets, Ids]:
    """Sort each URL's backlinks by flow, so that a reader finds the best few without the rest."""
    starts, sources = graph.backlinks()
    places = np.empty(graph.size, np.int32)
    places[by_flow] = np.arange(len(by_flow), dtype=np.int32)
    for run in runs(starts):
        part = sources[starts[run.start] : starts[run.stop]]
        lengths = np.diff(starts[run.start : run.stop + 1])
        targets = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        part[:] = by_flow[distinct_links(targets, places[part])[1]]
    return starts, sources


async def _add_queue(draft: Draft, queued: Mask, priorities: NDArray[np.float32]) -> None:
    order = _best_first(np.flatnonzero(queued), priorities[queued])
    places = np.zeros(len(queued), np.int32)
    places[order] = np.arange(1, len(order) + 1, dtype=np.int32)
    await draft.add(Array.PRIORITY, priorities * queued)
    await draft.add(Array.QUEUE_PLACE, places)


def _top_ranks(web: LabelledGraph, ranking: Published) -> list[Row]:
    """Return the rows for the SQL views: the best URLs that have not left the graph, by id."""
    assert web.alias is not None
    ids = np.flatnonzero(web.alias != DROPPED)
    ids = np.sort(_best_first(ids, ranking.scores[ids])[:_ROWS_IN_VIEWS])
    flows = ranking.alpha * ranking.unpenalised[ids] / np.maximum(web.graph.degrees[ids], 1)
    return list(zip(ids.tolist(), ranking.scores[ids].tolist(), flows.tolist(), strict=True))


def _best_first(ids: Integers, values: NDArray[Any]) -> Ids:
    return ids[np.argsort(-values, kind="stable")].astype(np.int32)
