"""After a whole copy, delete the documents that an index still holds from earlier copies.

The store that sent the copy may know less than the one before it: it may be a trial, or a
replacement that is still crawling. So a document is deleted only on evidence that its page is gone.
"""

from frontrank.config.settings import Settings
from frontrank.crawler.urls import origin_of
from frontrank.features.changes.opensearch import SearchIndex
from frontrank.queries.rules import url_filter_for
from frontrank.storage.database import Database
from frontrank.storage.hosts import notable_hosts, with_pages
from frontrank.storage.records import Dropped, State, UrlRow
from frontrank.storage.urls import rows_by_url

# Until a page has failed three times, it may yet turn out to lead to others.
_UNFINISHED = f"""
    SELECT 1 FROM url_rows JOIN hosts ON hosts.id = host_id WHERE dropped = 0 AND trouble IS NULL
    AND (state = '{State.QUEUED}'
        OR (state = '{State.FAILED}' AND worked_at IS NULL AND attempts < 3))
    LIMIT 1"""


async def is_crawl_complete(db: Database) -> bool:
    """Return whether every URL on the hosts that work has had its first visit."""
    return not await db.fetch(_UNFINISHED)


async def sweep(
    db: Database, settings: Settings, index: SearchIndex, copy: str, *, is_complete: bool
) -> None:
    """Delete the stale documents whose pages this store has lost.

    Once the crawl is complete, also delete those that it would have listed if they were there.
    """
    url_filter = await url_filter_for(db, settings)
    down = {host.origin for host in await notable_hosts(db) if host.trouble}
    async for urls in index.stale_documents(copy):
        rows = await rows_by_url(db, urls.values())
        crawled = await with_pages(db, set(map(origin_of, urls.values()))) - down
        gone = []
        for id, url in urls.items():
            row = rows.get(url)
            is_covered = origin_of(url) in crawled and url_filter.admit(url).state is State.QUEUED
            is_unreachable = row is not None and row.state is State.FAILED
            if _was_lost(row) or (is_complete and is_covered and not is_unreachable):
                gone.append(id)
        await index.delete(gone)


def _was_lost(row: UrlRow | None) -> bool:
    """Return whether the store once had this page, which was not in its copy."""
    return row is not None and (row.worked_at is not None or row.dropped == Dropped.FORGOTTEN)
