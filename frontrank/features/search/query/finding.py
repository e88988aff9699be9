"""Running a search. The command, the API and the screen only present what this returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from frontrank.common.text import counted
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.features.search.kinds import KINDS
from frontrank.features.search.query.hits import Hit, Slot, hits_at, pinned
from frontrank.features.search.query.matching import filtered, find_matches
from frontrank.features.search.query.scoring import best_first, importance_of, usual_ranking
from frontrank.features.search.query.spelling import corrected_query
from frontrank.features.search.query.syntax import Query, parse
from frontrank.features.search.query.view import IndexView, view_of
from frontrank.features.search.tables import Ids
from frontrank.queries.params import Date, Flag, Params, Text
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage.database import Database
from frontrank.storage.ranks.generations import latest

_HITS_PER_HOST = 3
_FEW_RESULTS = 10


class SearchOptions(Params):
    site: Annotated[Text | None, Flag(metavar="HOST[/PATH]")] = Field(
        None, description="Only this host and its subdomains, or a part of it."
    )
    type: Text | None = Field(None, description=f"Only {', '.join(KINDS)} or a file ending.")
    after: Date | None = Field(None, description="Only pages changed since 2026-03, say, or 6mo.")
    before: Date | None = Field(None, description="Only pages last changed before this date.")
    titles_only: Annotated[bool, Flag("--titles")] = Field(
        False, description="Search titles alone, and list them in rank order."
    )
    by_host: bool = Field(False, description="Group by host, with the best three of each.")
    as_typed: bool = Field(False, description="Correct no spelling.")
    ranking: Annotated[Text | None, Flag(metavar="NAME")] = Field(
        None, description="Order by this ranking, and guess no topic."
    )

    @property
    def filters(self) -> dict[str, str]:
        given = {"site": self.site, "type": self.type, "after": self.after, "before": self.before}
        return {name: value for name, value in given.items() if value}


@dataclass(frozen=True)
class Results:
    rows: list[Hit]
    total: int  # Of all pages of results.
    ranking: str
    topic: str | None  # The ranking that the words suggested, and that was mixed in.
    partial: bool  # No page has all the words, so these have some.
    hosts: dict[str, int]  # Matches by host, if grouped by host.
    notes: list[str]  # For the searcher: how a filter was read, and what was not searched.
    corrected: str | None  # The query that was answered, if it is not the one typed.


_NO_OPTIONS = SearchOptions.model_construct()


async def search(
    db: Database,
    settings: Settings,
    query: str,
    options: SearchOptions = _NO_OPTIONS,
    *,
    limit: int | None = 10,
    offset: int = 0,
    within: Sequence[str] | None = None,
) -> Results:
    """Return the pages that best answer the query.

    With `within`, nothing of a page outside those URL patterns is shown, matched or counted, and
    the results do not reveal which rankings there are.
    """
    parsed = parse(query, settings.search.synonyms, options.filters)
    ranking, titles_only, corrected = options.ranking, options.titles_only, None
    async with db.snapshot():
        ranks = await latest(db, "ranks")
        if within is not None and not (ranks and ranking in ranks.summary["rankings"]):
            ranking = None
        elif ranking not in (None, DEFAULT):
            check_ranking(await published(db), ranking or "")
        view = await view_of(db, settings, within, titles_only=titles_only)
        matches = await find_matches(view, parsed)
        pins = await pinned(view, parsed, settings.search.pins)
        if not (options.as_typed or pins):
            corrected = await corrected_query(view, query, matches)
        if corrected:
            parsed = parse(corrected, settings.search.synonyms, options.filters)
            matches = await find_matches(view, parsed)
            pins = await pinned(view, parsed, settings.search.pins)
        importance = await importance_of(ranks, view.ranked_as(matches.ids), settings, ranking)
        if titles_only or not parsed.terms:  # As the PageRank paper's first search did.
            order, relevance = np.argsort(-importance.ranks, kind="stable"), importance.ranks
        else:
            order, relevance = await best_first(view, parsed, matches, importance.prior)
        order = order[~np.isin(matches.ids[order], [pin.id for pin in pins])]
        hosts: dict[str, int] = {}
        if options.by_host:
            kept, hosts = await _grouped(db, matches.ids[order])
            order = order[kept]
        end = None if limit is None else offset + limit
        shown = order[max(offset - len(pins), 0) : end and max(end - len(pins), 0)]
        slots = pins[offset:end] + [Slot(int(matches.ids[n]), float(relevance[n])) for n in shown]
        named = ranking or usual_ranking(ranks) if within is None else DEFAULT
        terms = [postings.term for postings in matches.postings]
        hits = await hits_at(view, slots, terms, ranks, named)
        may_miss = matches.partial or len(order) < _FEW_RESULTS or parsed.kinds
        if may_miss and not (settings.content.documents or titles_only):
            parsed.notes += await _note_on_documents(view, parsed)
    return Results(
        hits,
        total=len(pins) + len(order),
        ranking=named,
        topic=importance.topic if within is None else None,
        partial=matches.partial and len(order) > 0,
        hosts=hosts,
        notes=parsed.notes,
        corrected=corrected,
    )


async def matching_ids(db: Database, settings: Settings, query: str, limit: int) -> list[int]:
    """Return the best matches by their words alone, without rank."""
    parsed = parse(query, settings.search.synonyms)
    async with db.snapshot():
        view = await view_of(db, settings)
        matches = await find_matches(view, parsed)
        order, _ = await best_first(view, parsed, matches, np.zeros(len(matches.ids)))
    return list(matches.ids[order[:limit]].tolist())


async def _note_on_documents(view: IndexView, query: Query) -> list[str]:
    """Say that documents which pass the query's filters are not searched, if there are any."""
    kinds = "'pdf', 'word', 'spreadsheet', 'slides'"  # The condition is that of an index.
    source = f"search_pages WHERE text_hash IS NULL AND kind IN ({kinds})"
    unread = await view.db.integers("id", source)
    if not (count := len(await filtered(view, query, await view.visible(unread)))):
        return []
    note = f"The text of {counted(count, 'PDF or Office document')} is not read, so not searched."
    return [
        f"{note} To read documents, set content.documents = true." if view.within is None else note
    ]


async def _grouped(db: Database, ids: Ids) -> tuple[list[int], dict[str, int]]:
    """Return the positions of each host's best few, best host first, and each host's total."""
    sql = "SELECT urls.id, name FROM urls JOIN hosts ON hosts.id = host_id WHERE urls.id IN (??)"
    names = await db.mapping(sql, ids.tolist())
    places: dict[str, list[int]] = {}
    for place, id in enumerate(ids.tolist()):
        places.setdefault(names[id], []).append(place)
    kept = [place for found in places.values() for place in found[:_HITS_PER_HOST]]
    return kept, {host: len(found) for host, found in places.items()}
