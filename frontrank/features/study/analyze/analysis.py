"""From a graph to its analysis."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.common.errors import JobError
from frontrank.config.ranking import DEFAULT, RankOptions, all_rankings, named
from frontrank.config.settings import Settings
from frontrank.features.study.analyze import findings
from frontrank.features.study.analyze.findings import Analysis, Portion
from frontrank.features.study.sources import report_missed
from frontrank.ranker.daemon.replica import load_crawl
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Integers, Mask, offsets
from frontrank.ranker.methods import distributions
from frontrank.ranker.methods.farms import link_farms
from frontrank.ranker.methods.structure import Part, Structure
from frontrank.ranker.methods.teleport import teleport_vector
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import publishable
from frontrank.ranker.rankings.seeds import seed_weights
from frontrank.ranker.solvers.pagerank import pagerank
from frontrank.storage.database import Database
from frontrank.storage.exporting import first_visits
from frontrank.storage.records import State

_NO_LINKS = "no links"
_CRAWLED = (State.FETCHED, State.DEAD, State.FORBIDDEN, State.LOGIN)
_TOLERANCE = 1e-7
_MAX_STRETCHES = 40
_LEAST_STRETCH = 25  # Fetches. Any fewer give noise, not a rate.


@dataclass(frozen=True)
class AnalysisOptions:
    ranking: str = DEFAULT
    trusted: RankOptions | None = None  # Its seeds are the pages to trust.
    count: int | None = 10  # Rows in each list.


class _Progress(NamedTuple):
    """What a crawl knows beyond its links."""

    kinds: Mapping[str, Mask]  # The nodes of each state. _NO_LINKS stands for the fetched ones.
    crawled: Mask
    fetch_order: Integers


async def analyze_crawl(db: Database, settings: Settings, options: AnalysisOptions) -> Analysis:
    web, replica = await load_crawl(db, settings.rank)
    visits = await first_visits(db, web.graph.size)
    progress = _Progress(
        kinds={_NO_LINKS if s is State.FETCHED else s.value: replica.is_in(s) for s in State},
        crawled=replica.is_in(*_CRAWLED),
        fetch_order=np.array([id for _, id in sorted(visits)], dtype=np.int64),
    )
    return await asyncio.to_thread(_analyze, web, progress, settings, options)


def analyze_edges(web: LabelledGraph, settings: Settings, options: AnalysisOptions) -> Analysis:
    """Analyse an edge file, which does not say whether a URL without links was fetched."""
    dead = web.graph.penalty
    kinds = {_NO_LINKS: ~dead, "dead": dead}
    progress = _Progress(kinds, web.graph.crawled | dead, np.zeros(0, dtype=np.int64))
    return _analyze(web, progress, settings, options)


def _analyze(
    web: LabelledGraph, progress: _Progress, settings: Settings, options: AnalysisOptions
) -> Analysis:
    """Analyse the nodes that count, which leaves out redirects and duplicates."""
    ranking, rankings = options.ranking, all_rankings(settings.rank, settings.rankings)
    is_share = named(ranking, rankings).method != "spam-mass"
    if not len(web.graph.indices):
        raise JobError("there are no links to analyze yet. Crawl some pages first.")
    nodes = np.flatnonzero(web.counted)
    graph = _among(web.graph, web.counted)
    plain = pagerank(graph, teleport=teleport_vector(graph, "crawled"), tolerance=_TOLERANCE)
    published = publishable(web, ranking, rankings) if is_share else None
    ranks = published.scores[nodes] if published else plain.scores
    everyone, trusted = web.labels(), _trust(web, options.trusted)[nodes]
    view = _View(graph, ranks, [everyone[node] for node in nodes.tolist()], options.count)
    structure = Structure(graph)
    parts = structure.bow_tie()
    frontier = {name: members[nodes] & ~graph.crawled for name, members in progress.kinds.items()}
    portions = [view.portion(name, members) for name, members in frontier.items() if members.any()]
    top_1, top_10 = (distributions.top_share(ranks, fraction) for fraction in (0.01, 0.1))
    return Analysis(
        urls=graph.size,
        pages_with_links=int(graph.crawled.sum()),
        links=len(graph.indices),
        ranking=ranking if is_share else "plain PageRank",
        bow_tie=[view.portion(part.name.lower(), parts == part) for part in Part],
        dead_ends=view.dead_ends(frontier[_NO_LINKS], structure),
        spider_traps=view.spider_traps(structure),
        in_degree=view.distribution(np.bincount(graph.indices, minlength=graph.size)),
        out_degree=view.distribution(graph.degrees, graph.crawled),
        rank=view.distribution(ranks),
        concentration=findings.Concentration(top_1, top_10, distributions.gini(ranks)),
        hop_plot=_hop_plot(structure),
        frontier=sorted(portions, key=lambda portion: -portion.urls),
        virtual_share=(published and published.virtual_share) or plain.virtual_share or 0.0,
        crawled_links=_crawled_links(graph, progress.crawled[nodes]),
        penalty_rate=_penalty_rate(web, progress),
        trusted_pages=int(np.count_nonzero(trusted)),
        link_farms=view.link_farms(plain.scores, trusted),
    )


def _trust(web: LabelledGraph, trusted: RankOptions | None) -> Floats:
    """Return the pages asked for, or else the crawl's seeds, or else the hosts' front pages."""
    if trusted:
        return seed_weights(web, trusted, report_missed)
    with suppress(RankError):  # There are no seeds, or none that is still in the graph.
        return seed_weights(web, RankOptions())
    return (web.graph.roots & web.graph.crawled).astype(np.float64)


def _among(graph: Graph, kept: Mask) -> Graph:
    """Return the graph without the other nodes, which have no links in or out."""
    new_ids = (np.cumsum(kept) - 1).astype(np.int32)
    return Graph(
        offsets(graph.degrees[kept]),
        new_ids[graph.indices],
        graph.penalty[kept],
        graph.hosts[kept],
        graph.roots[kept],
    )


@dataclass(frozen=True, eq=False)
class _View:
    """The findings that need ranks and labels."""

    graph: Graph
    ranks: Floats
    labels: list[str]
    count: int | None

    def portion(self, name: str, members: Mask) -> Portion:
        return Portion(name, int(members.sum()), float(self.ranks[members].sum()))

    def dead_ends(self, members: Mask, structure: Structure) -> findings.DeadEnds:
        pages = np.flatnonzero(members)
        best = pages[np.argsort(-self.ranks[pages], kind="stable")[: self.count]]
        return findings.DeadEnds(
            urls=len(pages),
            rank=float(self.ranks[pages].sum()),
            blind_alleys=int(structure.blind_alleys().sum()),
            top=[findings.Page(self.labels[page], float(self.ranks[page])) for page in best],
        )

    def spider_traps(self, structure: Structure) -> findings.SpiderTraps:
        traps = []
        for pages in structure.spider_traps():
            ranks = self.ranks[pages]
            best = self.labels[pages[ranks.argmax()]]
            traps.append(findings.Trap(best, len(pages), float(ranks.sum())))
        return findings.SpiderTraps(
            count=len(traps),
            pages=sum(trap.pages for trap in traps),
            rank=sum(trap.rank for trap in traps),
            top=sorted(traps, key=lambda trap: -trap.rank)[: self.count],
        )

    def distribution(self, values: NDArray[Any], of: Mask | None = None) -> findings.Distribution:
        sample = values if of is None else values[of]
        return findings.Distribution(
            median=float(np.median(sample)),
            mean=float(sample.mean()),
            p99=np.quantile(sample, 0.99, method="inverted_cdf").item(),
            max=sample.max().item(),
            max_url=self.labels[int(values.argmax())],
            zeros=int((sample == 0).sum()),
            tail=distributions.tail(sample),
        )

    def link_farms(self, plain_ranks: Floats, trusted: Floats) -> list[findings.LinkFarm]:
        if not trusted.any():
            return []
        trust = pagerank(self.graph, teleport=trusted / trusted.sum(), tolerance=_TOLERANCE).scores
        farms = link_farms(self.graph, plain_ranks, trust)
        return [
            findings.LinkFarm(self.labels[page], float(self.ranks[page]), spam_mass, supporters)
            for page, spam_mass, supporters in map(astuple, farms[: self.count])
        ]


def _hop_plot(structure: Structure) -> findings.HopPlot:
    hops, size = structure.hops(), structure.graph.size
    total = float(hops.pairs.sum())
    distances = np.arange(1, len(hops.pairs) + 1)
    return findings.HopPlot(
        pairs=hops.pairs.round().tolist(),
        sources=hops.sources,
        exact=hops.exact,
        connected_share=total / max(size * (size - 1), 1),
        mean_distance=float(distances @ hops.pairs) / total if total else None,
        effective_diameter=int(distances[hops.pairs.cumsum() >= 0.9 * total][0]) if total else None,
    )


def _crawled_links(graph: Graph, crawled: Mask) -> findings.CrawledLinks:
    shares = np.sort(distributions.crawled_shares(graph, crawled))
    at_most = np.searchsorted(shares, np.arange(101) / 100, side="right") / len(shares)
    return findings.CrawledLinks(
        none=float((shares == 0).mean()),
        some=float(((shares > 0) & (shares < 1)).mean()),
        all=float((shares == 1).mean()),
        at_most=at_most.tolist(),
    )


def _penalty_rate(web: LabelledGraph, progress: _Progress) -> findings.PenaltyRate:
    penalty = web.graph.penalty & web.counted
    order = progress.fetch_order
    stretches = int(np.clip(len(order) // _LEAST_STRETCH, 1, _MAX_STRETCHES))
    ends, rates = distributions.rate_over_time(penalty[order], stretches)
    asked = len(order) or int(progress.crawled.sum())
    return findings.PenaltyRate(
        penalty_pages=int(penalty.sum()),
        rate=int(penalty.sum()) / max(asked, 1),
        over_crawl=list(map(findings.Stretch, ends.tolist(), rates.tolist())),
    )
