"""Publishing the ranks, with all that the queries need to answer from them quickly."""

import asyncio
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontrank.common.logs import log
from frontrank.config.ranking import CONTENT, DEFAULT, USAGE, all_rankings
from frontrank.config.settings import Settings
from frontrank.ranker.daemon.replica import GraphReplica
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Ids, Integers, Mask, Singles
from frontrank.ranker.graph.live import DROPPED
from frontrank.ranker.rankings.scores import Published, publishable
from frontrank.storage import events
from frontrank.storage.database import Database, Row
from frontrank.storage.ranks.generations import (
    Array,
    Draft,
    Generation,
    PerRanking,
    RankingSummary,
    RanksSummary,
    latest,
)
from frontrank.storage.records import State

_ROWS_IN_VIEWS = 100_000
_MAX_LINKS_FOR_CONTENT = 10_000_000  # It takes 30 bytes a link, so beyond this it is on request.
_POINT = 10  # Reference scores are kept in tenths.


async def publish_ranks(
    db: Database, settings: Settings, replica: GraphReplica, priorities: Singles
) -> Published:
    """Publish all rankings as one generation. Return the default's, without its largest arrays."""
    web, draft = await replica.labelled(db), Draft(db, "ranks")
    graph, aliases = web.graph, replica.live.resolved
    rankings = all_rankings(settings.rank, settings.rankings)
    blended = {part for ranking in rankings.values() for part in ranking.blend}
    is_wanted = CONTENT in {*settings.rankings, *blended, settings.priority.ranking}
    if len(graph.indices) > _MAX_LINKS_FOR_CONTENT and not is_wanted:
        del rankings[CONTENT]
    if not settings.usage and USAGE not in {*settings.rankings, *blended}:
        del rankings[USAGE]
    done: dict[str, Published] = {}
    summaries, before = {}, await latest(db, "ranks")
    number = before.summary["number"] + 1 if before else 1
    is_new_round = False
    for name in rankings:
        try:
            ranking = await asyncio.to_thread(publishable, web, name, rankings, done)
        except RankError as error:
            if name == DEFAULT:
                raise
            log.warning("The ranking %s is left out for now: %s", name, error)
            continue
        order = np.argsort(-ranking.scores, kind="stable").astype(np.int32)
        summaries[name] = _summary(ranking, replica.is_in(State.FETCHED))
        await _add_scores(draft, name, ranking, order)
        if name == DEFAULT:  # It comes first.
            default = replace(ranking, unpenalised=ranking.scores, shares=None)
            top_ranks = _top_ranks(graph, ranking, order[aliases[order] != DROPPED])
            pages = np.flatnonzero(graph.crawled)
            by_flow = _best_first(pages, ranking.scores[pages] / graph.degrees[pages])
        if ranking.shares is not None:
            await draft.add(PerRanking.LINK_SHARE.of(name), ranking.shares)
            by_target = graph.matrix(ranking.shares)[by_flow].tocsc().data
            await draft.add(PerRanking.BACKLINK_SHARE.of(name), by_target)
        tenths = _tenths(ranking.scores, summaries[name])
        is_new_round |= await _add_rounds(draft, before, name, tenths, number)
        if name not in blended:
            del done[name], ranking, order  # At a million pages, that is 100 MB.
    await draft.add(Array.ALIAS, aliases)
    await _add_links(draft, graph, by_flow)
    await _add_queue(draft, replica.is_in(State.QUEUED), priorities)
    summary: RanksSummary = {
        "number": number,
        "rankings": summaries,
        "ranked": int(np.count_nonzero(web.counted)),
        "links": len(graph.indices),
        "self_links": settings.rank.keep_self_links,
        "drift": None,
        "seq": replica.cursor.seq,
        "size": replica.cursor.size,
    }
    async with db.transaction():
        await draft.release(summary)
        await db.execute("DELETE FROM top_ranks")
        await db.insert("top_ranks", ("id", "rank", "flow"), top_ranks)
        if is_new_round:
            await events.append(db, [])  # A moment in the log wakes the feed's followers.
    return default


def _summary(ranking: Published, fetched: Mask) -> RankingSummary:
    scores = ranking.scores
    return {
        "alpha": ranking.alpha,
        "error_bound": ranking.error_bound,
        "virtual_share": ranking.virtual_share,
        "highest": float(scores.max(initial=0)),
        "lowest": float(scores.min(initial=1, where=scores > 0)),
        "mean_fetched": float(scores[fetched].mean()) if fetched.any() else 0.0,
    }


async def _add_scores(draft: Draft, name: str, ranking: Published, order: Ids) -> None:
    firsts = np.arange(1, len(order) + 1, dtype=np.int32)
    firsts[1:][np.diff(ranking.scores[order]) == 0] = 0  # Equal scores share a place.
    places = np.empty_like(order)
    places[order] = np.maximum.accumulate(firsts)
    await draft.add(PerRanking.RANK.of(name), ranking.scores)
    await draft.add(PerRanking.ORDER.of(name), order)
    await draft.add(PerRanking.PLACE.of(name), places)
    await draft.add(PerRanking.UNPENALISED.of(name), ranking.unpenalised)


async def _add_links(draft: Draft, graph: Graph, by_flow: Ids) -> None:
    """Publish the links by source and by target.

    `by_flow` has the pages, those that pass the most rank along each link first. Backlinks are in
    that order, so that a reader finds the best few without the rest.
    """
    await draft.add(Array.DEGREE, graph.degrees.astype(np.int32))
    await draft.add(Array.LINK_STARTS, graph.indptr)
    await draft.add(Array.LINK_TARGETS, graph.indices)
    by_target = graph.matrix(np.ones(len(graph.indices), np.bool_))[by_flow].tocsc()
    await draft.add(Array.BACKLINK_STARTS, by_target.indptr.astype(np.int64))
    await draft.add(Array.BACKLINK_SOURCES, by_flow[by_target.indices])


async def _add_rounds(
    draft: Draft, before: Generation | None, ranking: str, tenths: NDArray[np.int16], number: int
) -> bool:
    """Mark the scores that followers of the change feed must hear of. Return whether there are any.

    Nearly every rank moves a little with each publication. So each URL has a reference score, which
    is set anew, and marked with the generation's `number`, when its score is a whole point away. A
    follower's score and the present one are then within a point of it, and within 2 of each other.
    """
    references = np.full(len(tenths), -_POINT, np.int16)  # Followers may hold any score.
    rounds = np.zeros(len(tenths), np.int32)
    names = PerRanking.REFERENCE_SCORE.of(ranking), PerRanking.SCORE_ROUND.of(ranking)
    if before and before.has(names[0]):
        # A URL that is newer than the last ranks had a score of 0 so far.
        new_urls = 0, len(tenths) - before.length(names[0])
        references, rounds = [np.pad(await before.read(name), new_urls) for name in names]
    moved = np.abs(tenths - references) >= _POINT
    references[moved], rounds[moved] = tenths[moved], number
    await draft.add(names[0], references)
    await draft.add(names[1], rounds)
    return bool(moved.any())


def _tenths(ranks: Floats, scale: RankingSummary) -> NDArray[np.int16]:
    """Return each URL's score, logarithmic from 0 to 100, in tenths."""
    lowest, highest = scale["lowest"], scale["highest"]
    if highest <= lowest:
        return np.where(ranks > 0, 1000, 0).astype(np.int16)
    heights = np.log(np.maximum(ranks, lowest) / lowest) / math.log(highest / lowest)
    return np.asarray(np.rint(1000 * heights), np.int16)


async def _add_queue(draft: Draft, queued: Mask, priorities: Singles) -> None:
    order = _best_first(np.flatnonzero(queued), priorities[queued])
    places = np.zeros(len(queued), np.int32)
    places[order] = np.arange(1, len(order) + 1, dtype=np.int32)
    await draft.add(Array.PRIORITY, priorities * queued)
    await draft.add(Array.QUEUE_PLACE, places)


def _top_ranks(graph: Graph, ranking: Published, order: Ids) -> list[Row]:
    """Return (id, rank, flow along each link) of the first URLs of `order`, for the SQL views."""
    ids = np.sort(order[:_ROWS_IN_VIEWS])
    flows = ranking.alpha * ranking.unpenalised[ids] / np.maximum(graph.degrees[ids], 1)
    return list(zip(ids.tolist(), ranking.scores[ids].tolist(), flows.tolist(), strict=True))


def _best_first(ids: Integers, values: NDArray[Any]) -> Ids:
    return ids[np.argsort(-values, kind="stable")].astype(np.int32)
