"""Publishing the ranks, with all that the queries need to answer from them quickly.

A generation of kind "ranks" holds these arrays, by URL id unless said otherwise:

    rank:NAME          each named ranking's scores
    order:NAME         the ids, best first
    place:NAME         1 and the number of URLs with a higher score
    unpenalised        the default ranking without its penalty
    alias              what each URL stands for in the end; -1 if it is dropped
    degree             links out, after folding
    dead_links         those of them that lead to penalty pages
    backlink_sources   links in, after folding; each URL's begin at its backlink_starts
    broken             the ids of the penalty pages that are linked, most unpenalised rank first
    losers             the ids of the pages with dead links, greatest loss first
    priority           as in the queue
    queue_place        from 1; 0 if not queued
"""

import asyncio
from typing import Any

import numpy as np
from numpy.typing import NDArray

from config.ranking import CONTENT, DEFAULT, all_rankings
from config.settings import Settings
from frontrank._logs import log
from frontrank._ranking.labelled import LabelledGraph
from frontrank._ranking.mirror import Mirror
from frontrank._ranking.publish import Published, publishable
from ranker.errors import RankError
from ranker.graph import Floats, Graph, Ids, Mask
from storage.database import Database, Row
from storage.generations import Draft, latest, replace_view_rows
from storage.records import State

_ROWS_IN_VIEWS = 100_000
_USUAL_ALPHA = 0.85
_MOST_LINKS_FOR_CONTENT = 10_000_000  # It takes 30 bytes a link, so beyond this it is on request.


async def publish_ranks(
    db: Database, settings: Settings, mirror: Mirror, priorities: NDArray[np.float32]
) -> None:
    web, draft = await mirror.labelled(db), Draft(db, "ranks")
    rankings = all_rankings(settings.rank, settings.rankings)
    blended = {part for ranking in rankings.values() for part in ranking.blend or ()}
    is_wanted = CONTENT in {*settings.rankings, *blended, settings.priority.ranking}
    if len(web.graph.indices) > _MOST_LINKS_FOR_CONTENT and not is_wanted:
        del rankings[CONTENT]
    done: dict[str, Published] = {}
    summaries = {}
    alpha = settings.rank.alpha if isinstance(settings.rank.alpha, float) else _USUAL_ALPHA
    for name in rankings:
        try:
            await asyncio.to_thread(publishable, web, name, rankings, done)
        except RankError as error:
            if name == DEFAULT:
                raise
            log.warning("The ranking %s is left out for now: %s", name, error)
            continue
        summaries[name] = await _add_ranking(draft, name, done[name])
        if name == DEFAULT:
            view_rows = await _add_links(draft, web, done[name], alpha)
            fetched = done[name].scores[mirror.is_in(State.FETCHED)]
            mean_fetched = float(fetched.mean()) if fetched.size else 0.0
        if name not in blended:
            del done[name]  # At a million pages, each is 80 MB.
    await _add_queue(draft, mirror.is_in(State.QUEUED), priorities)
    before = await latest(db, "ranks")
    summary = {
        "number": before.summary["number"] + 1 if before else 1,
        "rankings": summaries,
        "ranked": int(np.count_nonzero(web.counted)),
        "links": len(web.graph.indices),
        "alpha": alpha,
        "mean_fetched": mean_fetched,
        **mirror.cursor._asdict(),
    }
    async with db.transaction():
        await draft.release(summary)
        await replace_view_rows(db, *view_rows)


async def _add_ranking(draft: Draft, name: str, ranking: Published) -> dict[str, Any]:
    scores = ranking.scores
    order = _best_first(scores)
    falling = scores[order]
    firsts = np.arange(1, len(order) + 1, dtype=np.int32)
    firsts[1:][falling[1:] == falling[:-1]] = 0
    places = np.empty_like(order)
    places[order] = np.maximum.accumulate(firsts)
    await draft.add(f"rank:{name}", scores)
    await draft.add(f"order:{name}", order)
    await draft.add(f"place:{name}", places)
    return {
        "error_bound": ranking.error_bound,
        "virtual_share": ranking.virtual_share,
        "highest": float(scores.max(initial=0)),
        "lowest": float(scores.min(initial=1, where=scores > 0)),
    }


async def _add_links(
    draft: Draft, web: LabelledGraph, ranking: Published, alpha: float
) -> tuple[list[Row], list[Row]]:
    """Return the rows for the SQL views."""
    graph, unpenalised = web.graph, ranking.unpenalised
    starts, sources = await asyncio.to_thread(graph.backlinks)
    in_degrees = np.diff(starts)
    broken = _best_first(unpenalised, graph.penalty & (in_degrees > 0))
    linkers = sources[np.repeat(graph.penalty, in_degrees)]
    dead_links = np.bincount(linkers, minlength=graph.size).astype(np.int32)
    assert web.alias is not None
    await draft.add("unpenalised", unpenalised)
    await draft.add("alias", web.alias)
    await draft.add("degree", graph.degrees.astype(np.int32))
    await draft.add("dead_links", dead_links)
    await draft.add("backlink_starts", starts)
    await draft.add("backlink_sources", sources)
    await draft.add("broken", broken)
    await draft.add("losers", _best_first(unpenalised - ranking.scores, dead_links > 0))
    targets = np.repeat(np.flatnonzero(graph.penalty), in_degrees[graph.penalty])
    return _top_ranks(ranking.scores), _top_links(graph, unpenalised, alpha, linkers, targets)


async def _add_queue(draft: Draft, queued: Mask, priorities: NDArray[np.float32]) -> None:
    order = _best_first(priorities, queued)
    places = np.zeros(len(queued), np.int32)
    places[order] = np.arange(1, len(order) + 1, dtype=np.int32)
    await draft.add("priority", priorities * queued)
    await draft.add("queue_place", places)


def _top_ranks(scores: Floats) -> list[Row]:
    ids = _largest(scores)
    return list(zip(ids.tolist(), scores[ids].tolist(), strict=True))


def _top_links(
    graph: Graph, ranks: Floats, alpha: float, sources: Ids, targets: NDArray[Any]
) -> list[Row]:
    flows = alpha * ranks[sources] / graph.degrees[sources]
    kept = _largest(flows)
    return list(zip(*(c[kept].tolist() for c in (targets, sources, flows)), strict=True))


def _largest(values: Floats) -> NDArray[np.intp]:
    if len(values) <= _ROWS_IN_VIEWS:
        return np.arange(len(values))
    return np.sort(np.argpartition(values, -_ROWS_IN_VIEWS)[-_ROWS_IN_VIEWS:])


def _best_first(values: NDArray[Any], among: Mask | None = None) -> Ids:
    if among is None:
        return np.argsort(-values, kind="stable").astype(np.int32)
    ids = np.flatnonzero(among).astype(np.int32)
    return ids[np.argsort(-values[ids], kind="stable")]
