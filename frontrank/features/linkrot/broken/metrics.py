"""The metric of broken links by owner."""

import time

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken.survey import Survey, is_forbidden
from frontrank.features.linkrot.selection import LinkFilter
from frontrank.queries.ranks import NoRanksYet
from frontrank.storage.database import Database

_SLOW_SECONDS, _MAX_SHARE_OF_TIME = 0.1, 0.02
_cache: dict[str, tuple[float, list[Metric]]] = {}  # By store: until when, and what.


async def link_metrics(db: Database, settings: Settings) -> list[Metric]:
    """Count the broken links, inside a snapshot. A count that took long is reused for a while."""
    until, metrics = _cache.get(db.location, (0.0, []))
    if time.monotonic() < until:
        return metrics
    start = time.process_time()
    try:
        links = await (await Survey.open(db, settings, LinkFilter())).links_by_owner()
    except NoRanksYet:
        return []
    meaning = "Broken links that are not muted, by the owner of their page."
    family = GaugeMetricFamily("frontrank_broken_links", meaning, labels=("owner", "state"))
    for owner, own in links.items():
        forbidden = int(is_forbidden(own).sum())
        family.add_metric((owner, "dead"), len(own) - forbidden)
        family.add_metric((owner, "forbidden"), forbidden)
    if (cost := time.process_time() - start) >= _SLOW_SECONDS:
        _cache[db.location] = time.monotonic() + cost / _MAX_SHARE_OF_TIME, [family]
    return [family]
