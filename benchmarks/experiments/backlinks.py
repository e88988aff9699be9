"""Page et al. 1998, 7.2: does a partial crawl's rank foretell backlinks better than its counts?"""

from collections.abc import Callable

import numpy as np

from benchmarks.experiments.subjects import Subject, print_table, scores
from frontrank.ranker.graph.compact import Floats, Graph, Integers, Mask
from frontrank.ranker.methods.comparison import kendall_tau

STAGES = (0.05, 0.1, 0.25, 0.5)
GROWTH = 0.1  # A replayed crawl orders its queue anew each time it has grown by this much.
MAX_CITED = 0.01

Order = Callable[[Graph], Floats]


def _backlinks(graph: Graph) -> Floats:
    return np.bincount(graph.indices, minlength=graph.size).astype(np.float64)


ORDERS: dict[str, Order] = {
    "backlinks": _backlinks,
    "rank": lambda graph: scores(graph, tolerance=1e-6),
    "rank, balanced": lambda graph: scores(graph, teleport="balanced", tolerance=1e-6),
}


def backlink_prediction(subject: Subject) -> None:
    graph = subject.graph
    replays = {name: _replay(graph, subject.start, order) for name, order in ORDERS.items()}
    snapshots = {"breadth-first": _replay(graph, subject.start, None)}
    if subject.fetched is not None:
        snapshots["as fetched"] = subject.fetched
    heading = ["Share fetched", *(f"{stage:.0%}" for stage in STAGES)]
    rows = [
        [name, *(_taus(graph, order[: int(stage * len(order))]) for stage in STAGES)]
        for name, order in snapshots.items()
    ]
    print_table("τ with the queue's final backlinks: of its rank, of its backlinks", heading, rows)

    reachable = snapshots["breadth-first"]
    by_citations = reachable[np.argsort(-_backlinks(graph)[reachable], kind="stable")]
    cited = by_citations[: max(1, int(MAX_CITED * len(reachable)))]
    rows = [
        [name, *(f"{np.isin(cited, order[: int(s * len(order))]).mean():.0%}" for s in STAGES)]
        for name, order in replays.items()
    ]
    print_table("The most cited 1% fetched, by what orders the crawl", heading, rows)


def _taus(graph: Graph, fetched: Integers) -> str:
    seen, queued = _seen(graph, fetched)
    final = _backlinks(graph)[queued]
    taus = [kendall_tau(ORDERS[name](seen)[queued], final) for name in ("rank", "backlinks")]
    return ", ".join("none" if tau is None else f"{tau:.2f}" for tau in taus)


def _seen(graph: Graph, fetched: Integers) -> tuple[Graph, Mask]:
    """What a crawl knows once it has fetched these nodes, and which others it has found."""
    done = np.zeros(graph.size, dtype=np.bool_)
    done[fetched] = True
    seen = graph.with_links(np.repeat(done, graph.degrees))
    return seen, (_backlinks(seen) > 0) & ~done


def _replay(graph: Graph, start: int, order: Order | None) -> Integers:
    """The nodes as a crawl would fetch them: best first, or with no order breadth-first."""
    fetched = np.array([start])
    while True:
        seen, queued = _seen(graph, fetched)
        batch = np.flatnonzero(queued)
        if not len(batch):
            return fetched
        if order:
            best = np.argsort(-order(seen)[batch], kind="stable")
            batch = batch[best[: 1 + int(GROWTH * len(fetched))]]
        fetched = np.append(fetched, batch)
