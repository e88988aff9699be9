"""Pages that the config puts first for some queries."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from frontrank.config.patterns import matcher
from frontrank.config.search import Pin
from frontrank.crawler.urls import resolve
from frontrank.features.search.query.hits import Slot
from frontrank.features.search.query.matching import filtered
from frontrank.features.search.query.syntax import Query
from frontrank.features.search.query.view import IndexView
from frontrank.features.search.sql.pages import crawled_urls
from frontrank.features.search.words import words_of
from frontrank.storage.chains import REDIRECTS_AND_DUPLICATES, follow_chains
from frontrank.storage.urls import rows_by_url


async def pinned(view: IndexView, query: Query, pins: Sequence[Pin]) -> list[Slot]:
    """Return the query's pins. A pin follows redirects, and is left out while its page is dead."""
    words = sorted(query.words)
    places: dict[str, Slot] = {}
    for pin in pins:
        is_asked = words and any(sorted(words_of(text)) == words for text in pin.query)
        if is_asked and (place := await _place_of(view, query, pin)):
            places.setdefault(place.url, place)
    return list(places.values())


async def _place_of(view: IndexView, query: Query, pin: Pin) -> Slot | None:
    url = resolve(pin.url, pin.url) or pin.url
    row = (await rows_by_url(view.db, [url])).get(url)
    if row:
        chains = await follow_chains(view.db, [row.id], through=REDIRECTS_AND_DUPLICATES)
        row = next((r for r in chains[row.id].rows if r.id in view.originals), chains[row.id].end)
    place = Slot(None, row.url if row else url, pin.title, is_pinned=True)
    if view.within is not None and not matcher(view.within)(place.url):
        return None
    if row is None:
        return None if query.is_filtered else place
    is_listed = (
        row.id in view.originals or (await crawled_urls(view.db, [row.id]))[row.id].is_listed
    )
    fits = is_listed and len(await filtered(view, query, await view.visible(np.array([row.id]))))
    return replace(place, id=row.id) if fits else None
