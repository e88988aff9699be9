"""Turning ordered ids into the hits that are shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from frontrank.features.search.kinds import kind_of
from frontrank.features.search.query.results import Hit
from frontrank.features.search.query.snippets import highlights, snippet
from frontrank.features.search.query.syntax import Term
from frontrank.features.search.query.view import IndexView
from frontrank.features.search.sql import pages as sql
from frontrank.features.search.sql.pages import CrawledUrl, IndexedPage
from frontrank.queries.ranks import Standing, standings
from frontrank.storage.content.documents import texts_of
from frontrank.storage.ranks.generations import Generation

_AT_A_TIME = 100


@dataclass(frozen=True)
class Slot:
    id: int | None  # None for a pin that the crawl does not know.
    url: str = ""
    title: str | None = None
    relevance: float = 0.0
    is_pinned: bool = False


@dataclass(frozen=True)
class _Known:
    source: CrawledUrl | None = None
    page: IndexedPage | None = None
    text: str = ""
    links: Sequence[tuple[int, str]] = ()
    standing: Standing = field(default_factory=Standing)


async def hits_at(
    view: IndexView, places: list[Slot], terms: list[Term], ranks: Generation | None, ranking: str
) -> list[Hit]:
    """Build the hits. The index may lag behind the crawl, so each URL is checked once more."""
    hits = []
    for start in range(0, len(places), _AT_A_TIME):
        part = places[start : start + _AT_A_TIME]
        known = await _read(view, [p.id for p in part if p.id is not None], ranks, ranking)
        for place in part:
            facts = _Known() if place.id is None else known[place.id]
            if facts.source is None or facts.source.is_listed or facts.page:
                hits.append(_hit(place, facts, terms))
    return hits


async def _read(
    view: IndexView, ids: list[int], ranks: Generation | None, ranking: str
) -> dict[int, _Known]:
    db = view.db
    sources, links = await sql.crawled_urls(db, ids), await view.link_texts(ids)
    read = [
        id
        for id in ids
        if sources[id].has_content or (id in view.originals and sources[id].is_copy)
    ]
    pages = await sql.indexed_pages(db, read)
    texts = await texts_of(db, pages) if view.shows_text else {}
    ranked = [view.originals.get(id, id) for id in ids]
    found = await standings(ranks, ranked, ranking) if ranks else [Standing()] * len(ids)
    return {
        id: _Known(
            sources[id],
            pages.get(id),
            texts.get(id, ""),
            links[id],
            standing,
        )
        for id, standing in zip(ids, found, strict=True)
    }


def _hit(place: Slot, known: _Known, terms: list[Term]) -> Hit:
    source, page = known.source, known.page
    url = source.url if source else place.url
    links = list(dict.fromkeys(text for _, text in sorted(known.links, key=lambda link: -link[0])))
    title = place.title or (page.title if page else None) or next(iter(links), None)
    passage = snippet(known.text, terms) if known.text else ""
    marks = highlights(passage, terms)
    title_marks = highlights(title or "", terms)
    # A page without text, or one that only the links to it name so, is shown by what they say.
    if not passage or not (marks or title_marks):
        said = snippet(" · ".join(text for text in links if text != title), terms)
        if (said_marks := highlights(said, terms)) or not passage:
            passage, marks = said, said_marks
    return Hit(
        url=url,
        title=title,
        snippet=passage,
        host=urlsplit(url).netloc,
        state=source.state if source else None,
        fetched=bool(page or (source and source.has_content)),
        pinned=place.is_pinned,
        type=page.kind if page else kind_of(url),
        modified_at=float(page.modified_at) if page else None,
        relevance=place.relevance,
        rank=known.standing.rank,
        score=known.standing.score,
        title_highlights=title_marks,
        snippet_highlights=marks,
    )
