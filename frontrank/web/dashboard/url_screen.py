"""The screens about one URL: its rank, its content and its links."""

from collections.abc import Sequence

from frontrank.queries import backlinks
from frontrank.queries.backlinks import LinksParams, find_url
from frontrank.queries.content import annotated_content
from frontrank.queries.explain import explain
from frontrank.queries.links import rank_sources
from frontrank.queries.params import UrlParams
from frontrank.storage.content.blocks import Block, BlockKind
from frontrank.storage.ranks.generations import latest
from frontrank.storage.records import BROKEN
from frontrank.web.dashboard import pictures
from frontrank.web.dashboard.screens import Context, Pagination, ScreenCall, screen

_NEGLIGIBLE = 1e-4  # As a share of the URL's rank. Link values are stored in single precision.


class LinksScreenParams(Pagination, LinksParams): ...


async def one_url(call: ScreenCall, params: UrlParams) -> Context:
    db, settings, ranking = call.db, call.settings, params.ranking
    async with db.snapshot():
        url = await explain(db, settings, params.url, ranking=ranking)
        ranks = await latest(db, "ranks")
        if ranks is None:
            return {"url": url, "sources": None, "content": None}
        id = (await find_url(db, url.url)).id
        sources = await rank_sources(ranks, settings, ranking, id)
        content = await annotated_content(ranks, settings, ranking, id)

    def shown(value: float) -> float:
        return value if abs(value) > _NEGLIGIBLE * url.rank else 0.0

    listed = [link.flow for link in url.backlinks]
    other_links, rest = shown(sources.links - sum(listed)), shown(sources.rest)
    values = listed + [value for value in (other_links, rest) if value > 0]
    return {
        "url": url,
        "sources": sources,
        "other_links": other_links,
        "rest": rest,
        "flows": pictures.flows({(n, 0): value for n, value in enumerate(values)}, len(values), 1),
        "content": content,
        "broken_states": BROKEN,
        "groups": _grouped(content.blocks) if content else [],
    }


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
