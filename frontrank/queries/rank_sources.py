"""Where a page's rank comes from and where some of it goes, in figures that add up."""

from dataclasses import dataclass

from frontrank.config.ranking import all_rankings
from frontrank.config.settings import Settings
from frontrank.queries.backlinks import find_url
from frontrank.queries.explain import Explanation
from frontrank.queries.links import flows_from, picked, sources_of
from frontrank.queries.ranks import published
from frontrank.storage.database import Database
from frontrank.storage.generations import PerRanking


@dataclass(frozen=True)
class RankSources:
    """The rank is the listed links' flows, plus the first two of these, less the last two."""

    other_links: float = 0.0
    jumps: float = 0.0  # With what the pages that it links to push back to it.
    pushed_back: float = 0.0  # Its dead links' share of what its backlinks bring.
    weighed_down: float = 0.0  # Where a ranking does not pass rank evenly along links.


async def rank_sources(
    db: Database, settings: Settings, url: Explanation, ranking: str
) -> RankSources:
    if not url.rank and not url.backlinks:
        return RankSources()
    async with db.snapshot():
        ranks = await published(db)
        [pages] = await sources_of(ranks, [(await find_url(db, url.url)).id])
        scores = await picked(ranks, PerRanking.RANK.of(ranking), pages)
        inflow = float((await flows_from(ranks, scores, pages)).sum())
    listed = sum(link.flow for link in url.backlinks)
    others = max(inflow - listed, 0.0) if url.backlink_count > len(url.backlinks) else 0.0
    options = all_rankings(settings.rank, settings.rankings).get(ranking)
    pushed_back = 0.0
    if url.penalty and options and options.penalty in (None, "push-back"):
        pushed_back = (listed + others) * url.penalty.dead_links / url.penalty.links
    rest = url.rank - listed - others + pushed_back
    return RankSources(others, max(rest, 0.0), pushed_back, max(-rest, 0.0))
