"""The metric of broken links by owner."""

import time

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from frontrank.config.report import UNOWNED
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken.survey import Survey
from frontrank.queries.ranks import NoRanksYet
from frontrank.queries.selection import EVERYTHING
from frontrank.storage.database import Database

_SLOW_SECONDS, _SHARE_OF_THE_TIME = 0.1, 0.02
_kept: dict[str, tuple[float, list[Metric]]] = {}  # By store: until when, and what.


async def link_metrics(db: Database, settings: Settings) -> list[Metric]:
    """On a large crawl a count takes seconds, and is then kept for a while. Call in a snapshot."""
    until, metrics = _kept.pop(db.location, (0.0, []))
    if time.monotonic() >= until:
        start = time.process_time()
        try:
            metrics = [await _broken_links(await Survey.open(db, settings, EVERYTHING))]
        except NoRanksYet:
            return []
        if (cost := time.process_time() - start) < _SLOW_SECONDS:
            return metrics
        until = time.monotonic() + cost / _SHARE_OF_THE_TIME
    _kept[db.location] = until, metrics
    return metrics


async def _broken_links(survey: Survey) -> Metric:
    meaning = "Broken links that are not muted, by the owner of their page."
    family = GaugeMetricFamily("frontrank_broken_links", meaning, labels=("owner", "state"))
    links, owners = await survey.links(), survey.settings.report.owners
    parts = await survey.grouped(links, "owner") if owners else {UNOWNED: links}
    for name in [*(owner.name for owner in owners), UNOWNED]:
        own = parts.get(name)
        forbidden = int(own.to_forbidden.sum()) if own else 0
        family.add_metric((name, "dead"), len(own) - forbidden if own else 0)
        family.add_metric((name, "forbidden"), forbidden)
    return family
