"""The screens about one URL: its rank, its content and its links."""

from collections.abc import Sequence
from contextlib import suppress

from frontrank.common.errors import UsageError
from frontrank.config.ranking import all_rankings
from frontrank.config.settings import Settings
from frontrank.crawler.urls import url_as_typed
from frontrank.queries import backlinks
from frontrank.queries.backlinks import LinksParams, canonical_ids, find_url
from frontrank.queries.explain import Explanation, explain
from frontrank.queries.links import flows_into
from frontrank.queries.params import UrlParams
from frontrank.queries.ranks import standings
from frontrank.queries.rules import url_filter_for
from frontrank.storage.content.blocks import Block, BlockKind, Style
from frontrank.storage.content.documents import bodies_of
from frontrank.storage.ranks.generations import Generation, latest
from frontrank.storage.records import BROKEN, Dropped
from frontrank.storage.urls import rows_by_id, rows_by_url
from frontrank.web.dashboard.screens import Context, Pagination, ScreenCall, screen

_MAX_BLOCKS = 2000
_NEGLIGIBLE = 1e-4  # As a share of the URL's rank. Link values are stored in single precision.


class LinksScreenParams(Pagination, LinksParams): ...


async def one_url(call: ScreenCall, params: UrlParams) -> Context:
    db, settings = call.db, call.settings
    async with db.snapshot():
        url = await explain(db, settings, params)
        context: Context = {"url": url, "flows": None, "groups": None}
        if ranks := await latest(db, "ranks"):
            id = (await find_url(db, url.url)).id
            inflow = await flows_into(ranks, params.ranking, id)
            context |= _rank_sources(url, float(inflow.flows.sum()), settings)
            context |= await _content(ranks, settings, params.ranking, id)
    return context


def _rank_sources(url: Explanation, from_links: float, settings: Settings) -> Context:
    """Split a URL's rank into what its links bring, what its dead links cost, and the rest.

    The rest is random jumps, and what penalties elsewhere move to it or from it. For a method that
    is no random walk, such as HITS, it is all that the links do not explain.
    """
    options = all_rankings(settings.rank, settings.rankings).get(url.ranking)
    pushes_back = options and options.penalty in (None, "push-back")
    own_loss = url.penalty.own_loss if url.penalty and pushes_back else 0.0

    def shown(value: float) -> float:
        return value if abs(value) > _NEGLIGIBLE * url.rank else 0.0

    listed = [link.flow for link in url.backlinks]
    other_links, rest = shown(from_links - sum(listed)), shown(url.rank - from_links + own_loss)
    values = listed + [value for value in (other_links, rest) if value > 0]
    flows = [(place, 0, value) for place, value in enumerate(values)]
    return {"flows": flows, "other_links": other_links, "rest": rest, "own_loss": own_loss}


async def _content(ranks: Generation, settings: Settings, ranking: str, id: int) -> Context:
    """Gather a page's stored content, with the row and the rank of each link's canonical URL."""
    db = ranks.db
    body = (await bodies_of(db, [id])).get(id)
    all_blocks = body.blocks() if body else []
    blocks = all_blocks[:_MAX_BLOCKS]
    spans = (span for block in blocks for span in block.spans if span.style is not Style.IMAGE)
    policy = (await url_filter_for(db, settings)).policy
    as_crawled = {}
    for written in {span.url for span in spans if span.url}:
        with suppress(UsageError):  # Such as mailto:.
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
    left_out = len(all_blocks) - len(blocks)
    return {"groups": _grouped(blocks), "targets": targets, "left_out": left_out, "broken": BROKEN}


async def links(call: ScreenCall, params: LinksScreenParams) -> Context:
    rows = await backlinks.links(call.db, params, **params.window)
    return {"listed": params.paginate(rows), "url": (await find_url(call.db, params.url)).url}


def _grouped(blocks: Sequence[Block]) -> list[list[Block]]:
    """Group the rows of a table, the lines of a listing and the items of a list."""
    groups: list[list[Block]] = []
    for block in blocks:
        last = groups[-1][-1] if groups else None
        if last is None or last.kind is not block.kind:
            continues = False
        elif block.kind in (BlockKind.ROW, BlockKind.CODE):
            continues = block.level == 0
        else:
            is_item = block.kind in (BlockKind.ITEM, BlockKind.NUMBERED)
            continues = is_item and block.level == last.level
        if continues:
            groups[-1].append(block)
        else:
            groups.append([block])
    return groups


ROUTES = [screen("/url", "url", one_url), screen("/links", "links", links)]
