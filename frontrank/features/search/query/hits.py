"""The places in the results, of which pins take the first, and the hits that are shown there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np

from frontrank.common.batches import batched
from frontrank.config.patterns import matcher
from frontrank.config.search import Pin
from frontrank.crawler.urls import resolve
from frontrank.features.search.kinds import kind_of
from frontrank.features.search.query.matching import filtered
from frontrank.features.search.query.snippets import Range, highlights, snippet
from frontrank.features.search.query.syntax import Query, Term
from frontrank.features.search.query.view import IndexView
from frontrank.features.search.tables import crawled_urls, indexed_pages
from frontrank.features.search.words import words_of
from frontrank.queries.ranks import Standing, standings
from frontrank.storage.chains import REDIRECTS_AND_DUPLICATES, follow_chains
from frontrank.storage.content.documents import texts_of
from frontrank.storage.ranks.generations import Generation
from frontrank.storage.records import State
from frontrank.storage.urls import rows_by_url

_UNKNOWN_ID = -1  # That of a pin which the crawl does not know.
_AT_A_TIME = 100  # So many pages' texts are held in memory.


class Slot(NamedTuple):
    """A place in the results. Only a pin has a URL and a title of its own."""

    id: int
    relevance: float = 0.0
    pinned_url: str = ""
    title: str | None = None


@dataclass(frozen=True)
class Hit:
    url: str
    title: str | None  # For a URL without one, the commonest text of the links to it.
    snippet: str
    host: str
    state: State | None  # None for a pin that the crawl does not know.
    fetched: bool  # If not, it is known only by the links to it.
    pinned: bool
    type: str | None
    modified_at: float | None
    relevance: float  # What the order goes by. It compares within one search only.
    rank: float
    score: float
    title_highlights: list[Range]
    snippet_highlights: list[Range]


async def pinned(view: IndexView, query: Query, pins: Sequence[Pin]) -> list[Slot]:
    """Return the query's pins. A pin follows redirects, and is left out while its page is dead."""
    words = sorted(query.words)
    slots: dict[str, Slot] = {}
    for pin in pins:
        is_asked = words and any(sorted(words_of(text)) == words for text in pin.query)
        if is_asked and (slot := await _slot_of(view, query, pin)):
            slots.setdefault(slot.pinned_url, slot)
    return list(slots.values())


async def _slot_of(view: IndexView, query: Query, pin: Pin) -> Slot | None:
    url = resolve(pin.url, pin.url) or pin.url
    if (row := (await rows_by_url(view.db, [url])).get(url)) is None:
        fits = not query.is_filtered and (view.within is None or matcher(view.within)(url))
        return Slot(_UNKNOWN_ID, 0.0, url, pin.title) if fits else None
    chain = (await follow_chains(view.db, [row.id], through=REDIRECTS_AND_DUPLICATES))[row.id]
    end = next((row for row in chain.rows if row.id in view.originals), chain.end)
    if not (end.id in view.originals or (await crawled_urls(view.db, [end.id]))[end.id].is_listed):
        return None
    passing = await filtered(view, query, await view.visible(np.array([end.id])))
    return Slot(end.id, 0.0, end.url, pin.title) if len(passing) else None


async def hits_at(
    view: IndexView, slots: list[Slot], terms: list[Term], ranks: Generation | None, ranking: str
) -> list[Hit]:
    """Build the hits. The index may lag behind the crawl, so each URL is checked once more."""
    hits = []
    for part in batched(slots, _AT_A_TIME):
        urls = await crawled_urls(view.db, [slot.id for slot in part])
        readable = [
            id
            for id, url in urls.items()
            if url.has_content or (url.is_copy and id in view.originals)
        ]
        pages, links = await indexed_pages(view.db, readable), await view.link_texts(list(urls))
        texts = await texts_of(view.db, pages) if view.shows_text else {}
        ranked = [view.originals.get(slot.id, slot.id) for slot in part]
        stands = await standings(ranks, ranked, ranking) if ranks else [Standing()] * len(part)
        for (id, relevance, pinned_url, title), standing in zip(part, stands, strict=True):
            row, page = urls.get(id), pages.get(id)
            if row and not (row.is_listed or page):
                continue
            url = row.url if row else pinned_url
            title = title or (page.title if page else None)
            title, passage = _title_and_snippet(title, texts.get(id, ""), links.get(id, []), terms)
            hit = Hit(
                url=url,
                title=title,
                snippet=passage,
                host=urlsplit(url).netloc,
                state=row.state if row else None,
                fetched=bool(page or (row and row.has_content)),
                pinned=bool(pinned_url),
                type=page.kind if page else kind_of(url),
                modified_at=float(page.modified_at) if page else None,
                relevance=relevance,
                rank=standing.rank,
                score=standing.score,
                title_highlights=highlights(title or "", terms),
                snippet_highlights=highlights(passage, terms),
            )
            hits.append(hit)
    return hits


def _title_and_snippet(
    title: str | None, text: str, links: list[tuple[int, str]], terms: list[Term]
) -> tuple[str | None, str]:
    """Choose what to show of a page. The texts of the links to it stand in for what it lacks."""
    names = list(dict.fromkeys(name for _, name in sorted(links, key=lambda link: -link[0])))
    title = title or next(iter(names), None)
    passage = snippet(text, terms)
    if passage and (highlights(passage, terms) or highlights(title or "", terms)):
        return title, passage
    from_links = snippet(" · ".join(name for name in names if name != title), terms)
    return title, from_links if highlights(from_links, terms) or not passage else passage
