"""Structures that inflate rank, planted in a real graph: a link farm and a message archive."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.experiments.subjects import Subject, groups_of, posed, print_table, scores
from frontrank.ranker.graph.compact import Graph, Integers
from frontrank.ranker.methods.assembly import solve, teleport_vector
from frontrank.ranker.methods.comparison import places, shift
from frontrank.ranker.solvers.pagerank import pagerank

ALPHA = 0.85
SUPPORTERS, ACCESSIBLE, TRUSTED = 1000, 3, 100
# The size and the outside links of Wang's MCHIP archive.
INDEXES, MESSAGES, INBOUND, OUTBOUND = 4, 958, 2, 45


def link_farm(subject: Subject) -> None:
    """MMDS 5.4.1: a target that links to its supporters, each of which links only back."""
    graph, target = subject.graph, subject.graph.size
    trusted = np.zeros(target + 1 + SUPPORTERS)
    trusted[np.argsort(-scores(graph))[:TRUSTED]] = 1
    reached = scores(graph, trusted[:target], teleport="seeds") > 1e-3 / target
    accessible = _draw(np.flatnonzero(graph.crawled & reached), ACCESSIBLE)
    inbound = _all_pairs(accessible, [target])
    supporters = np.arange(target + 1, len(trusted))
    farm = [inbound, _all_pairs([target], supporters), _all_pairs(supporters, [target])]

    together, apart = np.zeros(1 + SUPPORTERS, dtype=int), np.arange(1 + SUPPORTERS)
    new_host = graph.hosts.max() + 1
    alone = _planted(graph, [inbound], new_host + together, together)
    layouts = {
        "one directory": _planted(graph, farm, new_host + together, together),
        "a directory each": _planted(graph, farm, new_host + together, apart),
        "a host each": _planted(graph, farm, new_host + apart, apart),
    }

    def score(planted: Graph, level: str, teleport: str) -> float:
        groups = groups_of(planted, level)
        found = scores(planted, trusted, level=level, teleport=teleport, tolerance=1e-12)
        return float(found[target if groups is None else groups[target]])

    rows = []
    for name, *method in [
        ("PageRank", "page", "crawled"),
        ("DirRank", "dir", "crawled"),
        ("HostRank", "host", "crawled"),
        ("TrustRank", "page", "seeds"),
    ]:
        before = score(alone, *method)
        rows.append([name, *(f"{score(one, *method) / before:,.1f}" for one in layouts.values())])
    print_table("Link farm: the target's score over its score without it", ["", *layouts], rows)
    _check_formula(layouts["one directory"], target, accessible)


def _check_formula(graph: Graph, target: int, accessible: Integers) -> None:
    """MMDS's y = x/(1 − α²) + α/(1 + α)·m/n takes a page's teleport share to be (1 − α)/n."""
    found = pagerank(graph, teleport=teleport_vector(graph, "crawled"), tolerance=1e-12)
    outside = ALPHA * (found.scores[accessible] / graph.degrees[accessible]).sum()
    jumps = 1 - ALPHA * found.scores[graph.crawled].sum()
    printed, actual = (
        (outside + ALPHA * SUPPORTERS * share) / (1 - ALPHA**2) / found.scores[target]
        for share in ((1 - ALPHA) / graph.size, jumps / graph.crawled.sum())
    )
    print(f"\nMMDS's formula gives {printed:.3f} of the target's PageRank,", end=" ")
    print(f"and {actual:.3f} with the teleport share that a page really gets.")


def message_archive(subject: Subject) -> None:
    """Wang, section 4: how far each link evaluation moves an archive down the ranking."""
    graph = subject.graph
    archive = graph.size + np.arange(INDEXES + MESSAGES)
    indexes, messages = archive[:INDEXES], archive[INDEXES:]
    host = np.bincount(graph.hosts[graph.crawled]).argmax()
    neighbours = np.flatnonzero(graph.crawled & (graph.hosts == host))
    links = [
        _all_pairs(indexes, archive),
        _all_pairs(messages, indexes),
        np.stack([messages[:-1], messages[1:]]),
        np.stack([messages[1:], messages[:-1]]),
        _all_pairs(_draw(neighbours, INBOUND), indexes[:1]),
        np.stack([_draw(messages, OUTBOUND), _draw(np.flatnonzero(graph.crawled), OUTBOUND)]),
    ]
    graph = _planted(graph, links, np.full(len(archive), host), np.zeros(len(archive), dtype=int))

    methods: dict[str, dict[str, Any]] = {
        "PageRank": {},
        "adaptive jump": {"adaptive_jump": True},
        "stable HITS": {"method": "stable-hits"},
        "SALSA": {"method": "salsa"},
    }
    problem = posed(graph)
    plain = {name: places(solve(problem.but(**how)).scores) for name, how in methods.items()}
    plain["adaptive jump"] = plain["PageRank"]
    rows = [["plain: mean, best place"]]
    rows[0] += [f"{at[archive].mean():,.0f}, {at[archive].min():,.0f}" for at in plain.values()]
    for kind in ("cross-host", "host-rank", "back-distance", "content"):
        problem = posed(graph, links=kind)
        moves = [
            shift(plain[name], places(solve(problem.but(**how)).scores), archive)
            for name, how in methods.items()
        ]
        rows.append([kind, *(f"{adiff:+,.0f}, {hdiff:+,.0f}" for adiff, hdiff in moves)])
    print_table("Message archive: ADiff, HDiff (above 0, it falls)", ["", *methods], rows)


def _draw(nodes: Integers, count: int) -> Integers:
    return np.random.default_rng(0).choice(nodes, count, replace=count > len(nodes))


def _all_pairs(sources: ArrayLike, targets: ArrayLike) -> Integers:
    return np.stack(np.meshgrid(sources, targets)).reshape(2, -1)


def _planted(graph: Graph, links: list[Integers], hosts: Integers, directories: Integers) -> Graph:
    """The graph with more nodes, on these hosts and in new directories, and with more links."""
    assert graph.directories is not None
    sources, targets = np.hstack([np.stack([graph.sources(), graph.indices]), *links])
    directories = graph.directories.max() + 1 + directories
    return replace(
        Graph.from_edges(sources, targets, graph.size + len(hosts)),
        penalty=np.pad(graph.penalty, (0, len(hosts))),
        hosts=np.append(graph.hosts, hosts).astype(np.int32),
        directories=np.append(graph.directories, directories).astype(np.int32),
    )
