"""The part of a crawl that surrounds the results of a search."""

from dataclasses import replace

from frontrank.common.errors import JobError
from frontrank.config.settings import Settings
from frontrank.features.search.query.finding import matching_ids
from frontrank.ranker.daemon.replica import load_crawl
from frontrank.ranker.graph.subgraphs import neighbourhood
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.storage.database import Database

RESULTS = 30  # With 200, the neighbourhood was most of a site, whatever the words were.


async def around_query(db: Database, settings: Settings, query: str) -> LabelledGraph:
    """Return the neighbourhood of the best matches by text.

    They also take the place of the seeds.
    """
    matches = await matching_ids(db, settings, query, limit=RESULTS)
    web, _ = await load_crawl(db, settings.rank)
    counted = web.counted
    results = [id for id in matches if counted[id]]
    if not results:
        raise JobError(f"no page matches {query!r}. Try fewer or other words")
    graph, inside = neighbourhood(web.graph, results)
    return replace(web, graph=graph, present=inside, seeds=results)
