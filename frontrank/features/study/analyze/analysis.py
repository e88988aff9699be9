"""From a graph to its analysis, which is the JSON document that `analyze` prints.

The text, the plots and the screen all read that document. Shares and ranks are fractions of 1.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.common.errors import JobError
from frontrank.config.ranking import DEFAULT, RankOptions, all_rankings, named
from frontrank.config.settings import Settings
from frontrank.features.study.sources import report_missed
from frontrank.ranker.daemon.replica import load_crawl
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Integers, Mask, offsets
from frontrank.ranker.methods.assembly import teleport_vector
from frontrank.ranker.methods.structure import Structure, link_farms
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import publishable
from frontrank.ranker.rankings.seeds import seed_weights
from frontrank.ranker.solvers.pagerank import pagerank
from frontrank.storage.database import Database
from frontrank.storage.records import State

Figures = dict[str, Any]
_NO_LINKS = "no links"
_CRAWLED = (State.FETCHED, State.DEAD, State.FORBIDDEN, State.LOGIN)
_TOLERANCE = 1e-7
_CURVE_POINTS = 80
_MAX_STRETCHES = 40
_LEAST_STRETCH = 25  # Fetches. Any fewer give noise, not a rate.


class Survey(NamedTuple):
    """A graph, and how far its crawl has got."""

    web: LabelledGraph
    kinds: Mapping[str, Mask]  # The nodes of each state. _NO_LINKS stands for the fetched ones.
    crawled: Mask
    fetch_order: Integers


async def survey_crawl(db: Database, settings: Settings) -> Survey:
    web, replica = await load_crawl(db, settings.rank)
    kinds = {_NO_LINKS if s is State.FETCHED else s.value: replica.is_in(s) for s in State}
    sql = "SELECT id FROM urls WHERE id < ? AND first_visited_at > 0 ORDER BY first_visited_at, id"
    order = await db.column(sql, web.graph.size)
    return Survey(web, kinds, replica.is_in(*_CRAWLED), np.array(order, np.int64))


def survey_edges(web: LabelledGraph) -> Survey:
    """Survey an edge file, which does not say whether a URL without links was fetched, or when."""
    dead = web.graph.penalty
    kinds = {_NO_LINKS: ~dead, "dead": dead}
    return Survey(web, kinds, web.graph.crawled | dead, np.zeros(0, np.int64))


def analysis_of(
    survey: Survey,
    settings: Settings,
    ranking: str = DEFAULT,
    trusted: RankOptions | None = None,
    count: int | None = 10,
) -> Figures:
    """Analyse the nodes that count, which leaves out redirects and duplicates.

    The seeds of `trusted` are the pages to trust, and each list has up to `count` rows.
    """
    web, rankings = survey.web, all_rankings(settings.rank, settings.rankings)
    is_share = named(ranking, rankings).method != "spam-mass"
    if not len(web.graph.indices):
        raise JobError("there are no links to analyze yet. Crawl some pages first.")
    nodes = np.flatnonzero(web.counted)
    graph = _subgraph(web.graph, web.counted)
    plain = pagerank(graph, teleport=teleport_vector(graph, "crawled"), tolerance=_TOLERANCE)
    published = publishable(web, ranking, rankings) if is_share else None
    ranks = published.scores[nodes] if published else plain.scores
    labels, trust = web.labels(), _trust(web, trusted)[nodes]
    pages = _RankedPages(graph, ranks, [labels[node] for node in nodes.tolist()], count)
    structure = Structure(graph)
    frontier = {name: members[nodes] & ~graph.crawled for name, members in survey.kinds.items()}
    portions = [pages.portion(name, members) for name, members in frontier.items() if members.any()]
    return {
        "urls": graph.size,
        "pages_with_links": int(graph.crawled.sum()),
        "links": len(graph.indices),
        "ranking": ranking if is_share else "plain PageRank",
        "bow_tie": [pages.portion(name, part) for name, part in structure.bow_tie().items()],
        "dead_ends": pages.dead_ends(frontier[_NO_LINKS], structure),
        "spider_traps": pages.spider_traps(structure),
        "in_degree": pages.distribution(np.bincount(graph.indices, minlength=graph.size)),
        "out_degree": pages.distribution(graph.degrees, graph.crawled),
        "rank": pages.distribution(ranks),
        "concentration": _concentration(ranks),
        "hop_plot": _hop_plot(structure),
        "frontier": sorted(portions, key=lambda portion: -portion["urls"]),
        "virtual_share": (published and published.virtual_share) or plain.virtual_share or 0.0,
        "crawled_links": _crawled_links(graph, survey.crawled[nodes]),
        "penalty_rate": _penalty_rate(survey),
        "trusted_pages": int(np.count_nonzero(trust)),
        "link_farms": pages.link_farms(plain.scores, trust) if trust.any() else [],
    }


def _trust(web: LabelledGraph, trusted: RankOptions | None) -> Floats:
    """Return the pages asked for, or else the crawl's seeds, or else the hosts' front pages."""
    if trusted:
        return seed_weights(web, trusted, report_missed)
    with suppress(RankError):  # There are no seeds, or none that is still in the graph.
        return seed_weights(web, RankOptions())
    return (web.graph.roots & web.graph.crawled).astype(np.float64)


def _subgraph(graph: Graph, kept: Mask) -> Graph:
    """Return the graph without the other nodes, which have no links in or out."""
    new_ids = (np.cumsum(kept) - 1).astype(np.int32)
    starts, targets = offsets(graph.degrees[kept]), new_ids[graph.indices]
    return Graph(starts, targets, graph.penalty[kept], graph.hosts[kept], graph.roots[kept])


@dataclass(frozen=True, eq=False)
class _RankedPages:
    """Works out the figures that need ranks and labels."""

    graph: Graph
    ranks: Floats
    labels: list[str]
    count: int | None

    def page(self, node: int) -> Figures:
        return {"url": self.labels[node], "rank": float(self.ranks[node])}

    def portion(self, name: str, members: Mask) -> Figures:
        return {"name": name, "urls": int(members.sum()), "rank": float(self.ranks[members].sum())}

    def dead_ends(self, members: Mask, structure: Structure) -> Figures:
        nodes = np.flatnonzero(members)
        best = nodes[np.argsort(-self.ranks[nodes], kind="stable")[: self.count]]
        return {
            "urls": len(nodes),
            "rank": float(self.ranks[nodes].sum()),
            "blind_alleys": int(structure.blind_alleys().sum()),
            "top": list(map(self.page, best)),
        }

    def spider_traps(self, structure: Structure) -> Figures:
        traps: list[Figures] = []
        for nodes in structure.spider_traps():
            ranks = self.ranks[nodes]
            best = self.labels[nodes[ranks.argmax()]]
            traps.append({"url": best, "pages": len(nodes), "rank": float(ranks.sum())})
        return {
            "count": len(traps),
            "pages": sum(trap["pages"] for trap in traps),
            "rank": sum(trap["rank"] for trap in traps),
            "top": sorted(traps, key=lambda trap: -trap["rank"])[: self.count],
        }

    def distribution(self, values: NDArray[Any], of: Mask | None = None) -> Figures:
        sample = values if of is None else values[of]
        return {
            "median": float(np.median(sample)),
            "mean": float(sample.mean()),
            "p99": np.quantile(sample, 0.99, method="inverted_cdf").item(),
            "max": sample.max().item(),
            "max_url": self.labels[int(values.argmax())],
            "zeros": int((sample == 0).sum()),
            "tail": _tail(sample),
        }

    def link_farms(self, plain_ranks: Floats, trusted: Floats) -> list[Figures]:
        teleport = teleport_vector(self.graph, "seeds", trusted)
        trust = pagerank(self.graph, teleport=teleport, tolerance=_TOLERANCE).scores
        farms = link_farms(self.graph, plain_ranks, trust)
        return [
            {**self.page(node), "spam_mass": spam_mass, "supporters": supporters}
            for node, spam_mass, supporters in farms[: self.count]
        ]


def _tail(values: NDArray[Any]) -> list[tuple[float, int]]:
    """Return points (x, how many values are x or more), for x above 0, to draw on log-log axes."""
    ordered = np.sort(values[values > 0])
    steps = np.geomspace(ordered[0], ordered[-1], _CURVE_POINTS)
    xs = np.unique(ordered[np.searchsorted(ordered, steps).clip(max=len(ordered) - 1)])
    counts = len(ordered) - np.searchsorted(ordered, xs)
    return list(zip(xs.tolist(), counts.tolist(), strict=True))


def _concentration(ranks: Floats) -> Figures:
    """Return the best pages' share of all rank, and the Gini coefficient: 0 if all are equal."""
    ordered, count, total = np.sort(ranks), len(ranks), ranks.sum()
    return {
        "top_1_percent": float(ordered[-max(1, round(0.01 * count)) :].sum() / total),
        "top_10_percent": float(ordered[-max(1, round(0.1 * count)) :].sum() / total),
        "gini": float((2 * np.arange(count) + 1 - count) @ ordered / (count * total)),
    }


def _hop_plot(structure: Structure) -> Figures:
    (pairs, sources), graph = structure.hops(), structure.graph
    total, distances = float(pairs.sum()), np.arange(1, len(pairs) + 1)
    enough_for_most = distances[pairs.cumsum() >= 0.9 * total]
    return {
        "pairs": pairs.round().tolist(),
        "sources": sources,
        "exact": sources == int(graph.crawled.sum()),
        "connected_share": total / max(graph.size * (graph.size - 1), 1),
        "mean_distance": float(distances @ pairs) / total if total else None,
        "effective_diameter": int(enough_for_most[0]) if total else None,
    }


def _crawled_links(graph: Graph, crawled: Mask) -> Figures:
    """Divide the pages by the share of their links that lead to crawled URLs (EMT figure 1)."""
    counts = np.bincount(graph.sources()[crawled[graph.indices]], minlength=graph.size)
    shares = np.sort(counts[graph.crawled] / graph.degrees[graph.crawled])
    at_most = np.searchsorted(shares, np.arange(101) / 100, side="right") / len(shares)
    return {
        "none": float((shares == 0).mean()),
        "some": float(((shares > 0) & (shares < 1)).mean()),
        "all": float((shares == 1).mean()),
        "at_most": at_most.tolist(),  # The share of pages with at most 0%, 1%, ... 100% crawled.
    }


def _penalty_rate(survey: Survey) -> Figures:
    """Work out the share of penalty pages among all crawled URLs, and in each stretch of them."""
    penalty, order = survey.web.graph.penalty & survey.web.counted, survey.fetch_order
    return {
        "penalty_pages": int(penalty.sum()),
        "rate": int(penalty.sum()) / max(len(order) or int(survey.crawled.sum()), 1),
        "over_crawl": _rates_over_crawl(penalty[order]),
    }


def _rates_over_crawl(is_penalty: Mask) -> list[Figures]:
    """Cut the fetches into equal stretches, each with its share of penalty pages (EMT figure 3)."""
    stretches = np.clip(len(is_penalty) // _LEAST_STRETCH, 1, _MAX_STRETCHES)
    cuts = np.unique(np.linspace(0, len(is_penalty), stretches + 1).round().astype(int)).tolist()
    return [{"fetches": b, "rate": float(is_penalty[a:b].mean())} for a, b in pairwise(cuts)]
