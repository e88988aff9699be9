"""The graphs that the experiments run on, and what all experiments do with them."""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import graphs
from frontrank.config.ranking import RankSettings
from frontrank.ranker.daemon.replica import load_crawl
from frontrank.ranker.graph.compact import Floats, Graph, Ids, Integers
from frontrank.ranker.methods.assembly import Problem, solve
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import problem_of
from frontrank.storage.opening import open_store
from frontrank.storage.urls import all_rows

PAGES_PER_DIRECTORY = 20


@dataclass(frozen=True, eq=False)
class Subject:
    name: str
    graph: Graph
    start: int
    """Where a crawl of it begins."""
    fetched: Integers | None = None
    """The nodes in the order in which a real crawl fetched them."""


def stored_graph(path: Path) -> Subject:
    """A graph of links alone, with drawn hosts and directories, and 6% of its links dead."""
    graph = graphs.load(path)
    opens = np.random.default_rng(0).random(graph.size) < 1 / PAGES_PER_DIRECTORY
    directories = np.cumsum(opens | graph.roots, dtype=np.int32) - 1
    graph = replace(graphs.with_dead_links(graph), directories=directories)
    return Subject(path.name, graph, min(graphs.CNR_SEED_PAGE, graph.size - 1))


def crawl(path: Path) -> Subject:
    """A crawl's graph, renumbered so that redirects and duplicates are gone."""

    async def load() -> Subject:
        async with open_store(path) as db:
            web, _ = await load_crawl(db, RankSettings())
            visits = [(r.first_visited_at, r.id) async for rows in all_rows(db) for r in rows]
        whole, kept = web.graph, web.counted
        numbers = np.cumsum(kept) - 1
        columns = ("penalty", "hosts", "roots", "directories")
        links = Graph.from_edges(numbers[whole.sources()], numbers[whole.indices], int(kept.sum()))
        graph = replace(links, **{column: getattr(whole, column)[kept] for column in columns})
        fetched = numbers[[id for _, id in sorted(v for v in visits if v[0]) if kept[id]]]
        return Subject(path.name, graph, int(fetched[0]), fetched)

    return asyncio.run(load())


def groups_of(graph: Graph, level: str) -> Ids | None:
    return {"host": graph.hosts, "dir": graph.directories}.get(level)


def posed(graph: Graph, seeds: Floats | None = None, **options: Any) -> Problem:
    """Return the problem of any method, without a penalty unless one is named."""
    web = LabelledGraph(graph, labels=list, host_names=[])
    return problem_of(web, Recipe(**{"penalty": "none", **options}), seeds)


def scores(graph: Graph, seeds: Floats | None = None, **options: Any) -> Floats:
    return solve(posed(graph, seeds, **options)).scores


def print_table(title: str, heading: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for row in [heading, ["---"] * len(heading), *rows]:
        print(f"| {' | '.join(row)} |", flush=True)
