"""The rows of the lists of broken links: by target, by link, by page and by group of pages."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from frontrank.features.linkrot.broken.survey import (
    Links,
    Survey,
    distinct,
    is_forbidden,
    own_flows,
    pair_keys,
)
from frontrank.features.linkrot.mutes import mute_lookup
from frontrank.features.linkrot.selection import optional_owner_lookup
from frontrank.features.linkrot.sql import batches, canonical_ids, urls_of
from frontrank.queries.links import Ids
from frontrank.storage.content.documents import bodies_of, links_of, titles_of
from frontrank.storage.ranks.generations import Array, PerRanking
from frontrank.storage.records import State
from frontrank.storage.urls import rows_by_id

_MAX_OTHER_ANCHORS = 3  # A table of contents may link to one page a hundred times.
_PAGES_AT_ONCE = 200


@dataclass(frozen=True)
class Mention:
    """A page's links to one broken URL. `url` is the end that the row around it does not name."""

    url: str
    anchor: str
    via: str | None  # The URL as linked, if that is a redirect to the broken one.
    other_anchors: list[str]  # The texts of up to three further links.


@dataclass(frozen=True)
class BrokenTarget(Mention):
    state: State


@dataclass(frozen=True)
class BrokenRow:
    url: str
    rank: float  # Unpenalised. Under a filter, only what flows in along the links that pass it.
    state: State
    http_status: int | None
    reason: str | None
    pages: int
    linked_from: list[Mention]  # The pages that send it most rank.
    broken_at: float | None
    worked_at: float | None
    replacement: str | None
    replacement_why: str | None
    muted_until_at: float | None


@dataclass(frozen=True)
class LinkRow:
    owner: str | None
    page: str
    anchor: str
    target: str
    via: str | None
    http_status: int | None
    rank: float  # What flows along the link.
    state: State
    other_anchors: list[str]


@dataclass(frozen=True)
class PageRow:
    url: str
    rank: float
    title: str | None
    owner: str | None
    links: int
    broken_links: int
    targets: list[BrokenTarget]
    own_loss: float  # Its unpenalised rank, times `dead_share`.
    dead_share: float  # broken_links / links, unless the ranking gives links different values.


@dataclass(frozen=True)
class GroupRow:
    group: str
    rank: float  # What flows from its pages into broken URLs.
    dead: int
    forbidden: int
    pages: int
    links: int
    own_loss: float


async def target_rows(
    survey: Survey, links: Links, listed: slice, examples: int | None
) -> list[BrokenRow]:
    """Return one row for each broken URL, which names `examples` of its pages, or all."""
    targets = np.array(distinct(links["target"]), np.int32)
    inflows = np.bincount(links["target"], own_flows(links))[targets]
    # With all its links counted, a URL has its published rank, as on its own screen.
    is_whole = np.bincount(links["target"])[targets] == np.bincount(survey.table["target"])[targets]
    ranked = await survey.ranks.at(PerRanking.UNPENALISED.of(survey.only.ranking), targets)
    inflows = np.where(is_whole & (ranked > 0), ranked, inflows)
    best = np.argsort(-inflows, kind="stable")[listed]
    links = links[np.isin(links["target"], targets[best])]
    pages = _pages_by_target(links)
    named = [page << 32 | id for id, own in pages.items() for page in own[:examples].tolist()]
    shown = links[np.isin(pair_keys(links["page"], links["target"]), named)]
    mentions = await _mentions(survey, shown, "target")
    rows, muted_until = await rows_by_id(survey.db, pages), mute_lookup(survey.mutes)
    return [
        BrokenRow(
            url=rows[id].url,
            rank=inflow,
            state=rows[id].state,
            http_status=rows[id].http_status,
            reason=rows[id].reason,
            pages=len(pages[id]),
            linked_from=[mentions[page, id] for page in pages[id][:examples].tolist()],
            broken_at=rows[id].broken_at,
            worked_at=rows[id].worked_at,
            replacement=None,
            replacement_why=None,
            muted_until_at=muted_until(rows[id].url),
        )
        for id, inflow in zip(targets[best].tolist(), inflows[best].tolist(), strict=True)
    ]


def _pages_by_target(links: Links) -> dict[int, Ids]:
    """Return the distinct pages that link to each target, in the order of the links."""
    firsts = np.unique(pair_keys(links["target"], links["page"]), return_index=True)[1]
    targets, starts = np.unique(links["target"][firsts], return_index=True)
    parts = zip(targets.tolist(), np.split(firsts, starts[1:]), strict=False)
    return {id: links["page"][np.sort(positions)] for id, positions in parts}


async def link_rows(survey: Survey, links: Links, listed: slice) -> list[LinkRow]:
    links = links[np.argsort(-own_flows(links), kind="stable")[listed]]
    mentions = await _mentions(survey, links, "linked")
    targets = await rows_by_id(survey.db, distinct(links["target"]))
    owner_of = optional_owner_lookup(survey.settings.report)

    def row(page: int, linked: int, target: int, flow: float, parts: int) -> LinkRow:
        on, to = mentions[page, linked], targets[target]
        link = owner_of(on.url), on.url, on.anchor, to.url, on.via
        return LinkRow(*link, to.http_status, flow / parts, to.state, on.other_anchors)

    return [row(*link) for link in links[["page", "linked", "target", "flow", "parts"]].tolist()]


async def page_rows(survey: Survey, links: Links, listed: slice) -> list[PageRow]:
    """Return the pages to fix, starting with the one whose broken links cost it most."""
    pages = np.array(distinct(links["page"]), np.int32)
    losses = np.bincount(links["page"], own_flows(links))[pages] / _alpha(survey)
    best = np.argsort(-losses, kind="stable")[listed]
    pages, losses = pages[best], losses[best]
    links = links[np.isin(links["page"], pages)]
    rows = await rows_by_id(survey.db, distinct(links["target"]))
    targets: dict[int, list[BrokenTarget]] = defaultdict(list)
    for (page, id), link in (await _mentions(survey, links, "target")).items():
        target = BrokenTarget(
            rows[id].url, link.anchor, link.via, link.other_anchors, rows[id].state
        )
        targets[page].append(target)
    ids, owner_of = pages.tolist(), optional_owner_lookup(survey.settings.report)
    urls, titles = await urls_of(survey.db, ids), await titles_of(survey.db, ids)
    ranks = await survey.scores(PerRanking.RANK, pages)
    unpenalised = await survey.scores(PerRanking.UNPENALISED, pages)
    degrees = await survey.ranks.at(Array.DEGREE, await canonical_ids(survey.ranks, pages))
    found = []
    for n, id in enumerate(ids):
        broken = len(targets[id])
        degree = max(int(degrees[n]), broken)  # The links may be newer than the ranks.
        found.append(
            PageRow(
                url=urls[id],
                rank=float(ranks[n]),
                title=titles.get(id),
                owner=owner_of(urls[id]),
                links=degree,
                broken_links=broken,
                targets=targets[id],
                own_loss=float(losses[n]),
                dead_share=float(losses[n] / unpenalised[n]) if unpenalised[n] else broken / degree,
            )
        )
    return found


def group_rows(survey: Survey, groups: Mapping[str, Links]) -> list[GroupRow]:
    """Sum up each group's links, and return the group with the most flow first."""
    rows = []
    for name, links in groups.items():
        flow, pages = float(own_flows(links).sum()), len(np.unique(links["page"]))
        dead, forbidden = count_targets(links)
        rows.append(GroupRow(name, flow, dead, forbidden, pages, len(links), flow / _alpha(survey)))
    return sorted(rows, key=lambda row: (-row.rank, row.group))


def count_targets(links: Links) -> tuple[int, int]:
    """Return the numbers of dead and of forbidden URLs."""
    targets, forbidden = links["target"], is_forbidden(links)
    return len(np.unique(targets[~forbidden])), len(np.unique(targets[forbidden]))


def _alpha(survey: Survey) -> float:
    return survey.ranks.summary["rankings"][survey.only.ranking]["alpha"]


async def _mentions(survey: Survey, links: Links, column: str) -> dict[tuple[int, int], Mention]:
    """Describe the links, by their page and their id in `column`, in the order of each page.

    A page's list of links has each URL once, so further texts come from its stored content.
    """
    on_page: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
    for page, linked, target in links[["page", "linked", "target"]].tolist():
        on_page[page][linked] = target, linked if column == "linked" else target
    urls, found = await urls_of(survey.db, [*on_page, *distinct(links["linked"])]), {}
    for part in batches(list(on_page), _PAGES_AT_ONCE):
        bodies = await bodies_of(survey.db, part)
        for page, held in (await links_of(survey.db, part)).items():
            in_content = bodies[page].links() if page in bodies else []
            texts: dict[int, list[str]] = defaultdict(list)
            vias: dict[int, str | None] = {}
            for linked, anchor in zip(held.targets, held.anchors, strict=True):
                if linked in on_page[page]:
                    target, key = on_page[page][linked]
                    vias.setdefault(key, None if linked == target else urls[linked])
                    more = [
                        text for url, text in in_content if url.partition("#")[0] == urls[linked]
                    ]
                    texts[key] += anchor, *(" ".join(text.split())[:200] for text in more)
            for key, own in texts.items():
                first, *others = dict.fromkeys(filter(None, own)) or [""]
                found[page, key] = Mention(
                    urls[page], first, vias[key], others[:_MAX_OTHER_ANCHORS]
                )
    return found
