"""From a labelled graph and a recipe to scores, for the daemon, `rank` and `frontrank.rank`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from frontrank.api import Ranking
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Ids, Integers, link_keys
from frontrank.ranker.methods.assembly import Problem, prepare, solve
from frontrank.ranker.methods.link_values import content_values
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.methods.similarity import measured_damping
from frontrank.ranker.methods.usage import usage_weights
from frontrank.ranker.rankings.labelled import (
    NO_HOST,
    LabelledGraph,
    domains_of,
    numbered,
    place_of,
)

_NO_NODE = -1


@dataclass(frozen=True, eq=False)
class RankedGraph:
    web: LabelledGraph
    recipe: Recipe  # With any weights that were measured.
    problem: Problem
    ranking: Ranking
    unpenalised: Ranking
    """The same as `ranking`, unless it was asked for and the penalty can change a score."""

    def names(self) -> Sequence[str]:
        """Return what the ranked nodes are called: URLs, hosts, directories or domains."""
        web, groups = self.web, self.problem.groups
        if groups is None:
            return web.labels()
        if self.recipe.level == "host":
            return web.host_names
        if self.recipe.level == "domain":
            return numbered(domains_of(web.host_names))[1]
        labels = web.labels()
        members = np.zeros(self.problem.graph.size, dtype=np.int64)
        members[groups] = np.arange(web.graph.size)
        return [place_of(labels[member])[1] for member in members.tolist()]


def rank_graph(
    web: LabelledGraph,
    recipe: Recipe,
    seeds: Floats | None,
    *,
    progress: Callable[[int, int], None] | None = None,
    also_unpenalised: bool = False,
) -> RankedGraph:
    """Gather what the recipe needs to know beyond the links, and rank."""
    if recipe.damping == "measured" and recipe.uses("damping"):
        if web.texts is None:
            raise RankError("measured damping needs the pages' texts. Rank a crawl, or use linear")
        recipe = recipe.but(weights=measured_damping(web.graph, web.texts).tolist())
    values = None
    if recipe.links == "usage":
        values, entries = _weights_by_use(web)
        if recipe.teleport == "crawled" and recipe.uses("teleport") and entries.any():
            recipe, seeds = recipe.but(teleport="seeds"), entries
    web = _with_hosts(web, recipe)
    if recipe.links == "content" and recipe.uses("links") and len(web.graph.indices):
        values = values_by_place(web)
    groups = _groups(web, recipe.level)
    problem = prepare(web.graph, recipe, web.present, seeds, groups, values, progress)
    # The other two penalties change the walk also where no link is dead.
    is_changed = web.graph.penalty.any() or recipe.penalty in ("self-loop", "bhits")
    with _on_engine(replace(problem, links=web.links), recipe) as placed:
        plain = ranking = solve(placed, recipe)  # First, as a penalty takes the most memory.
        if also_unpenalised and recipe.penalised and is_changed:
            plain = solve(placed, recipe.but(penalty="none"))
    return RankedGraph(web, recipe, problem, ranking, plain)


@contextmanager
def _on_engine(problem: Problem, recipe: Recipe) -> Iterator[Problem]:
    """Yield the problem, with its links on Dask's workers if the recipe asks for that."""
    if not recipe.distributed or problem.links is not None or not len(problem.graph.indices):
        yield problem
        return
    from frontrank.ranker.distributed.cluster import connect
    from frontrank.ranker.distributed.links import upload

    with connect(recipe.scheduler) as client:
        links = upload(client, problem.graph, problem.values, problem.min_total)
        yield replace(problem, links=links)


def _with_hosts(web: LabelledGraph, recipe: Recipe) -> LabelledGraph:
    """Return the graph with one number for each host. A crawl numbers http and https apart."""
    for option, value in [("level", recipe.level), ("links", recipe.links)]:
        needs_hosts = value in {"host", "dir", "domain", "cross-host", "host-rank"}
        if needs_hosts and list(web.host_names) == [NO_HOST]:
            raise RankError(f"{option} {value} needs hosts, but no node is a URL. Leave it out")
    hosts, names = numbered(web.host_names)
    if len(names) == len(hosts):
        return web
    return replace(web, graph=replace(web.graph, hosts=hosts[web.graph.hosts]), host_names=names)


def _groups(web: LabelledGraph, level: str) -> Ids | None:
    """Return the group of each node, or None if pages are ranked."""
    if level == "domain":
        return numbered(domains_of(web.host_names))[0][web.graph.hosts]
    return {"page": None, "host": web.graph.hosts, "dir": web.graph.directories}[level]


def values_by_place(web: LabelledGraph) -> Floats:
    """Return each link's value under `content`."""
    graph = web.graph
    if web.content_links is None:
        return content_values(graph)
    pages, sources, targets = web.content_links()
    known = np.zeros(graph.size, np.bool_)
    known[pages[pages < graph.size]] = True
    links = graph.find_links(link_keys(sources, _nodes_of(web, targets)))
    in_content = np.zeros(len(graph.indices), np.bool_)
    in_content[links[links >= 0]] = True
    return content_values(graph, (known & web.counted, in_content))


def _weights_by_use(web: LabelledGraph) -> tuple[Floats, Floats]:
    """Return each link's value under `usage`, and the weight of each node as a place to jump to."""
    if web.usage is None:
        raise RankError("links usage needs access logs. Rank a crawl that has a [[usage]] table")
    source_ids, target_ids, visits = web.usage()
    sources, targets = _nodes_of(web, source_ids), _nodes_of(web, target_ids)
    kept = targets != _NO_NODE
    content = values_by_place(web)
    return usage_weights(web.graph, content, sources[kept], targets[kept], visits[kept])


def _nodes_of(web: LabelledGraph, ids: Ids) -> Integers:
    """Resolve redirects and duplicates. An id that is negative, dropped or too new is no node."""
    assert web.alias is not None
    nodes = np.append(web.alias, _NO_NODE)
    return nodes[np.minimum(ids, len(web.alias))]
