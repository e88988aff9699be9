"""A page's stored content, with the rank and the state of each link's target."""

from dataclasses import dataclass

from frontrank.config.settings import Settings
from frontrank.crawler.errors import CrawlError
from frontrank.crawler.urls import url_as_typed
from frontrank.queries.backlinks import canonical_ids
from frontrank.queries.ranks import standings
from frontrank.queries.rules import url_filter_for
from frontrank.storage.content.blocks import Block, Style
from frontrank.storage.content.documents import bodies_of
from frontrank.storage.ranks.generations import Generation
from frontrank.storage.records import BROKEN, Dropped, State
from frontrank.storage.urls import rows_by_id, rows_by_url

_MAX_BLOCKS = 2000


@dataclass(frozen=True)
class LinkTarget:
    """Where a link ends, after rewrites, redirects and duplicates."""

    url: str
    state: State
    http_status: int | None
    rank: float
    score: float

    @property
    def is_broken(self) -> bool:
        return self.state in BROKEN


@dataclass(frozen=True)
class AnnotatedContent:
    blocks: list[Block]
    blocks_left_out: int
    targets: dict[
        str, LinkTarget
    ]  # By a span's URL. Those that the crawl does not know are missing.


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
        try:
            as_crawled[written] = policy.rewrite(url_as_typed(written))
        except CrawlError:  # Such as mailto:.
            continue
    rows = await rows_by_url(db, list(as_crawled.values()))
    linked = {written: rows[url].id for written, url in as_crawled.items() if url in rows}
    ends = await canonical_ids(ranks, list(linked.values()))
    end_rows, targets = await rows_by_id(db, ends), {}
    for written, end, standing in zip(
        linked, ends, await standings(ranks, ends, ranking), strict=True
    ):
        row = end_rows[end]
        if row.dropped != Dropped.FORGOTTEN:
            targets[written] = LinkTarget(
                row.url, row.state, row.http_status, standing.rank, standing.score
            )
    return AnnotatedContent(blocks, len(all_blocks) - len(blocks), targets)
