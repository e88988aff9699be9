"""What `analyze` finds. Shares and ranks are fractions of 1."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Portion:
    """Some of the URLs, and the rank that they hold together."""

    name: str
    urls: int
    rank: float


@dataclass(frozen=True)
class Page:
    url: str
    rank: float


@dataclass(frozen=True)
class DeadEnds:
    urls: int
    rank: float
    blind_alleys: int  # Pages with links, from which every way ends at a URL without any.
    top: list[Page]


@dataclass(frozen=True)
class Trap:
    url: str  # Its best page.
    pages: int
    rank: float


@dataclass(frozen=True)
class SpiderTraps:
    count: int
    pages: int
    rank: float
    top: list[Trap]


@dataclass(frozen=True)
class Distribution:
    median: float
    mean: float
    p99: float
    max: float
    max_url: str
    zeros: int
    tail: list[tuple[float, int]]  # A value, and how many have that or more.


@dataclass(frozen=True)
class Concentration:
    top_1_percent: float
    top_10_percent: float
    gini: float


@dataclass(frozen=True)
class HopPlot:
    pairs: list[float]  # Ordered pairs of URLs that are 1, 2, 3... links apart.
    sources: int
    exact: bool
    connected_share: float
    mean_distance: float | None
    effective_diameter: int | None  # Nine in ten connected pairs are this close.


@dataclass(frozen=True)
class CrawledLinks:
    """Pages with links, by the share of those that lead to crawled URLs."""

    none: float
    some: float
    all: float
    at_most: list[float]  # The share of pages with at most 0%, 1%, ... 100% crawled.


@dataclass(frozen=True)
class Stretch:
    fetches: int  # The count at its end.
    rate: float


@dataclass(frozen=True)
class PenaltyRate:
    penalty_pages: int
    rate: float  # Among the crawled URLs.
    over_crawl: list[Stretch]  # Empty for an edge file, which does not tell the order.


@dataclass(frozen=True)
class LinkFarm:
    url: str
    rank: float
    spam_mass: float
    supporters: int


@dataclass(frozen=True)
class Analysis:
    urls: int
    pages_with_links: int
    links: int
    ranking: str
    bow_tie: list[Portion]
    dead_ends: DeadEnds
    spider_traps: SpiderTraps
    in_degree: Distribution
    out_degree: Distribution  # Of the pages with links.
    rank: Distribution
    concentration: Concentration
    hop_plot: HopPlot
    frontier: list[Portion]
    virtual_share: float
    crawled_links: CrawledLinks
    penalty_rate: PenaltyRate
    trusted_pages: int  # With none, link farms cannot be looked for.
    link_farms: list[LinkFarm]
