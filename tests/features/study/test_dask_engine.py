"""The dask engine, on a real cluster of separate processes."""

import json
import socket
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed.diagnostics.plugin import SchedulerPlugin

from frontrank.cli.app import run
from frontrank.config.ranking import RankSettings, all_rankings
from frontrank.ranker.distributed.blocks import upload
from frontrank.ranker.distributed.cluster import connect, local_cluster
from frontrank.ranker.methods.assembly import teleport_vector
from frontrank.ranker.rankings.labelled import labelled
from frontrank.ranker.rankings.scores import publishable
from frontrank.ranker.solvers.pagerank import pagerank
from tests.support.solvers import clustered_graph

GRAPH = clustered_graph(150)
# With a repeat, a link to itself, and a node that has nothing else. No row names the node 150.
SOURCES = np.r_[GRAPH.sources(), GRAPH.sources()[0], 7, 151]
TARGETS = np.r_[GRAPH.indices, GRAPH.indices[0], 7, 151]
LABELS = {
    "ids": np.arange(152),
    "hashes": (np.arange(152) - 9) * 2**50,
    "urls": np.array([f"http://h{n // 50}.test/{n if n % 10 else ''}" for n in range(152)]),
}


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(n_workers=2) as running:
        yield running


@pytest.fixture
def rank(capsys):
    def command(flags, status=0):
        assert run(f"rank --all --format json --tolerance 4e-10 {flags}".split()) == status
        out, command.stderr = capsys.readouterr()
        return command.stderr if status else {row["url"]: row["rank"] for row in json.loads(out)}

    return command


@pytest.fixture
def dask(cluster):
    return f"--engine dask --scheduler {cluster.scheduler_address}"


def write_files(kind):
    labels, order = LABELS[kind], np.random.default_rng(0).permutation(len(SOURCES))
    table = pa.table({"target": labels[TARGETS[order]], "source": labels[SOURCES[order]]})
    pq.write_table(table, "links.parquet", row_group_size=100)
    dead = labels[np.flatnonzero(GRAPH.penalty)]
    Path("statuses.csv").write_text("url,status\n" + "".join(f"{url},404\n" for url in dead))
    return table


def distance(ours, theirs):
    assert ours.keys() == theirs.keys()
    return sum(abs(ours[url] - theirs[url]) for url in ours)


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("ids", "--penalty push-back --dangling uniform"),
        ("ids", "--penalty jump --seed 3 --seed 60 --keep-self-links"),
        ("hashes", "--penalty self-loop"),
        ("urls", "--penalty bhits --teleport balanced"),
        ("urls", "--penalty none --teleport roots"),
    ],
)
def test_ranks_from_parquet_equal_the_local_ones(rank, dask, kind, flags):
    write_files(kind)
    flags += " --edges links.parquet --statuses statuses.csv --alpha 0.6"
    ranks = rank(f"{flags} {dask}")
    assert "at most" in rank.stderr
    assert "into memory" not in rank.stderr
    assert distance(ranks, rank(flags)) < 1e-9


def test_a_folder_of_parts_is_ranked_as_one_file(rank, dask):
    table = write_files("urls")
    Path("parts").mkdir()
    Path("parts/_SUCCESS").touch()
    pq.write_table(table[:200], "parts/0.parquet")
    pq.write_table(table[200:], "parts/1.parquet")
    ranks = rank(f"--edges parts --alpha 0.3 {dask}")
    assert distance(ranks, rank("--edges links.parquet --alpha 0.3")) < 1e-9


@pytest.mark.parametrize("flags", ["--links cross-host", "--level host", ""])
def test_what_cannot_be_streamed_is_read_first_and_says_so(rank, dask, flags):
    table = write_files("urls")
    if not flags:
        follow = pa.array(np.arange(len(table)) % 5 > 0)
        pq.write_table(table.append_column("follow", follow), "links.parquet")
    flags += " --edges links.parquet --statuses statuses.csv --alpha 0.3"
    ranks = rank(f"{flags} {dask}")
    assert "into memory" in rank.stderr
    assert distance(ranks, rank(flags)) < 1e-9


def test_the_published_rank_can_come_from_dask(cluster, monkeypatch):
    monkeypatch.setattr("frontrank.ranker.distributed.blocks.upload", uploads := Mock(wraps=upload))
    web = labelled(list(LABELS["urls"]), SOURCES, TARGETS, dead=np.flatnonzero(GRAPH.penalty))

    def publish(**options):
        settings = RankSettings(alpha=0.5, tolerance=4e-10, **options)
        return publishable(web, "default", all_rankings(settings, {}))

    tasks_before = cluster.scheduler.n_tasks
    there, here = publish(engine="dask", scheduler=cluster.scheduler_address), publish()
    assert cluster.scheduler.n_tasks > tasks_before
    assert uploads.call_count == 1  # For the solves with and without the penalty.
    assert np.abs(there.scores - here.scores).sum() < 1e-9
    assert np.abs(there.unpenalised - here.unpenalised).sum() < 1e-9


def test_blocks_take_about_four_bytes_a_link_and_stay_where_they_are(cluster):
    graph = clustered_graph(20_000)
    with connect(cluster.scheduler_address) as client:
        links = upload(client, graph)
        holders = dict(client.who_has(links.blocks))
        pagerank(links, teleport=np.ones(graph.size), penalty="push-back", tolerance=1e-2)
        assert client.who_has(links.blocks) == holders
        assert [len(workers) for workers in holders.values()] == [1] * len(holders)
        assert len({workers[0] for workers in holders.values()}) == 2
        stored = sum(client.nbytes(list(holders), summary=False).values())
    assert 4 <= stored / len(graph.indices) < 4.6


def test_a_local_cluster_listens_on_loopback_only_and_has_no_dashboard(cluster):
    processes = [psutil.Process(), *(psutil.Process(w.pid) for w in cluster.workers.values())]
    connections = [c for process in processes for c in process.net_connections()]
    assert {c.laddr.ip for c in connections if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert not hasattr(cluster.scheduler.http_application, "bokeh")
    assert not cluster.scheduler.http_application.applications


def test_without_an_address_a_local_cluster_starts_and_ends(rank):
    write_files("ids")
    flags, before = "--edges links.parquet --alpha 0.2", set(psutil.Process().children())
    assert distance(rank(f"{flags} --engine dask"), rank(flags)) < 1e-9
    left = set(psutil.Process().children()) - before
    assert all("resource_tracker" in " ".join(process.cmdline()) for process in left)


@pytest.mark.parametrize(
    ("columns", "flags", "cause"),
    [
        ({"source": [0, 1], "target": [1, None]}, "", "no target"),
        ({"source": ["a", " "], "target": ["b", "a"]}, "", "empty"),
        ({"a": [0], "b": [1], "c": [2]}, "", "source and target"),
        ({"source": [0], "target": [1]}, "--method hits", "dask runs PageRank"),
        ({"source": [0], "target": [1]}, "--engine local", "belongs to engine dask"),
    ],
)
def test_bad_input_is_refused_in_one_line(rank, dask, columns, flags, cause):
    pq.write_table(pa.table(columns), "links.parquet")
    assert cause in rank(f"--edges links.parquet {dask} {flags}", status=2)


def test_a_scheduler_that_does_not_answer_is_named(rank, monkeypatch):
    monkeypatch.setattr("frontrank.ranker.distributed.cluster.SECONDS_TO_CONNECT", 0.3)
    write_files("ids")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        flags = f"--edges links.parquet --engine dask --scheduler {address}"
        assert f"no Dask scheduler answers at {address}" in rank(flags, status=2)


class Killer(SchedulerPlugin):
    """Sends SIGKILL to the worker that finishes the twentieth product."""

    def __init__(self, cluster):
        self.cluster, self.products, self.victim = cluster, 0, None

    def transition(self, key, start, finish, *_, worker=None, **__):
        if key.startswith("multiply") and finish == "memory":
            self.products += 1
            if self.products == 20:
                nannies = self.cluster.workers.values()
                self.victim = psutil.Process(
                    next(n.pid for n in nannies if n.worker_address == worker)
                )
                self.victim.kill()


@pytest.mark.parametrize("source", ["parquet", "memory"])
def test_a_worker_killed_in_mid_run_changes_nothing(cluster, rank, dask, source):
    killer = Killer(cluster)
    cluster.wait_for_workers(2)
    cluster.scheduler.add_plugin(killer, name=source)
    if source == "parquet":
        write_files("urls")
        flags = "--edges links.parquet --statuses statuses.csv"
        assert distance(rank(f"{flags} {dask}"), rank(flags)) < 1e-9
    else:
        options = {"teleport": teleport_vector(GRAPH, "crawled"), "tolerance": 4e-10}
        with connect(cluster.scheduler_address) as client:
            scores = pagerank(upload(client, GRAPH), **options).scores
        assert np.abs(scores - pagerank(GRAPH, **options).scores).sum() < 1e-9
    assert not killer.victim.is_running()
    assert killer.products > 40
    cluster.wait_for_workers(2)
