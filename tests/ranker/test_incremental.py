from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.live import LiveGraph
from frontrank.ranker.solvers.incremental import IncrementalRank
from tests.support.dense import adjacency, dense_pagerank
from tests.support.solvers import on_both_paths, solving_with


def following(live, teleport="balanced", jump=True):
    return IncrementalRank(live, 0.85, teleport, jump=jump)


class Web:
    """A live graph, beside a plain record of all that it was told."""

    def __init__(self, size, keep_self_links=False):
        self.live = LiveGraph(keep_self_links=keep_self_links)
        self.keep_self_links = keep_self_links
        self.links, self.alias, self.dead, self.hosts, self.roots = [], [], [], [], []
        self.add(range(size))

    def add(self, hosts):
        for host in hosts:
            node = len(self.links)
            self.links.append([])
            self.alias.append(node)
            self.dead.append(False)
            self.hosts.append(host % 3)
            self.roots.append(node % 4 == 1)
            self.live.add_nodes(self.hosts[-1:], self.roots[-1:])

    def ids(self, numbers):
        return [number % len(self.links) for number in numbers]

    def link(self, batch):
        pages = self.ids(page for page, _ in batch)
        rows = [self.ids(targets) for _, targets in batch]
        for page, row in zip(pages, rows, strict=True):
            self.links[page] = row
        self.live.set_links(pages, [len(row) for row in rows], [t for row in rows for t in row])

    def mark(self, change, node, other):
        node, other = self.ids([node, other])
        self.dead[node] = {"die": True, "mend": False}.get(change, self.dead[node])
        self.alias[node] = {"fold": other, "unfold": node, "drop": -1}.get(change, self.alias[node])
        self.live.set_status([node], [self.alias[node]], [self.dead[node]])

    def end_of(self, node):
        seen = set()
        while node != -1 and node not in seen:
            seen.add(node)
            node = self.alias[node]
        return node

    def matrix(self):
        matrix = np.zeros((len(self.links),) * 2)
        for page, targets in enumerate(self.links):
            for end in map(self.end_of, targets):
                if self.end_of(page) == page and end != -1:
                    matrix[page, end] = self.keep_self_links or end != page
        return matrix

    def scores(self, teleport, penalty, entry_points):
        matrix, nodes = self.matrix(), np.arange(len(self.links))
        crawled = matrix.any(axis=1)
        entries = np.isin(nodes, [self.end_of(node) for node in entry_points])
        chosen = {"roots": crawled & self.roots, "seeds": entries}.get(teleport, crawled)
        present = nodes == [self.end_of(node) for node in nodes]
        for landing in (chosen | (entries & ~crawled), crawled, present):
            if landing.any():
                v = landing.astype(float)
                if teleport == "balanced":
                    v /= np.maximum(np.bincount(self.hosts, v), 1)[self.hosts]
                return dense_pagerank(matrix, np.array(self.dead), v, penalty=penalty)
        return np.zeros(len(nodes))


numbers = st.integers(0, 30)
rows = st.lists(st.tuples(numbers, st.lists(numbers, max_size=7)), max_size=5)
marks = st.sampled_from(["die", "mend", "fold", "fold", "unfold", "drop"])
changes = st.one_of(
    st.tuples(st.just(Web.add), st.lists(numbers, max_size=3)),
    st.tuples(st.just(Web.link), rows),
    st.tuples(st.just(Web.mark), marks, numbers, numbers),
    st.tuples(st.just(Web.mark), marks, numbers, numbers),
)
rounds = st.tuples(
    st.lists(changes, min_size=1, max_size=8),
    st.lists(numbers, max_size=3),
    st.sampled_from([1e-2, 1e-10]),
    st.integers(0, 1),
)
methods = st.tuples(
    st.sampled_from(["balanced", "crawled", "roots", "seeds"]), st.sampled_from(["jump", "none"])
)


@on_both_paths
@settings(derandomize=True, deadline=None, database=None, max_examples=120)
@given(rows, st.lists(rounds, min_size=2, max_size=8), st.tuples(methods, methods), st.booleans())
def test_two_followers_agree_with_a_dense_solver_after_any_changes(
    path, first_rows, history, chosen, keep_self_links
):
    web = Web(6, keep_self_links)
    followers = [following(web.live, teleport=t, jump=p == "jump") for t, p in chosen]
    # Tiny runs, so that small graphs are cut up like large ones.
    with (
        solving_with(path),
        mock.patch("frontrank.ranker.graph.compact.LINKS_PER_RUN", 7),
    ):
        web.link(first_rows)
        for steps, entry_points, tolerance, turn in history:
            for change, *arguments in steps:
                change(web, *arguments)
            update = followers[turn].update(web.ids(entry_points), tolerance)
            error = np.abs(update.scores - web.scores(*chosen[turn], web.ids(entry_points))).sum()
            assert error <= update.error_bound + 1e-12
            assert update.error_bound <= tolerance
            assert not update.scores[~web.live.canonical].any()
            assert np.array_equal(adjacency(web.live.snapshot()), web.matrix())
            assert list(web.live.resolved) == [web.end_of(node) for node in range(web.live.size)]


def random_rows(draw, pages, size):
    return [(page, draw.integers(size, size=6)) for page in pages]


def test_a_solver_carries_on_when_the_kernels_take_over():
    draw, web = np.random.default_rng(1), Web(80)
    rank = following(web.live, teleport="crawled")
    for turn, path in enumerate(["scipy", "scipy", "kernels", "kernels"]):
        web.link(random_rows(draw, range(10 * turn, 10 * turn + 20), 80))
        web.mark("die", 70 + turn, 0)
        with solving_with(path):
            scores = rank.update([], 1e-10).scores
        assert scores == pytest.approx(web.scores("crawled", "jump", []), abs=1e-10)


@on_both_paths
def test_pages_lose_all_their_rank_when_the_only_seed_loses_its_links(path):
    draw, web = np.random.default_rng(1), Web(80)
    web.link(random_rows(draw, range(80), 80))
    rank = following(web.live, teleport="seeds")
    with solving_with(path):
        rank.update([0])
        web.link([(0, [])])
        assert rank.update([0]).scores == pytest.approx(np.eye(80)[0], abs=1e-6)


@on_both_paths
def test_hosts_stay_balanced_as_they_grow(path):
    draw, web = np.random.default_rng(2), Web(300)
    rank = following(web.live, jump=False)
    with solving_with(path):
        for page in draw.permutation(300)[:250]:
            web.link(random_rows(draw, [page], 300))
            scores = rank.update([], 1e-9).scores
    assert scores == pytest.approx(web.scores("balanced", "none", []), abs=1e-9)


@pytest.mark.parametrize(("teleport", "ratios"), [("balanced", [2 / 3, 2]), ("crawled", [1, 1])])
def test_host_share_is_what_one_more_page_would_get(teleport, ratios):
    live = LiveGraph()
    live.add_nodes([0, 0, 1], [False] * 3)
    live.set_links([0, 1], [1, 1], [2, 2])
    update = following(live, teleport=teleport).update()
    # Nothing links to page 0, so its score is its teleport share.
    assert update.host_share / update.scores[0] == pytest.approx(ratios)


def test_memory_stays_bounded_when_pages_change_for_ever():
    draw, live = np.random.default_rng(3), LiveGraph()
    live.add_nodes(np.zeros(500, dtype=int), np.zeros(500))
    for _ in range(100):
        live.set_links(np.arange(200), np.full(200, 20), draw.integers(500, size=4000))
    assert len(live.links.targets) <= 3 * 4000


def test_a_snapshot_is_left_alone_by_later_changes():
    web = Web(4)
    web.link([(0, [1, 2])])
    before, expected = web.live.snapshot(), web.matrix()
    web.mark("die", 1, 0)
    web.mark("fold", 2, 3)
    web.add([0])
    web.live.refresh()
    assert np.array_equal(adjacency(before), expected)
    assert not before.penalty.any()
    assert len(before.hosts) == 4


def test_an_empty_graph_has_no_scores():
    assert len(following(LiveGraph()).update().scores) == 0


@pytest.mark.parametrize(
    "misuse",
    [
        lambda live: live.set_links([0], [1], [9]),
        lambda live: live.set_status([0], [9], [False]),
        lambda live: following(live).update([9]),
    ],
)
def test_unknown_nodes_never_reach_the_kernels(misuse):
    with pytest.raises(RankError):
        misuse(Web(3).live)
