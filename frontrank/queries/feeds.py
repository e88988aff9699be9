"""How far behind each index is that the crawl feeds."""

import math
import time
from dataclasses import dataclass

from frontrank.common.text import counted, duration
from frontrank.storage import deliveries
from frontrank.storage.database import Database
from frontrank.storage.urls import urls_by_id

_ALARMING_LAG = 900.0


@dataclass(frozen=True)
class FeedStatus:
    index: str  # Its URL.
    lag_seconds: float  # The age of the oldest change that is not yet sent.
    refused: int  # Pages that wait to be sent again.
    problem: str | None


async def feed_statuses(db: Database) -> list[FeedStatus]:
    statuses = []
    for name, delivery in (await deliveries.all_deliveries(db)).items():
        since, problem = await deliveries.behind_since(db, delivery), delivery.problem
        lag = 0.0 if since is None else round(max(time.time() - since, 0.0), 1)
        refused = await deliveries.count_retries(db, name)
        if refused and not problem:
            for first in await deliveries.retries_due(db, name, math.inf, 1):
                url = (await urls_by_id(db, [first.url_id]))[first.url_id]
                problem = f"it refused {counted(refused, 'page')}, such as {url} ({first.error})"
        statuses.append(FeedStatus(name, lag, refused, problem))
    return statuses


def feed_troubles(feeds: list[FeedStatus]) -> dict[str, str]:
    """For the alerts: "kind subject", and the message."""
    behind = [feed for feed in feeds if feed.problem or feed.lag_seconds >= _ALARMING_LAG]
    return {f"feed-behind {feed.index}": f"The feed to {describe_feed(feed)}" for feed in behind}


def describe_feed(feed: FeedStatus) -> str:
    lag = f"{duration(feed.lag_seconds)} behind" if feed.lag_seconds else "up to date"
    return f"{feed.index}: {lag}" + f"; {feed.problem}" * bool(feed.problem)
