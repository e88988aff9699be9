"""Pages that the config puts first for some queries."""

from collections.abc import Sequence

import numpy as np

from frontrank.config.patterns import matcher
from frontrank.config.search import Pin
from frontrank.crawler.urls import resolve
from frontrank.features.search.query.hits import UNKNOWN_ID, Slot
from frontrank.features.search.query.matching import filtered
from frontrank.features.search.query.syntax import Query
from frontrank.features.search.query.view import IndexView
from frontrank.features.search.tables import crawled_urls
from frontrank.features.search.words import words_of
from frontrank.storage.chains import REDIRECTS_AND_DUPLICATES, follow_chains
from frontrank.storage.urls import rows_by_url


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
        is_visible = view.within is None or matcher(view.within)(url)
        return (
            Slot(UNKNOWN_ID, 0.0, url, pin.title) if is_visible and not query.is_filtered else None
        )
    chain = (await follow_chains(view.db, [row.id], through=REDIRECTS_AND_DUPLICATES))[row.id]
    end = next((row for row in chain.rows if row.id in view.originals), chain.end)
    is_listed = (
        end.id in view.originals or (await crawled_urls(view.db, [end.id]))[end.id].is_listed
    )
    fits = is_listed and len(await filtered(view, query, await view.visible(np.array([end.id]))))
    return Slot(end.id, 0.0, end.url, pin.title) if fits else None
