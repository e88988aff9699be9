"""The time and memory of every ranking method: python -m benchmarks.methods cnr-2000.npz"""

import argparse
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.experiments.subjects import posed, print_table, stored_graph
from frontrank.ranker.errors import NotConverged
from frontrank.ranker.methods.assembly import solve
from frontrank.ranker.solvers.kernels import loader

EVALUATIONS = ("cross-host", "host-rank", "back-distance", "content")
CASES: list[dict[str, Any]] = [
    {},
    *({"penalty": penalty} for penalty in ("push-back", "jump", "self-loop", "bhits")),
    *({"teleport": teleport} for teleport in ("balanced", "roots", "seeds")),
    *({"dangling": dangling} for dangling in ("uniform", "prune")),
    *({"level": level} for level in ("host", "dir")),
    *({"links": links} for links in EVALUATIONS),
    {"links": "host-rank", "adaptive_jump": True},
    {"damping": "linear", "length": 15},
    {"damping": "total", "tolerance": 1e-4},
    *({"damping": "hyper", "exponent": beta, "tolerance": 1e-4} for beta in (2, 1.5)),
    *({"method": method} for method in ("spam-mass", "indegree")),
    *(
        {"method": method, "links": links}
        for method in ("hits", "stable-hits", "salsa")
        for links in ("plain", *EVALUATIONS)
    ),
]
REPEAT_FOR = 2  # Seconds. A quick method is run again, and its best time counts.


def measure(path: Path, options: dict[str, Any]) -> tuple[float, float, str]:
    """CPU seconds, the process's peak memory in MB, and the accuracy reached."""
    loader.load()  # So that plain PageRank, the yardstick, is at its quickest.
    graph = stored_graph(path).graph
    seeds = (graph.roots & graph.crawled).astype(np.float64)
    times: list[float] = []
    while len(times) < 3 and sum(times) < REPEAT_FOR:
        started = time.process_time()
        try:
            found = solve(posed(graph, seeds, **{"tolerance": 1e-6, **options}))
            bounded = found.error_bound is not None
            accuracy = f"{found.error_bound:.0e}" if bounded else f"step {found.step or 0:.0e}"
        except NotConverged as error:
            accuracy = str(error).partition(". ")[0]
        times.append(time.process_time() - started)
    return min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, accuracy


def main() -> None:
    parser = argparse.ArgumentParser(description="Time every ranking method, as Markdown.")
    parser.add_argument("graph", type=Path, help="out-links as indptr and indices, in an .npz")
    path = parser.parse_args().graph
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        results = list(pool.map(measure, [path] * len(CASES), CASES))
    rows = [
        [_flags(options), f"{seconds:.2f}", f"{seconds / results[0][0]:.1f}", f"{mb:.0f}", accuracy]
        for options, (seconds, mb, accuracy) in zip(CASES, results, strict=True)
    ]
    print_table(path.name, ["Options", "Seconds", "Times plain", "Peak MB", "L1 error"], rows)


def _flags(options: dict[str, Any]) -> str:
    shown = {name: value for name, value in options.items() if name != "tolerance"}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in shown.items())
    return f"`{flags.removesuffix(' True')}`" if flags else "plain PageRank"


if __name__ == "__main__":
    main()
