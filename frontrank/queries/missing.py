"""Why a page is missing from the crawl, or its text from search."""

import json
import re

from frontrank.config.settings import Settings
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.parse.media import document_type
from frontrank.crawler.policy.remedies import remedy_for
from frontrank.crawler.urls import meanings_of, origin_of
from frontrank.queries.backlinks import ForgottenUrl, UnknownUrl, find_url
from frontrank.queries.rules import would_add
from frontrank.storage.content.documents import Document
from frontrank.storage.database import Database
from frontrank.storage.records import Obstacle, UrlRow


async def find_or_say_why_not(db: Database, url_filter: UrlFilter, typed: str) -> UrlRow:
    """Return a URL's row, or raise UnknownUrl with what keeps the URL out of the crawl."""
    try:
        return await find_url(db, typed)
    except ForgottenUrl:
        raise
    except UnknownUrl:
        verdict = would_add(typed, url_filter)
    if not verdict.accepted:
        raise UnknownUrl(f"the crawl does not know {verdict.url}: {verdict.why_not}")
    try:
        return await find_url(db, verdict.url)  # As the crawl's rewrites have it.
    except ForgottenUrl:
        raise
    except UnknownUrl:
        for url in dict.fromkeys([verdict.url, *meanings_of(typed)]):
            if page := await _page_with_nofollow_link(db, url):
                remedy = remedy_for(Obstacle.NOFOLLOW, origin_of(page))
                raise UnknownUrl(
                    f"the crawl does not know {url}: the link to it on {page} is marked "
                    f"nofollow. {remedy}, or queue it with `frontrank add`."
                ) from None
        raise


def why_unread(row: UrlRow, page: Document | None, settings: Settings) -> str | None:
    """Say why a document that works has no text. Return None for any other URL."""
    if page is None or page.content_hash is not None or not row.counts_as_working:
        return None
    if document_type(row.url, page.media_type) is None:
        return None
    if settings.content.documents:
        why = row.reason or "its next visit will try"
        return f"this document's text and links have not been read: {why}"
    return "documents are not read, so search lacks its text. Set content.documents = true"


async def _page_with_nofollow_link(db: Database, url: str) -> str | None:
    """Scan the pages' notes. LIKE only narrows them down, so its wildcards do no harm."""
    pattern = re.sub(r"[\\%]", "_", json.dumps(url))
    rows = await db.fetch(
        "SELECT urls.url, documents.notes FROM documents JOIN urls ON urls.id = documents.id"
        " WHERE documents.notes LIKE ? ORDER BY documents.id LIMIT 100",
        f'%"nofollow"%{pattern}%',
    )
    pages = (page for page, notes in rows if url in json.loads(notes).get("nofollow", ()))
    return next(pages, None)
