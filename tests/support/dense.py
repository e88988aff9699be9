"""A slow, obvious PageRank on dense matrices, written straight from the formulas."""

import numpy as np


def adjacency(graph, values=None):
    matrix = np.zeros((graph.size, graph.size))
    matrix[graph.sources(), graph.indices] = 1 if values is None else values
    return matrix


def dense_pagerank(links, dead, v, *, alpha=0.85, penalty="none", loop="teleport", gamma=0.1):
    """Scores for `links[i, j]`, the value of the link from i to j. `dead` marks penalty pages."""
    n = len(v)
    linked = links > 0
    crawled = linked.any(axis=1)
    p = (links / np.where(crawled, links.sum(axis=1), 1)[:, None]).T
    beta = (linked & dead).sum(axis=1) / np.maximum(linked.sum(axis=1), 1)
    good = (1 - beta) * crawled
    follow, stay, after = alpha * np.ones(n), np.zeros(n), np.eye(n)
    if penalty == "jump" and (v * (1 - beta)).any():
        v = v * (1 - beta)
    if penalty == "self-loop":
        stay = alpha * good / (1 + good) if loop == "links" else gamma * good
        follow *= {"teleport": 1, "lazy": 1 - stay, "links": 1 / (1 + good)}[loop]
    step = p * follow + np.diag(stay)
    for j in np.flatnonzero(linked.any(axis=0)):
        if penalty == "push-back":
            after[j, j] -= beta[j]
            after[:, j] += beta[j] * p[j] / p[j].sum()
        if penalty == "bhits" and not crawled[j] and not dead[j]:
            step += np.outer(linked[:, j] / linked[:, j].sum(), p[j] * follow)
    scores = np.linalg.solve(np.eye(n) - after @ step, after @ v)
    return scores / scores.sum()
