"""The graph to study: that of an edge file, or that of a crawl."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from frontrank.config.ranking import RankSettings
from frontrank.formats.edges import read_edges
from frontrank.formats.labels import LabelIndex
from frontrank.formats.lists import read_statuses
from frontrank.ranker.rankings.labelled import LabelledGraph, labelled


def from_crawl(location: str | Path, rank: RankSettings) -> LabelledGraph:
    from frontrank.ranker.daemon.replica import load_crawl
    from frontrank.storage.opening import open_store

    async def load() -> LabelledGraph:
        async with open_store(location, threaded=False) as db:
            return (await load_crawl(db, rank))[0]

    return asyncio.run(load())


def from_edges(
    edges: Path,
    statuses: Path | None,
    rank: RankSettings,
    warn: Callable[[str], None] | None = None,
) -> LabelledGraph:
    """Return the nodes are those that the links name.

    A status file overrides the edge file's statuses.
    """
    read = read_edges(edges)
    listed = read_statuses(statuses) if statuses else {}
    answers = {**read.statuses, **listed}
    find = LabelIndex(read.labels if answers else []).find
    by_node = {node: status for url, status in answers.items() if (node := find(url)) is not None}
    if warn and listed and all(find(url) is None for url in listed):
        warn(f"No URL in {statuses} is in {edges}, so none of its statuses counts.")
    dead = [node for node, status in by_node.items() if status in rank.penalty_statuses]
    return labelled(
        read.labels, read.sources, read.targets, dead=dead, keep_self_links=rank.keep_self_links
    )
