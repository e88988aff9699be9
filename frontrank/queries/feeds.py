"""How far behind each index is that the crawl feeds."""

import time
from dataclasses import dataclass

from frontrank.common.text import counted, duration
from frontrank.storage.database import Database

_ALARMING_LAG = 900.0
# During a whole copy, an index has been behind since it began to wait for that copy.
_FEEDS = """
    SELECT name, problem, (SELECT count(*) FROM feed_retries WHERE feed = name),
        CASE WHEN sent_through IS NULL THEN started_at
        ELSE (SELECT at FROM event_batches WHERE batch > sent_through ORDER BY batch LIMIT 1) END
    FROM feeds ORDER BY name"""
_FIRST_REFUSED = """
    SELECT url, error FROM feed_retries JOIN urls ON urls.id = url_id
    WHERE feed = ? ORDER BY feed_retries.due_at LIMIT 1"""


@dataclass(frozen=True)
class FeedStatus:
    index: str  # Its URL.
    lag_seconds: float  # The age of the oldest change that is not yet sent.
    refused: int  # Pages that wait to be sent again.
    problem: str | None


async def feed_statuses(db: Database) -> list[FeedStatus]:
    statuses = []
    for name, problem, refused, behind_since in await db.fetch(_FEEDS):
        lag = 0.0 if behind_since is None else round(max(time.time() - behind_since, 0.0), 1)
        if refused and not problem:
            for url, error in await db.fetch(_FIRST_REFUSED, name):
                problem = f"it refused {counted(refused, 'page')}, such as {url} ({error})"
        statuses.append(FeedStatus(name, lag, refused, problem))
    return statuses


def feed_troubles(feeds: list[FeedStatus]) -> dict[str, str]:
    """Return the message of each alert that is due, by its kind and subject."""
    behind = [feed for feed in feeds if feed.problem or feed.lag_seconds >= _ALARMING_LAG]
    return {f"feed-behind {feed.index}": f"The feed to {describe_feed(feed)}" for feed in behind}


def describe_feed(feed: FeedStatus) -> str:
    lag = f"{duration(feed.lag_seconds)} behind" if feed.lag_seconds else "up to date"
    return f"{feed.index}: {lag}; {feed.problem}" if feed.problem else f"{feed.index}: {lag}"
