"""Give the published generations the summary keys and the arrays that every generation has now."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontrank.storage.database import Database
from frontrank.storage.ranks.generations import Arrays, Generation, chunks_of

_DEFAULT_ALPHA = 0.85
_UNKNOWN_SCORE = -10  # Further than a point from any score, so that every score counts as moved.


async def migrate(db: Database) -> None:
    sql = "SELECT id, kind, summary FROM generations WHERE summary IS NOT NULL"
    for id, kind, text in await db.fetch(sql):
        summary = json.loads(text)
        if kind == "queue":
            summary.setdefault("visited", summary["size"])
        else:
            _complete_summary(summary)
            ranks = Arrays(db, id, 0.0, summary["arrays"], summary)
            await _add_arrays_by_ranking(ranks)
            await _add_links_by_source(ranks)
        await db.execute("UPDATE generations SET summary = ? WHERE id = ?", json.dumps(summary), id)


def _complete_summary(summary: dict[str, Any]) -> None:
    summary.setdefault("alpha", _DEFAULT_ALPHA)
    summary.setdefault("self_links", False)
    summary.setdefault("drift", None)
    for ranking in summary["rankings"].values():
        ranking.setdefault("mean_fetched", summary["mean_fetched"])
        ranking["alpha"] = summary["alpha"]


async def _add_arrays_by_ranking(ranks: Generation) -> None:
    """Three arrays were published for the default ranking alone, and format 1 lacks two of them."""
    for old in ranks.layout.keys() & {"unpenalised", "reference_score", "score_round"}:
        sql = "UPDATE arrays SET name = ? WHERE generation = ? AND name = ?"
        await ranks.db.execute(sql, f"{old}:default", ranks.id, old)
        ranks.layout[f"{old}:default"] = ranks.layout.pop(old)
    for name in ranks.summary["rankings"]:
        scores = await ranks.read(f"rank:{name}")
        await _add(ranks, f"unpenalised:{name}", scores)
        await _add(ranks, f"reference_score:{name}", np.full(len(scores), _UNKNOWN_SCORE, np.int16))
        await _add(ranks, f"score_round:{name}", np.zeros(len(scores), np.int32))


async def _add_links_by_source(ranks: Generation) -> None:
    starts, sources = await ranks.read("backlink_starts"), await ranks.read("backlink_sources")
    size = len(starts) - 1
    targets = np.repeat(np.arange(size, dtype=np.int32), np.diff(starts))
    await _add(ranks, "link_targets", targets[np.argsort(sources, kind="stable")])
    await _add(ranks, "link_starts", np.append(0, np.cumsum(np.bincount(sources, minlength=size))))


async def _add(ranks: Generation, name: str, array: NDArray[Any]) -> None:
    """Store an array, unless the generation has one of that name."""
    if not ranks.has(name):
        rows = [(ranks.id, name, number, data) for number, data in enumerate(chunks_of(array))]
        await ranks.db.insert("arrays", ("generation", "name", "chunk", "data"), rows)
        ranks.layout[name] = array.dtype.str, len(array)
