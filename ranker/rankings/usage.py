"""People's visits as the `usage` ranking needs them: by node, and without what is no page."""

import numpy as np

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats
from frontrank.ranker.methods.usage import usage_weights
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.storage.database import Database
from frontrank.storage.usage import ENTRY, Usage, asset_ids, read_usage, usage_version


class Visits:
    """The counts are kept, and read again only when a log has added to them."""

    def __init__(self) -> None:
        self._kept: tuple[int, Usage] | None = None

    async def read(self, db: Database) -> Usage:
        version = await usage_version(db)
        if self._kept is None or self._kept[0] != version:
            self._kept = version, await read_usage(db)
        sources, targets, visits = self._kept[1]
        is_page = ~np.isin(targets, await asset_ids(db))
        return Usage(sources[is_page], targets[is_page], visits[is_page])


def weights_by_use(web: LabelledGraph) -> tuple[Floats | None, Floats]:
    """The value of each link, and the weight of each node as a place to jump to."""
    if web.usage is None or web.alias is None:
        raise RankError("links usage needs access logs. Rank a crawl that has a [[usage]] table")
    sources, targets, visits = web.usage()
    # The last element stands for an entry, and for URLs that are newer than the graph.
    nodes = np.append(web.alias, ENTRY)
    sources, targets = (nodes[np.minimum(ids, len(web.alias))] for ids in (sources, targets))
    kept = targets >= 0
    return usage_weights(web.graph, sources[kept], targets[kept], visits[kept])
