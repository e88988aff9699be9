"""A page's stored content, with the rank and the state of each link's target."""

from contextlib import suppress
from dataclasses import dataclass

from frontrank.config.settings import Settings
from frontrank.crawler.errors import CrawlError
from frontrank.crawler.urls import url_as_typed
from frontrank.queries.backlinks import canonical_ids
from frontrank.queries.ranks import Standing, standings
from frontrank.queries.rules import url_filter_for
from frontrank.storage.content.blocks import Block, Style
from frontrank.storage.content.documents import bodies_of
from frontrank.storage.ranks.generations import Generation
from frontrank.storage.records import Dropped, UrlRow
from frontrank.storage.urls import rows_by_id, rows_by_url

_MAX_BLOCKS = 2000


@dataclass(frozen=True)
class AnnotatedContent:
    blocks: list[Block]
    blocks_left_out: int
    # By a span's URL: where it ends, after rewrites, redirects and duplicates, if that is known.
    targets: dict[str, tuple[UrlRow, Standing]]


async def annotated_content(
    ranks: Generation, settings: Settings, ranking: str, id: int
) -> AnnotatedContent | None:
    """Return a page's content, or None if none is stored. Call it inside one `db.snapshot()`."""
    db = ranks.db
    body = (await bodies_of(db, [id])).get(id)
    if body is None:
        return None
    all_blocks = body.blocks()
    blocks = all_blocks[:_MAX_BLOCKS]
    spans = (span for block in blocks for span in block.spans if span.style is not Style.IMAGE)
    policy = (await url_filter_for(db, settings)).policy
    as_crawled = {}
    for written in {span.url for span in spans if span.url}:
        with suppress(CrawlError):  # Such as mailto:.
            as_crawled[written] = policy.rewrite(url_as_typed(written))
    rows = await rows_by_url(db, list(as_crawled.values()))
    linked = {written: rows[url].id for written, url in as_crawled.items() if url in rows}
    ends = await canonical_ids(ranks, list(linked.values()))
    end_rows, end_standings = await rows_by_id(db, ends), await standings(ranks, ends, ranking)
    targets = {
        written: (end_rows[end], standing)
        for written, end, standing in zip(linked, ends, end_standings, strict=True)
        if end_rows[end].dropped != Dropped.FORGOTTEN
    }
    return AnnotatedContent(blocks, len(all_blocks) - len(blocks), targets)
