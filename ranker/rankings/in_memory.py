"""The work behind `frontrank.rank`: checking and numbering a graph held in Python objects."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.sparse import csr_array, issparse

from frontrank.api import Ranks
from frontrank.common.errors import ConfigError, UsageError
from frontrank.config.complaints import complaint
from frontrank.config.ranking import RankSettings
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, node_ids
from frontrank.ranker.methods.assembly import is_weighting, solve
from frontrank.ranker.methods.recipe import recipe_of
from frontrank.ranker.rankings.labelled import NO_HOST, LabelledGraph, with_places
from frontrank.ranker.rankings.scores import problem_of
from frontrank.ranker.rankings.seeds import seed_weights

Numbers = dict[Hashable, int]


def rank_in_memory(
    graph: Any,
    nodes: Iterable[Hashable] | None,
    statuses: Mapping[Any, int],
    seeds: Iterable[Hashable] | None,
    options: Mapping[str, Any],
) -> Ranks:
    options = {name: value for name, value in options.items() if value is not None}
    try:
        settings = RankSettings(**options)
        recipe = recipe_of(settings, [*options, *([] if seeds is None else ["seeds"])])
        read = _from_matrix if issparse(graph) else _from_pairs
        names, links = read(graph, nodes, settings.keep_self_links)
        # These two can take longer than the ranking, so they are made only when needed.
        numbers = cache(lambda: _numbered(names))
        labels = cache(lambda: [str(node) for node in names])
        if statuses:
            links.penalty[_penalty_pages(numbers(), statuses, settings.penalty_statuses)] = True
        is_plain = recipe.level == "page" and recipe.links == "plain"
        if recipe.teleport in ("balanced", "roots") or not is_plain:  # Then hosts matter.
            web = with_places(links, labels())
        else:
            web = LabelledGraph(links, labels, [NO_HOST])
        weights = seed_weights(web, settings) if settings.seeds_file else np.zeros(links.size)
        if recipe.uses("seeds") and (seeds is not None or not settings.seeds_file):
            weights += _seed_weights(numbers(), () if seeds is None else seeds)
        ranking = solve(problem_of(web, recipe, weights))
    except ValidationError as error:
        raise RankError(complaint(error, RankSettings, {}, "rank()")) from None
    except (ConfigError, UsageError) as error:
        raise RankError(str(error)) from None
    ranked_nodes = names if recipe.level == "page" else list(web.names(recipe.level))
    return Ranks(**vars(ranking), nodes=ranked_nodes)


def _from_matrix(
    matrix: Any, nodes: Iterable[Hashable] | None, keep_self_links: bool
) -> tuple[list[Hashable], Graph]:
    size = matrix.shape[0]
    if matrix.shape != (size, size):
        raise RankError(f"the matrix has the shape {matrix.shape}. Give a square one")
    names: list[Hashable] = list(range(size) if nodes is None else nodes)
    if nodes is not None and len(set(names)) < len(names):
        _numbered(names)  # It names the node that comes twice.
    if len(names) != size:
        raise RankError(f"there are {len(names)} nodes for {size} rows. Give one for each row")
    rows = csr_array(matrix)
    if not (rows.has_canonical_format and rows.data.all()):
        return names, Graph.from_edges(*rows.nonzero(), size, keep_self_links=keep_self_links)
    # Nearly every matrix is sorted already, and sorting it takes longer than ranking it.
    graph = Graph.from_rows(rows.indptr.astype(np.int64), node_ids(rows.indices, size))
    if keep_self_links or not rows.diagonal().any():
        return names, graph
    return names, graph.with_links(graph.sources() != graph.indices)


def _from_pairs(
    pairs: Any, nodes: Iterable[Hashable] | None, keep_self_links: bool
) -> tuple[list[Hashable], Graph]:
    numbers = _numbered(() if nodes is None else nodes)
    pairs = pairs.tolist() if isinstance(pairs, np.ndarray) else pairs
    if isinstance(pairs, str | bytes) or not isinstance(pairs, Iterable):
        raise RankError("the graph must be (source, target) pairs or a SciPy sparse matrix")
    ends = []
    for pair in pairs:
        try:
            source, target = [pair] if isinstance(pair, str | bytes) else pair  # "AB" is no pair.
            ends.append(numbers.setdefault(source, len(numbers)))
            ends.append(numbers.setdefault(target, len(numbers)))
        except (TypeError, ValueError):
            raise RankError(
                f"{pair!r:.80} is not a link. Give (source, target) pairs or a SciPy sparse matrix"
            ) from None
    ids = np.array(ends, dtype=np.int32)
    graph = Graph.from_edges(ids[0::2], ids[1::2], len(numbers), keep_self_links=keep_self_links)
    return list(numbers), graph


def _numbered(nodes: Iterable[Hashable]) -> Numbers:
    numbers: Numbers = {}
    for number, node in enumerate(nodes):
        if numbers.setdefault(node, number) != number:
            raise RankError(f"{node!r} is among the nodes twice. Name each one once")
    return numbers


def _penalty_pages(numbers: Numbers, statuses: Mapping[Any, int], codes: list[int]) -> list[int]:
    for node, status in statuses.items():
        if isinstance(status, str):
            raise RankError(f"the status of {node!r} is the text {status!r}. Give a number")
    return [numbers[node] for node, code in statuses.items() if code in codes and node in numbers]


def _seed_weights(numbers: Numbers, seeds: Iterable[Hashable]) -> Floats:
    given = dict.fromkeys([seeds] if isinstance(seeds, str) else seeds, 1.0)
    weights = np.zeros(len(numbers))
    for seed, weight in (seeds if isinstance(seeds, Mapping) else given).items():
        if seed not in numbers:
            raise RankError(f"the seed {seed!r} is not in the graph. Name one of its nodes")
        weights[numbers[seed]] = weight
    if not given or not is_weighting(weights):
        raise RankError("this method needs seeds, with no weight below 0 and at least one above")
    return weights
