"""The rows of the lists of broken links: by target, by link, by page and by group of pages."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from frontrank.common.batches import batched
from frontrank.common.text import counted, day
from frontrank.features.linkrot.survey import (
    Links,
    Survey,
    distinct,
    is_forbidden,
    split_by,
    urls_of,
)
from frontrank.storage.content.documents import bodies_of, links_of, titles_of
from frontrank.storage.ranks.flows import Ids
from frontrank.storage.ranks.generations import Array, PerRanking
from frontrank.storage.records import State
from frontrank.storage.urls import rows_by_id

EXAMPLES = 3  # The linking pages that are named, unless more are asked for.
_MAX_OTHER_ANCHORS = 3  # A table of contents may link to one page a hundred times.
_BODIES_AT_ONCE = 200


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


@dataclass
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
    replacement: str | None = None
    replacement_why: str | None = None
    muted_until_at: float | None = None

    def history_in_words(self) -> str:
        facts = [
            self.reason or f"HTTP {self.http_status}",
            self.broken_at and f"first seen {day(self.broken_at)}",
            f"last worked {day(self.worked_at)}" if self.worked_at else "never seen working",
            self.muted_until_at and f"muted until {day(self.muted_until_at)}",
        ]
        return "; ".join(fact for fact in facts if fact)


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

    def cost_in_words(self) -> str:
        share = f"{self.dead_share:.0%}" if self.dead_share >= 0.01 else "under 1%"
        links = f"{self.broken_links:,} of {counted(self.links, 'link')}"
        return f"gives up {share} of its rank: {links} broken"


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
    survey: Survey, links: Links, listed: slice, examples: int | None = EXAMPLES
) -> list[BrokenRow]:
    """Return one row for each broken URL, which names `examples` of its pages, or all."""
    targets = np.array(distinct(links["target"]), np.int32)
    inflows = np.bincount(links["target"], links["flow"])[targets]
    # With all its links counted, a URL has its published rank, as on its own screen.
    is_whole = np.bincount(links["target"])[targets] == np.bincount(survey.table["target"])[targets]
    ranked = await survey.ranks.at(PerRanking.UNPENALISED.of(survey.ranking), targets)
    inflows = np.where(is_whole & (ranked > 0), ranked, inflows)
    best = np.argsort(-inflows, kind="stable")[listed]
    pages = pages_by_target(links, targets[best])
    named = [page for own in pages.values() for page in own[:examples]]
    is_shown = np.isin(links["page"], named) & np.isin(links["target"], targets[best])
    mentions = await _mentions(survey, links[is_shown], "target")
    rows = await rows_by_id(survey.db, pages)
    return [
        BrokenRow(
            url=rows[id].url,
            rank=inflow,
            state=rows[id].state,
            http_status=rows[id].http_status,
            reason=rows[id].reason,
            pages=len(pages[id]),
            linked_from=[mentions[page, id] for page in pages[id][:examples]],
            broken_at=rows[id].broken_at,
            worked_at=rows[id].worked_at,
            muted_until_at=survey.muted_until(rows[id].url),
        )
        for id, inflow in zip(targets[best].tolist(), inflows[best].tolist(), strict=True)
    ]


def pages_by_target(links: Links, targets: Ids) -> dict[int, list[int]]:
    """Return the distinct pages that link to each of the targets, in the order of the links."""
    links = links[np.isin(links["target"], targets)]
    pages = split_by(links["target"], links["page"])
    return {id: list(dict.fromkeys(own.tolist())) for id, own in pages.items()}


async def link_rows(survey: Survey, listed: slice) -> list[LinkRow]:
    links = survey.links[np.argsort(-survey.links["flow"], kind="stable")[listed]]
    mentions = await _mentions(survey, links, "linked")
    targets = await rows_by_id(survey.db, distinct(links["target"]))
    found = []
    for page, linked, target, flow in links[["page", "linked", "target", "flow"]].tolist():
        on, to = mentions[page, linked], targets[target]
        link = survey.owner_of(on.url), on.url, on.anchor, to.url, on.via
        found.append(LinkRow(*link, to.http_status, flow, to.state, on.other_anchors))
    return found


async def page_rows(survey: Survey, links: Links, listed: slice) -> list[PageRow]:
    """Return the pages to fix, starting with the one whose broken links cost it most."""
    pages = np.array(distinct(links["page"]), np.int32)
    losses = np.bincount(links["page"], links["flow"]) / survey.alpha
    pages = pages[np.argsort(-losses[pages], kind="stable")[listed]]
    links = links[np.isin(links["page"], pages)]
    rows = await rows_by_id(survey.db, distinct(links["target"]))
    targets: dict[int, list[BrokenTarget]] = defaultdict(list)
    for (page, id), link in (await _mentions(survey, links, "target")).items():
        url, state = rows[id].url, rows[id].state
        targets[page].append(BrokenTarget(url, link.anchor, link.via, link.other_anchors, state))
    ids = pages.tolist()
    urls, titles = await urls_of(survey.db, ids), await titles_of(survey.db, ids)
    ranks = (await survey.scores(pages)).tolist()
    unpenalised = (await survey.scores(pages, PerRanking.UNPENALISED)).tolist()
    degrees = await survey.ranks.at(Array.DEGREE, await survey.canonical(pages))
    found = []
    for n, id in enumerate(ids):
        broken, loss = len(targets[id]), float(losses[id])
        degree = max(int(degrees[n]), broken)  # The links may be newer than the ranks.
        share = loss / unpenalised[n] if unpenalised[n] else broken / degree
        page_fields = urls[id], ranks[n], titles.get(id), survey.owner_of(urls[id])
        found.append(PageRow(*page_fields, degree, broken, targets[id], loss, share))
    return found


def group_rows(survey: Survey, groups: Mapping[str, Links]) -> list[GroupRow]:
    """Sum up each group's links, and return the group with the most flow first."""
    rows = []
    for name, links in groups.items():
        flow, pages = float(links["flow"].sum()), len(np.unique(links["page"]))
        dead, forbidden = count_targets(links).values()
        rows.append(GroupRow(name, flow, dead, forbidden, pages, len(links), flow / survey.alpha))
    return sorted(rows, key=lambda row: (-row.rank, row.group))


def count_targets(links: Links) -> dict[str, int]:
    """Return the numbers of dead and of forbidden URLs."""
    dead, forbidden = links["target"][~is_forbidden(links)], links["target"][is_forbidden(links)]
    return {"dead": len(np.unique(dead)), "forbidden": len(np.unique(forbidden))}


async def _mentions(survey: Survey, links: Links, column: str) -> dict[tuple[int, int], Mention]:
    """Describe the links, by their page and their id in `column`, in the order of each page.

    A page's list of links has each URL once, so further texts come from its stored content.
    """
    targets = {
        (page, linked): id for page, linked, id in links[["page", "linked", "target"]].tolist()
    }
    urls = await urls_of(survey.db, distinct(links["page"]) + distinct(links["linked"]))
    texts: dict[tuple[int, int], list[str]] = defaultdict(list)
    vias: dict[tuple[int, int], str | None] = {}
    for part in batched(distinct(links["page"]), _BODIES_AT_ONCE):
        bodies = await bodies_of(survey.db, part)
        for page, held in (await links_of(survey.db, part)).items():
            # Reading the content is slow, and a broken link is often in a menu alone.
            linked_there = compress(held.targets, held.in_content or b"")
            is_needed = page in bodies and any((page, id) in targets for id in linked_there)
            in_content = bodies[page].links() if is_needed else []
            for linked, anchor in zip(held.targets, held.anchors, strict=True):
                if (target := targets.get((page, linked))) is None:
                    continue
                key = page, linked if column == "linked" else target
                vias.setdefault(key, None if linked == target else urls[linked])
                more = [text for url, text in in_content if url.partition("#")[0] == urls[linked]]
                texts[key] += anchor, *(" ".join(text.split())[:200] for text in more)
    found = {}
    for key, own in texts.items():
        first, *others = dict.fromkeys(filter(None, own)) or [""]
        found[key] = Mention(urls[key[0]], first, vias[key], others[:_MAX_OTHER_ANCHORS])
    return found
