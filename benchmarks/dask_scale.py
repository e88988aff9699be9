"""Ranks 300 million links on Dask workers too small to hold them.

    python -m benchmarks.dask_scale

The links are generated into a temporary Parquet file, and take the path of `rank --engine dask`.
The answer is checked by one pass over that file which shares no code with the solver.
"""

import argparse
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import LocalCluster

from frontrank.config.settings import Settings
from frontrank.features.study.sources import GraphSource
from frontrank.ranker.distributed.blocks import DistributedLinks
from frontrank.ranker.distributed.cluster import local_cluster
from frontrank.ranker.graph.compact import Floats, distinct, link_keys
from frontrank.ranker.methods.assembly import Problem, solve
from frontrank.ranker.methods.recipe import Recipe

MEAN_LINKS = 37
PAGES_PER_HOST = 1000
PAGES_PER_GROUP = 25_000
FRONTIER = 0.2
TOLERANCE = 1e-6


def write_links(path: Path, links: int) -> int:
    """Four links in five stay in their host, and the rest go anywhere. Returns the pages."""
    draw = np.random.default_rng(0)
    pages = -(-links // (MEAN_LINKS * PAGES_PER_GROUP)) * PAGES_PER_GROUP
    nodes = round(pages / (1 - FRONTIER))
    schema = pa.schema({"source": pa.int32(), "target": pa.int32()})
    with pq.ParquetWriter(path, schema, use_dictionary=False) as file:
        for first in range(0, pages, PAGES_PER_GROUP):
            # A few more than the mean, since repeats are dropped.
            degrees = draw.geometric(1 / (MEAN_LINKS + 3), PAGES_PER_GROUP)
            sources = np.repeat(np.arange(first, first + PAGES_PER_GROUP), degrees)
            spot, leaves = draw.random(len(sources)) ** 2, draw.random(len(sources)) < 0.2
            nearby = sources - sources % PAGES_PER_HOST + spot * PAGES_PER_HOST
            targets = np.where(leaves, nodes - 1 - spot * (nodes - 1), nearby).astype(np.int32)
            outward = sources != targets
            columns = np.divmod(distinct(link_keys(sources[outward], targets[outward])), 2**32)
            file.write_table(pa.table(list(columns), schema=schema), len(sources))
    return pages


def independent_bound(path: Path, scores: Floats, alpha: float) -> float:
    """‖G·s − s‖₁/(1 − α) bounds the error of s, where G is one step of the surfer."""
    moved, crawled = np.zeros(len(scores)), np.zeros(len(scores), dtype=np.bool_)
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            sources, targets = (column.to_numpy() for column in file.read_row_group(group).columns)
            pages, degrees = np.unique(sources, return_counts=True)
            np.add.at(moved, targets, np.repeat(alpha * scores[pages] / degrees, degrees))
            crawled[pages] = True
    moved[crawled] += (1 - moved.sum()) / crawled.sum()
    return float(np.abs(moved - scores).sum()) / (1 - alpha)


class Meter:
    """Follows the workers' memory and spill, and the processor time of all processes."""

    def __init__(self, cluster: LocalCluster) -> None:
        self.worker_peak = self.own_peak = self.spill_peak = 0
        self.workers: dict[int, float] = {}
        self._cluster = cluster
        threading.Thread(target=self._watch, daemon=True).start()

    @contextmanager
    def stage(self, name: str, links: int) -> Iterator[None]:
        began, cpu_before = time.perf_counter(), self._cpu_seconds()
        yield
        seconds, cpu = time.perf_counter() - began, self._cpu_seconds() - cpu_before
        print(
            f"| {name} | {seconds:.0f} s | {cpu:.0f} s | {cpu / links * 1e9:.0f} ns |", flush=True
        )

    def _cpu_seconds(self) -> float:
        return time.process_time() + sum(self.workers.values())

    def _watch(self) -> None:
        while True:
            for nanny in list(self._cluster.workers.values()):
                with suppress(psutil.Error):
                    if pid := nanny.pid:
                        worker = psutil.Process(pid)
                        self.workers[pid] = sum(worker.cpu_times()[:2])
                        self.worker_peak = max(self.worker_peak, worker.memory_info().rss)
            self.own_peak = max(self.own_peak, psutil.Process().memory_info().rss)
            self.spill_peak = max(self.spill_peak, self._cluster.scheduler.memory.spilled)
            time.sleep(0.2)


def measure(path: Path, pages: int, workers: int, cap: int) -> None:
    rows = pq.read_metadata(path).num_rows
    with local_cluster(n_workers=workers, memory_limit=cap) as cluster, ExitStack() as stack:
        meter = Meter(cluster)
        recipe = Recipe(engine="dask", scheduler=cluster.scheduler_address, tolerance=TOLERANCE)
        print("| Stage | Wall clock | CPU, all processes | CPU a link |\n|---|---|---|---|")
        with meter.stage("Parquet to blocks", rows):
            web = GraphSource(edges=path).load_on_dask(Settings(), recipe, stack)
        assert isinstance(web.links, DistributedLinks)
        problem = Problem(recipe, web.graph, web.counted, links=web.links)
        with meter.stage("One product", rows):
            web.links.spread(web.links.degrees)
        with meter.stage("PageRank to 1e-6", rows):
            ranking = solve(problem)
        stored = sum(cluster.scheduler.tasks[block.key].nbytes for block in web.links.blocks)
    print(
        f"\n{rows:,} links of {pages:,} pages, {web.graph.size:,} nodes. "
        f"Blocks: {stored / rows:.2f} bytes a link, {stored / workers / 1e6:.0f} MB a worker.\n"
        f"Workers: capped at {cap / 1e6:.0f} MB, peak {meter.worker_peak / 1e6:.0f} MB, "
        f"{len(meter.workers) - workers} restarts, up to {meter.spill_peak / 1e6:.0f} MB spilled.\n"
        f"Client and scheduler: peak {meter.own_peak / 1e6:.0f} MB.\n"
        f"Error bound: {ranking.error_bound:.1e}."
    )
    if (checked := independent_bound(path, ranking.scores, 0.85)) > TOLERANCE:
        raise SystemExit(f"The independent check proves no more than {checked:.1e}.")
    print(f"Proven again from the file: {checked:.1e}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=300_000_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--cap", type=int, default=550, help="each worker's memory, in MB")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "links.parquet")
        measure(path, write_links(path, options.links), options.workers, options.cap * 10**6)


if __name__ == "__main__":
    main()
