"""Publishing the ranks, with all that the queries need to answer from them quickly."""

import asyncio
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.common.logs import log
from frontrank.config.ranking import CONTENT, DEFAULT, USAGE, all_rankings
from frontrank.config.settings import Settings
from frontrank.ranker.daemon.replica import GraphReplica
from frontrank.ranker.daemon.score_rounds import add_rounds
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import (
    Floats,
    Graph,
    Ids,
    Integers,
    Mask,
    Offsets,
    distinct_links,
    runs,
)
from frontrank.ranker.graph.rows import spans
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import Published, publishable
from frontrank.storage import events
from frontrank.storage.database import Database, Row
from frontrank.storage.generations import (
    Array,
    Draft,
    PerRanking,
    RankingSummary,
    RanksSummary,
    latest,
    replace_view_rows,
)
from frontrank.storage.records import State

_ROWS_IN_VIEWS = 100_000
_USUAL_ALPHA = 0.85
_MAX_LINKS_FOR_CONTENT = 10_000_000  # It takes 30 bytes a link, so beyond this it is on request.


class _DeadLinks(NamedTuple):
    sources: Ids
    targets: Integers


async def publish_ranks(
    db: Database, settings: Settings, mirror: GraphReplica, priorities: NDArray[np.float32]
) -> Published:
    """Return the default ranking, without its unpenalised form."""
    web, draft = await mirror.labelled(db), Draft(db, "ranks")
    rankings = all_rankings(settings.rank, settings.rankings)
    blended = {part for ranking in rankings.values() for part in ranking.blend or ()}
    is_wanted = CONTENT in {*settings.rankings, *blended, settings.priority.ranking}
    if len(web.graph.indices) > _MAX_LINKS_FOR_CONTENT and not is_wanted:
        del rankings[CONTENT]
    if not settings.usage and USAGE not in {*settings.rankings, *blended}:
        del rankings[USAGE]
    done: dict[str, Published] = {}
    summaries, before = {}, await latest(db, "ranks")
    alpha = settings.rank.alpha if isinstance(settings.rank.alpha, float) else _USUAL_ALPHA
    for name in rankings:
        try:
            await asyncio.to_thread(publishable, web, name, rankings, done)
        except RankError as error:
            if name == DEFAULT:
                raise
            log.warning("The ranking %s is left out for now: %s", name, error)
            continue
        summaries[name] = await _add_ranking(draft, name, done[name], mirror.is_in(State.FETCHED))
        if name == DEFAULT:
            dead = await _add_links(draft, web, done[name].scores)
            await _add_penalties(draft, done[name], dead)
            is_new_round = await add_rounds(draft, before, done[name].scores)
            top_links = _top_links(web.graph, done[name].unpenalised, alpha, dead)
            top_ranks = _top_ranks(done[name].scores)
            default = replace(done[name], unpenalised=done[name].scores)
        if name not in blended:
            del done[name]  # At a million pages, each is 80 MB.
    await _add_queue(draft, mirror.is_in(State.QUEUED), priorities)
    summary: RanksSummary = {
        "number": before.summary["number"] + 1 if before else 1,
        "rankings": summaries,
        "ranked": int(np.count_nonzero(web.counted)),
        "links": len(web.graph.indices),
        "alpha": alpha,
        "mean_fetched": summaries[DEFAULT]["mean_fetched"],
        "self_links": settings.rank.keep_self_links,
        "seq": mirror.cursor.seq,
        "size": mirror.cursor.size,
    }
    async with db.transaction():
        await draft.release(summary)
        await replace_view_rows(db, top_ranks, top_links)
        if is_new_round:
            await events.append(db, [])
    return default


async def _add_ranking(
    draft: Draft, name: str, ranking: Published, fetched: Mask
) -> RankingSummary:
    scores = ranking.scores
    order = np.argsort(-scores, kind="stable").astype(np.int32)
    firsts = np.arange(1, len(order) + 1, dtype=np.int32)
    firsts[1:][_is_like_next(scores[order])] = 0
    places = np.empty_like(order)
    places[order] = np.maximum.accumulate(firsts)
    await draft.add(PerRanking.RANK.of(name), scores)
    await draft.add(PerRanking.ORDER.of(name), order)
    await draft.add(PerRanking.PLACE.of(name), places)
    return {
        "error_bound": ranking.error_bound,
        "virtual_share": ranking.virtual_share,
        "highest": float(scores.max(initial=0)),
        "lowest": float(scores.min(initial=1, where=scores > 0)),
        "mean_fetched": float(scores[fetched].mean()) if fetched.any() else 0.0,
    }


def _is_like_next(values: Floats) -> Mask:
    return np.equal(values[:-1], values[1:])


async def _add_links(draft: Draft, web: LabelledGraph, scores: Floats) -> _DeadLinks:
    graph = web.graph
    assert web.alias is not None
    await draft.add(Array.ALIAS, web.alias)
    await draft.add(Array.DEGREE, graph.degrees.astype(np.int32))
    starts, sources = await asyncio.to_thread(_strongest_backlinks_first, graph, scores)
    await draft.add(Array.BACKLINK_STARTS, starts)
    await draft.add(Array.BACKLINK_SOURCES, sources)
    dead = np.flatnonzero(graph.penalty)
    lengths = starts[dead + 1] - starts[dead]
    return _DeadLinks(sources[spans(starts[dead], lengths)], np.repeat(dead, lengths))


def _strongest_backlinks_first(graph: Graph, scores: Floats) -> tuple[Offsets, Ids]:
    """So that a reader finds the best few of a million without looking at the rest."""
    starts, sources = graph.backlinks()
    pages = np.flatnonzero(graph.crawled)
    by_flow = _best_first(pages, scores[pages] / (graph.indptr[pages + 1] - graph.indptr[pages]))
    places = np.empty(graph.size, np.int32)
    places[by_flow] = np.arange(len(by_flow), dtype=np.int32)
    for run in runs(starts):
        part = sources[starts[run.start] : starts[run.stop]]
        lengths = np.diff(starts[run.start : run.stop + 1])
        targets = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        part[:] = by_flow[distinct_links(targets, places[part])[1]]
    return starts, sources


async def _add_penalties(draft: Draft, ranking: Published, dead: _DeadLinks) -> None:
    unpenalised = ranking.unpenalised
    pages, counts = np.unique(dead.sources, return_counts=True)
    dead_links = np.zeros(len(unpenalised), np.int32)
    dead_links[pages] = counts
    await draft.add(Array.UNPENALISED, unpenalised)
    await draft.add(Array.DEAD_LINKS, dead_links)


async def _add_queue(draft: Draft, queued: Mask, priorities: NDArray[np.float32]) -> None:
    order = _best_first(np.flatnonzero(queued), priorities[queued])
    places = np.zeros(len(queued), np.int32)
    places[order] = np.arange(1, len(order) + 1, dtype=np.int32)
    await draft.add(Array.PRIORITY, priorities * queued)
    await draft.add(Array.QUEUE_PLACE, places)


def _top_ranks(scores: Floats) -> list[Row]:
    ids = _largest(scores)
    return list(zip(ids.tolist(), scores[ids].tolist(), strict=True))


def _top_links(graph: Graph, ranks: Floats, alpha: float, dead: _DeadLinks) -> list[Row]:
    sources, targets = dead
    flows = alpha * ranks[sources] / (graph.indptr[sources + 1] - graph.indptr[sources])
    kept = _largest(flows)
    return list(zip(*(c[kept].tolist() for c in (targets, sources, flows)), strict=True))


def _largest(values: Floats) -> NDArray[np.intp]:
    if len(values) <= _ROWS_IN_VIEWS:
        return np.arange(len(values))
    return np.sort(np.argpartition(values, -_ROWS_IN_VIEWS)[-_ROWS_IN_VIEWS:])


def _best_first(ids: Integers, values: NDArray[Any]) -> Ids:
    return ids[np.argsort(-values, kind="stable")].astype(np.int32)
