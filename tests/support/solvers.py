"""Graphs and methods for testing the solvers, and a way to choose between their two paths."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from frontrank.ranker.graph.compact import Graph
from frontrank.ranker.solvers.kernels import loader

PENALTIES = [
    *({"penalty": penalty} for penalty in ("none", "push-back", "jump", "bhits")),
    *({"penalty": "self-loop", "loop": loop} for loop in ("teleport", "lazy", "links")),
]

on_both_paths = pytest.mark.parametrize("path", ["scipy", "kernels"])


def solving_with(path):
    if path == "kernels":
        loader.load()
    return mock.patch.object(loader, "ready", lambda *_, **__: path == "kernels")


def graph_from(sources, targets, size, *, keep_self_links=False, **columns):
    """`columns` are the graph's other fields, such as `hosts`."""
    graph = Graph.from_edges(sources, targets, size, keep_self_links=keep_self_links)
    for name, column in columns.items():
        kind = bool if name in ("penalty", "roots") else np.int32
        graph = replace(graph, **{name: np.array(column, kind)})
    return graph


def clustered_graph(size, seed=0):
    """Hosts of 50 pages that link mostly among themselves, and otherwise to later hosts."""
    draw = np.random.default_rng(seed)
    frontier = draw.random(size) < 0.25
    sources = draw.choice(np.flatnonzero(~frontier), 5 * size)
    nearby = np.minimum(sources // 50 * 50 + draw.integers(50, size=len(sources)), size - 1)
    targets = np.where(draw.random(len(sources)) < 0.95, nearby, draw.integers(sources, size))
    dead = frontier & (draw.random(size) < 0.25)
    return graph_from(sources, targets, size, penalty=dead, hosts=np.arange(size) // 50)
