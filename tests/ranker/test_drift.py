"""The bound on how far the ranks have moved, against the ranks solved afresh."""

import numpy as np
import pytest

from frontrank.ranker.graph.live import LiveGraph
from frontrank.ranker.methods.assembly import Problem, solve
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.solvers.drift import Drift


def solved(live, recipe):
    return solve(Problem(recipe, live.snapshot(), live.canonical))


def watch(live, recipe):
    ranking = solved(live, recipe)
    drift = Drift(live, recipe, ranking.scores, ranking.error_bound or 0)
    return ranking.scores, drift


def grow(live, count):
    live.add_nodes(np.zeros(count, np.int32), np.zeros(count, bool))


def link(live, page, targets):
    live.set_links([page], [len(targets)], np.array(targets, np.int32))


def site(rng, size, most_links=6):
    live = LiveGraph()
    grow(live, size)
    for page in range(size * 3 // 4):
        link(live, page, rng.integers(0, size, rng.integers(1, most_links)))
    dead = np.arange(size * 7 // 8, size)
    live.set_status(dead, dead, np.ones(len(dead), bool))
    return live


def change(live, rng):
    node, other = rng.integers(0, live.size, 2).tolist()
    match rng.integers(6):
        case 0:
            link(live, node, rng.integers(0, live.size, rng.integers(0, 5)))
        case 1:
            grow(live, 1)
            link(live, node, [other, live.size - 1])
        case 2:
            link(live, node, [])
            live.set_status([node], [node], [True])
        case 3:
            live.set_status([node], [other], [False])
        case 4:
            live.set_status([node], [-1], [False])
        case 5:
            live.set_status([node], [node], [False])


def described(live):
    graph = live.snapshot()
    links = np.split(graph.indices, graph.indptr[1:-1])
    return list(zip(map(set, links), live.resolved.tolist(), live.penalty.tolist(), strict=True))


@pytest.mark.parametrize("penalty", ["push-back", "jump", "none"])
@pytest.mark.parametrize("alpha", [0.2, 0.85])
def test_the_ranks_never_move_further_than_the_bound(penalty, alpha):
    recipe, closest = Recipe(penalty=penalty, alpha=alpha), 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        live = site(rng, int(rng.choice([8, 30, 120])))
        (earlier, drift), before = watch(live, recipe), described(live)
        for _ in range(4):
            change(live, rng)
            nodes, bound = drift.measure(1000)
            now = solved(live, recipe).scores
            distance = np.abs(now - np.pad(earlier, (0, len(now) - len(earlier)))).sum()
            assert distance <= bound + 1e-8, seed
            closest = max(closest, distance / (bound + 1e-8))
            changed = [
                n
                for n, it in enumerate(described(live))
                if (it != before[n] if n < len(before) else it[0])
            ]
            assert nodes.tolist() == changed
    assert closest > (1 - alpha) / 4  # Or the bound would be too loose to be of use.


def test_a_change_that_is_undone_leaves_no_drift():
    live = site(np.random.default_rng(0), 50)
    link(live, 3, [1, 2])
    _, drift = watch(live, Recipe())
    link(live, 3, [1, 49])
    assert drift.measure(1000)[1] > 1e-3
    link(live, 3, [2, 1])
    nodes, bound = drift.measure(1000)
    assert (nodes.tolist(), bound <= 1e-8) == ([], True)


def test_other_methods_have_their_changes_listed_but_no_bound():
    live = site(np.random.default_rng(0), 50)
    _, drift = watch(live, Recipe(method="salsa"))
    link(live, 3, [1, 49])
    nodes, bound = drift.measure(1000)
    assert (nodes.tolist(), bound) == ([3], None)


def test_too_many_changes_are_not_listed():
    live = site(np.random.default_rng(0), 50)
    _, drift = watch(live, Recipe())
    for page in range(4):
        assert drift.measure(3)
        link(live, page, [10, 11, 12, 13, 14, 15, 16])
    assert drift.measure(3) is None
