"""HostRank and DirRank (Eiron, McCurley and Tomlin 2004, sections 7 and 8): merging nodes."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from frontrank.ranker.graph.compact import Floats, Graph, Ids, Mask, ratio
from frontrank.ranker.methods.assembly import Problem


def merge(problem: Problem, groups: Ids) -> Problem:
    """Make one node of each group, and drop the links inside a group.

    A link between groups weighs the sum of the page links' values, or with the group weight
    `targets` the number of distinct URLs linked to. A group of nothing but penalty pages is a
    penalty page. A group's b/d counts the links inside it too.
    """
    graph, present, seeds = problem.graph, problem.present, problem.seeds
    count = int(groups.max(initial=-1)) + 1
    to_urls = links_by_group(graph, groups, problem.values)
    if problem.recipe.group_weight == "targets":
        to_urls.data[:] = 1
    totals = np.asarray(to_urls @ np.ones(graph.size))
    dead = np.asarray(to_urls @ graph.penalty.astype(np.float64))

    between = csr_array((to_urls.data, groups[to_urls.indices], to_urls.indptr), (count, count))
    between.data[between.indices == np.repeat(np.arange(count), np.diff(between.indptr))] = 0
    between.eliminate_zeros()
    between.sum_duplicates()

    def any_member(mask: Mask) -> Mask:
        return np.bincount(groups[mask & present], minlength=count) > 0

    hosts = np.zeros(count, dtype=np.int32)
    hosts[groups[present]] = graph.hosts[present]
    merged = Graph(
        between.indptr.astype(np.int64),
        between.indices.astype(np.int32, copy=False),
        penalty=~any_member(~graph.penalty),
        hosts=hosts,
        roots=any_member(graph.roots),
    )
    if seeds is not None:
        seeds = np.bincount(groups, seeds).astype(np.float64)
    weights, dead_share = between.data.astype(np.float64), ratio(dead, totals)
    return Problem(problem.recipe, merged, any_member(present), weights, dead_share, seeds)


def links_by_group(graph: Graph, groups: Ids, values: Floats | None = None) -> "csr_array[Any]":
    """Return a row for each group and a column for each node: the value of its links there."""
    links = graph.matrix(np.ones(len(graph.indices), np.int32) if values is None else values)
    pages = np.flatnonzero(graph.crawled).astype(np.int32)
    members = csr_array(
        (np.ones(len(pages), dtype=links.dtype), (groups[pages], pages)),
        shape=(int(groups.max(initial=-1)) + 1, graph.size),
    )
    counts: csr_array[Any] = members @ links
    return counts


def spread(group_scores: Floats, groups: Ids, shares: Floats, present: Mask) -> Floats:
    """Divide each group's score among its nodes by `shares`, or equally where all are 0."""
    count = len(group_scores)
    shares = np.where(np.bincount(groups, shares, count)[groups] > 0, shares, present)
    return shares * ratio(group_scores, np.bincount(groups, shares, count))[groups]
