"""PageRank's speed beside its peers: `python -m benchmarks.ranking_speed cnr-2000.npz`.

Contestants take turns, and each keeps its best time on the wall clock. A peer is timed on the solve
alone, with its graph already built, and may use every core. frontrank uses one. Its time includes
turning and ordering the links, and for an update taking in the new pages.
"""

import argparse
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

import frontrank
from benchmarks import graphs, ranking_peers
from benchmarks.growing_crawl import TOLERANCE, GrowingCrawl
from frontrank.config.ranking import Loop, Penalty, Teleport
from frontrank.ranker.graph.compact import Floats, Graph, narrow
from frontrank.ranker.methods.assembly import teleport_vector
from frontrank.ranker.solvers.cold import CompiledLinks
from frontrank.ranker.solvers.kernels import loader
from frontrank.ranker.solvers.pagerank import pagerank

COLD_TOLERANCE = 1e-9
# The shares of the graph that have been fetched when updates are timed.
STAGES = np.linspace(0.5, 0.98, 9)
GROWTHS = (0.001, 0.01)
PARTS = ("cold", "peers", "copies", "penalties", "updates")

Contestant = Callable[[], ArrayLike]


@dataclass(frozen=True)
class Scenario:
    name: str
    teleport: Teleport = "crawled"
    upheaval: float = 0
    earlier: bool = False


SCENARIOS = (
    Scenario("new pages"),
    Scenario("new pages, `balanced` teleport", "balanced"),
    Scenario("6% of them dead and 6% folded", upheaval=0.06),
    Scenario("as many earlier pages dying and folded", upheaval=0.06, earlier=True),
)


def race(contestants: Mapping[str, Contestant], rounds: int) -> dict[str, tuple[float, Floats]]:
    """Each contestant's best time, and its answer."""
    results: dict[str, tuple[float, Floats]] = {}
    for _ in range(rounds):
        for name, solve in contestants.items():
            began = time.perf_counter()
            answer = solve()
            seconds = time.perf_counter() - began
            if name not in results or seconds < results[name][0]:
                results[name] = seconds, np.asarray(answer, dtype=np.float64)
    return results


def ours(graph: Graph, teleport: Floats, penalty: Penalty = "none", loop: Loop = "lazy") -> Floats:
    return pagerank(
        graph, teleport=teleport, penalty=penalty, loop=loop, tolerance=COLD_TOLERANCE
    ).scores


def distance(scores: Floats, truth: Floats) -> float:
    return float(np.abs(scores / scores.sum() - truth).sum())


def cold_rows(name: str, graph: Graph, peers: list[str], rounds: int) -> Iterator[str]:
    """The textbook form, with teleport to all nodes, since every peer computes that."""
    uniform = np.ones(graph.size)
    truth = pagerank(graph, teleport=uniform, tolerance=1e-13).scores
    layout = np.ones(len(graph.indices)), graph.indices, narrow(graph.indptr)
    matrix = csr_array(layout, shape=(graph.size, graph.size))
    contestants: dict[str, Contestant] = {
        "`frontrank.rank(matrix)`": lambda: frontrank.rank(matrix, dangling="uniform").scores,
        "its solver, to 1e-9": partial(ours, graph, uniform),
        "igraph": ranking_peers.igraph(graph),
    }
    results = race(contestants, rounds)
    for peer in peers:  # Once is enough to tell, and spares memory.
        results |= race({peer: ranking_peers.OTHERS[peer](graph)}, 1)
    for solver, (seconds, scores) in results.items():
        speed, error = results["igraph"][0] / seconds, distance(scores, truth)
        yield f"| {name} | {solver} | {seconds * 1e3:,.0f} ms | {speed:.2f}× | {error:.0e} |"


def penalty_rows(graph: Graph, rounds: int) -> Iterator[str]:
    solve = partial(ours, graph, teleport_vector(graph, "crawled"))
    penalties: tuple[Penalty, ...] = ("none", "push-back", "jump", "bhits")
    contestants = {f"`{penalty}`": partial(solve, penalty) for penalty in penalties}
    for loop in get_args(Loop):
        contestants[f"`self-loop`, `{loop}`"] = partial(solve, "self-loop", loop)
    results = race(contestants, rounds)
    for name, (seconds, _) in results.items():
        yield f"| {name} | {seconds * 1e3:.0f} ms | {seconds / results['`none`'][0]:.2f}× |"


def update_rows(graph: Graph) -> Iterator[str]:
    crawls = {scenario: GrowingCrawl(graph, scenario.teleport) for scenario in SCENARIOS}
    timings: dict[tuple[float, Scenario], list[tuple[float, float]]] = {
        (growth, scenario): [] for growth in GROWTHS for scenario in SCENARIOS
    }
    for stage in STAGES:
        for crawl in crawls.values():
            crawl.fetch(int(stage * graph.size) - crawl.fetched)
        peer = ranking_peers.igraph(crawls[SCENARIOS[0]].live.snapshot())
        from_scratch = race({"igraph": peer}, 2)["igraph"][0]
        for (growth, scenario), taken in timings.items():
            crawl = crawls[scenario]
            seconds, update = crawl.fetch(
                int(growth * crawl.fetched), upheaval=scenario.upheaval, earlier=scenario.earlier
            )
            taken.append((seconds, from_scratch / seconds))
            if stage == STAGES[-1] and scenario.teleport == "crawled":
                check_update(crawl.live.snapshot(), update.scores)
    for (growth, scenario), taken in timings.items():
        times, speeds = zip(*taken, strict=True)
        yield (
            f"| {growth:.1%} | {scenario.name} | {median(times) * 1e3:.1f} ms "
            f"| {median(speeds):.0f}× | {min(speeds):.0f} to {max(speeds):.0f}× |"
        )


def check_update(graph: Graph, scores: Floats) -> None:
    error = distance(scores, ours(graph, teleport_vector(graph, "crawled"), "jump"))
    if error > TOLERANCE:
        raise SystemExit(f"An update is {error:.1e} from the cold solution.")


def bandwidth_floor(graph: Graph) -> str:
    """A pass must read 4 bytes a link, and for each node an offset and a score, and write one."""
    memory = np.ones(2**26, dtype=np.int64)
    links, scores = CompiledLinks(graph), np.ones(graph.size)
    results = race({"read": memory.max, "pass": partial(links.collect, scores)}, 5)
    bandwidth = memory.nbytes / results["read"][0]
    floor = (4 * len(graph.indices) + 24 * graph.size) / bandwidth
    return (
        f"One core reads memory at {bandwidth / 1e9:.0f} GB/s, so a sweep of the ten copies takes "
        f"at least {floor * 1e3:.1f} ms. One pass over their links takes "
        f"{results['pass'][0] * 1e3:.1f} ms."
    )


def print_table(header: str, *parts: Iterator[str]) -> None:
    print(f"\n{header}\n{'|---' * (header.count('|') - 1)}|")
    for rows in parts:
        for row in rows:
            print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", type=Path, help="out-links as indptr and indices in an .npz file")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    path, wanted = options.graph, options.only
    if not path.is_file():
        parser.error(f"{path} is not a file")
    loader.load()
    graph = graphs.load(path)
    cold = "| Graph | Cold solve | Time | Speed against igraph | L1 error |"
    if "cold" in wanted or "peers" in wanted:
        peers = list(ranking_peers.OTHERS) if "peers" in wanted else []
        print_table(cold, cold_rows(path.stem, graph, peers, rounds=20))
    if "copies" in wanted:
        copies = graphs.linked_copies(graph)
        print_table(cold, cold_rows("ten linked copies", copies, [], rounds=6))
        print(f"\n{bandwidth_floor(copies)}")
    if "penalties" in wanted:
        print_table(
            "| Penalty, with 6% of links dead | Time | Against none |",
            penalty_rows(graphs.with_dead_links(graph), rounds=9),
        )
    if "updates" in wanted:
        print_table(
            "| Growth | Update | Median time | Median speed against igraph | Range |",
            update_rows(graphs.in_crawl_order(graph)),
        )


if __name__ == "__main__":
    main()
