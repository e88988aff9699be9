"""Searching. The command line, the API and the web page only present what this returns."""

from collections.abc import Sequence

import numpy as np

from config.ranking import DEFAULT
from config.settings import Settings
from frontrank._errors import UsageError
from frontrank._queries.ranks import check_ranking, published
from frontrank._search.hits import Place, hits_at
from frontrank._search.importance import importance_of
from frontrank._search.matching import View, find_matches
from frontrank._search.pins import pinned
from frontrank._search.query import Query, cleaned, parse
from frontrank._search.results import Results
from frontrank._search.scoring import best_first
from storage.database import Database
from storage.generations import latest
from storage.search import hosts_of, read_progress
from storage.search_words import Field, Ids

_HITS_A_HOST = 3


async def search(
    db: Database,
    settings: Settings,
    query: str,
    *,
    limit: int | None = 10,
    offset: int = 0,
    ranking: str | None = None,
    titles_only: bool = False,
    by_host: bool = False,
    site: str | None = None,
    type: str | None = None,
    after: str | None = None,
    before: str | None = None,
    within: Sequence[str] | None = None,
) -> Results:
    """With `within`, nothing of a page outside those URL patterns is shown, matched or counted."""
    asked = parse(query, settings.search.synonyms)
    _add_filters(asked, site=site, type=type, after=after, before=before)
    async with db.snapshot():
        ranks = await latest(db, "ranks")
        if ranking not in (None, DEFAULT):
            check_ranking(await published(db), ranking or "")
        view = await view_of(db, settings, within, titles_only=titles_only)
        matches = await find_matches(view, asked)
        importance = await importance_of(ranks, matches.ids, settings, ranking)
        if titles_only:  # As the PageRank paper's first search did.
            order, relevance = np.argsort(-importance.ranks, kind="stable"), importance.ranks
        else:
            order, relevance = await best_first(view, asked, matches, importance.prior)
        pins = await pinned(view, asked, settings.search.pins)
        order = order[~np.isin(matches.ids[order], [pin.id for pin in pins if pin.id is not None])]
        hosts: dict[str, int] = {}
        if by_host:
            kept, hosts = await _grouped(db, matches.ids[order])
            order = order[kept]
        end = None if limit is None else offset + limit
        shown = order[max(offset - len(pins), 0) : end and max(end - len(pins), 0)]
        places = pins[offset:end] + [
            Place(int(matches.ids[n]), relevance=float(relevance[n])) for n in shown
        ]
        hits = await hits_at(view, places, matches.terms, ranks, ranking or DEFAULT)
    return Results(
        hits,
        total=len(pins) + len(order),
        ranking=ranking or DEFAULT,
        topic=importance.topic,
        partial=matches.partial and len(order) > 0,
        hosts=hosts,
        notes=asked.notes,
    )


async def matching_ids(db: Database, settings: Settings, query: str, limit: int = 200) -> list[int]:
    """The best matches by their words alone."""
    asked = parse(query, settings.search.synonyms)
    async with db.snapshot():
        view = await view_of(db, settings)
        matches = await find_matches(view, asked)
        order, _ = await best_first(view, asked, matches, np.zeros(len(matches.ids)))
    return list(matches.ids[order[:limit]].tolist())


async def view_of(
    db: Database,
    settings: Settings,
    within: Sequence[str] | None = None,
    *,
    titles_only: bool = False,
) -> View:
    fields = [Field.TITLE]
    if not titles_only:
        fields += [Field.PATH, *[Field.TEXT] * settings.content.full_text]
        if within is None:
            fields += [Field.STAFF_ANCHORS, Field.OTHER_ANCHORS]
        elif (await read_progress(db)).staff_urls == list(within):
            fields += [Field.STAFF_ANCHORS]
    patterns = None if within is None else tuple(within)
    return View(db, tuple(fields), patterns, shows_text=settings.content.full_text)


def _add_filters(query: Query, **filters: str | None) -> None:
    for name, value in filters.items():
        if value and value.strip():
            try:
                query.add_filter(name, cleaned(value).strip())
            except ValueError as error:
                raise UsageError(f"{name}: {error}") from None


async def _grouped(db: Database, ids: Ids) -> tuple[list[int], dict[str, int]]:
    """The places of each host's best few, the best host first, and how many matches each has."""
    names = await hosts_of(db, ids.tolist())
    places: dict[str, list[int]] = {}
    for place, id in enumerate(ids.tolist()):
        places.setdefault(names[id], []).append(place)
    kept = [place for found in places.values() for place in found[:_HITS_A_HOST]]
    return kept, {host: len(found) for host, found in places.items()}
