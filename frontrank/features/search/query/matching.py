"""Which URLs match a query, and which of those a searcher asked for."""

import re
from dataclasses import dataclass, replace
from string import punctuation
from urllib.parse import quote

import numpy as np

from frontrank.features.search.kinds import kind_of
from frontrank.features.search.query.forms import Forms, expand
from frontrank.features.search.query.syntax import Query, Term, loosened
from frontrank.features.search.query.view import NO_IDS, IndexView, Mask, among, union
from frontrank.features.search.tables import Ids
from frontrank.features.search.word_index import Field
from frontrank.features.search.words import UNSPACED, Phrase
from frontrank.storage.database import Database

_ENOUGH = 10  # With fewer pages that have all the terms, those with any are added.


@dataclass(frozen=True)
class Postings:
    """Where one term is."""

    term: Term  # With those of its forms that some page has.
    fields: dict[Field, dict[Phrase, Ids]]  # By each spelling or form that is there at all.
    holders: Ids

    def as_typed(self, field: Field, ids: Ids) -> Mask:
        """Return which of the ids have one of the term's own spellings in the field."""
        found = self.fields.get(field, {})
        return among(ids, *(found[phrase] for phrase in self.term.spellings if phrase in found))


@dataclass(frozen=True)
class Matches:
    ids: Ids  # In rising order.
    postings: list[Postings]  # For each term.
    partial: bool = False  # None has all the terms.


async def find_matches(view: IndexView, query: Query) -> Matches:
    """Return the URLs that have every term, in any fields, or any term if those are too few."""
    if not query.terms:
        pages = await view.db.integers("id", "search_pages") if query.is_filtered else NO_IDS
        return Matches(await filtered(view, query, await view.visible(np.sort(pages))), [])
    known: dict[Term, Postings] = {}
    whole = await _having(view, query, query.terms, known, len(query.terms))
    if len(whole.ids) >= _ENOUGH and not query.is_question:
        return whole
    # A compound such as os.path or HR-27-B is one name, unless it is nowhere or in a sentence.
    is_loose = query.is_question or not all(len(postings.holders) for postings in whole.postings)
    terms = loosened(query) if is_loose else query.terms
    # Alone, it takes half of its pieces to make it. A run of Chinese may be a sentence, though.
    is_name = len(query.terms) == 1 and not UNSPACED.search(query.typed)
    least = (len(terms) + 1) // 2 if is_name else 1
    found = await _having(view, query, terms, known, least)
    if query.is_question and len(found.ids) == 0:  # In a sentence, quotes may be just punctuation.
        unquoted = replace(query, terms=[replace(term, is_quoted=False) for term in query.terms])
        found = await _having(view, query, loosened(unquoted), known, 1)
    return replace(found, partial=len(whole.ids) == 0)


async def _having(
    view: IndexView, query: Query, terms: list[Term], known: dict[Term, Postings], least: int
) -> Matches:
    """Return the URLs that have every quoted term, and `least` of all the terms."""
    new = [term for term in terms if term not in known]
    for term, forms in zip(new, await expand(view.db, new, query), strict=True):
        known[term] = await _postings(view, term, forms)
    postings = [known[term] for term in terms]
    ids = np.flatnonzero(np.bincount(np.concatenate([each.holders for each in postings])) >= least)
    for each in postings:
        if each.term.is_quoted:
            ids = ids[among(ids, each.holders)]
    return Matches(await filtered(view, query, ids), postings)


async def _postings(view: IndexView, term: Term, forms: Forms) -> Postings:
    fields: dict[Field, dict[Phrase, Ids]] = {}
    for field in view.fields:
        for phrase, ids in zip(forms, await view.having(field, list(forms)), strict=True):
            if len(having := view.cache.in_languages(ids, forms[phrase])):
                fields.setdefault(field, {})[phrase] = having
    others = {phrase for found in fields.values() for phrase in found} - set(term.spellings)
    holders = union(ids for found in fields.values() for ids in found.values())
    return Postings(replace(term, forms=tuple(sorted(others))), fields, holders)


async def filtered(view: IndexView, query: Query, ids: Ids) -> Ids:
    """Return those of the ids that pass the query's exclusions and filters."""
    if query.excluded:
        ids = ids[~among(ids, *await view.having_anywhere(query.excluded))]
    if query.sites:
        ids = ids[await view.fitting(_site_patterns(query.sites), ids)]
    if query.excluded_sites:
        ids = ids[~await view.fitting(_site_patterns(query.excluded_sites), ids)]
    if query.kinds:
        ids = ids[await _of_kinds(view.db, ids, query.kinds)]
    if query.excluded_kinds:
        ids = ids[~await _of_kinds(view.db, ids, query.excluded_kinds)]
    for comparison, moment in (">=", query.after), ("<", query.before):
        if moment is not None:
            source = f"search_pages WHERE id IN (??) AND modified_at {comparison} ?"
            ids = ids[among(ids, await view.db.integers("id", source, ids.tolist(), moment))]
    return ids


def _site_patterns(sites: list[str]) -> list[str]:
    """Build a pattern for hosts, on any port and with their subdomains, and the starts of paths.

    The searcher's text is taken literally, since anyone may search.
    """
    choices = []
    for site in sites:
        host, _, path = site.strip().split("://", 1)[-1].partition("/")
        name = re.escape(host.lower().lstrip("*.")) or "[^/]*"
        start = re.escape(quote(path.rstrip("*"), safe=punctuation))
        choices.append(rf"{name}(?::\d+)?/{start}")
    return [rf"re:^https?://(?:[^/]*\.)?(?:{'|'.join(choices)})"]


async def _of_kinds(db: Database, ids: Ids, kinds: list[str]) -> Mask:
    """Return which URLs are of one of the kinds. One that was never fetched goes by its ending."""
    wanted, source = ids.tolist(), "search_pages WHERE id IN (??) AND kind IN (??)"
    fetched = await db.integers("id", source, wanted, kinds)
    sql = "SELECT id, url FROM urls WHERE id IN (??) AND NOT EXISTS"
    others = await db.fetch(f"{sql} (SELECT 1 FROM search_pages WHERE id = urls.id)", wanted)
    guessed = np.array([id for id, url in others if kind_of(url) in kinds], np.int64)
    return among(ids, fetched, guessed)
