"""Turning ordered ids into the hits that are shown."""

from collections import defaultdict
from typing import NamedTuple
from urllib.parse import urlsplit

from frontrank.features.search.kinds import kind_of
from frontrank.features.search.query.results import Hit
from frontrank.features.search.query.snippets import highlights, snippet
from frontrank.features.search.query.syntax import Term
from frontrank.features.search.query.view import IndexView
from frontrank.features.search.tables import crawled_urls, indexed_pages
from frontrank.queries.ranks import Standing, standings
from frontrank.storage.content.documents import texts_of
from frontrank.storage.ranks.generations import Generation

UNKNOWN_ID = -1  # That of a pin which the crawl does not know.
_AT_A_TIME = 100  # So many pages' texts are held in memory.


class Slot(NamedTuple):
    """A place in the results. Only a pin has a URL and a title of its own."""

    id: int
    relevance: float = 0.0
    pinned_url: str = ""
    title: str | None = None


async def hits_at(
    view: IndexView, slots: list[Slot], terms: list[Term], ranks: Generation | None, ranking: str
) -> list[Hit]:
    """Build the hits. The index may lag behind the crawl, so each URL is checked once more."""
    hits = []
    for start in range(0, len(slots), _AT_A_TIME):
        part = slots[start : start + _AT_A_TIME]
        urls = await crawled_urls(view.db, [slot.id for slot in part])
        readable = [
            id
            for id, url in urls.items()
            if url.has_content or (url.is_copy and id in view.originals)
        ]
        pages, links = await indexed_pages(view.db, readable), await view.link_texts(list(urls))
        texts = await texts_of(view.db, pages) if view.shows_text else {}
        standing = defaultdict[int, Standing](Standing)
        if ranks:
            ranked = [view.originals.get(id, id) for id in urls]
            standing.update(zip(urls, await standings(ranks, ranked, ranking), strict=True))
        for id, relevance, pinned_url, title in part:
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
                rank=standing[id].rank,
                score=standing[id].score,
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
