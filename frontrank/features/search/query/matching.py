"""Which URLs match a query, and which of those a searcher asked for."""

import re
from dataclasses import dataclass, replace
from string import punctuation
from urllib.parse import quote

import numpy as np

from frontrank.features.search.kinds import kind_of
from frontrank.features.search.query.forms import with_forms
from frontrank.features.search.query.syntax import ANY_LANGUAGE, Query, Term, loosened
from frontrank.features.search.query.view import NO_IDS, IndexView, Mask, among, union
from frontrank.features.search.sql import pages as sql
from frontrank.features.search.sql.words import Field, Ids, Phrase
from frontrank.features.search.words import UNSPACED
from frontrank.storage.database import Database

_ENOUGH = 10  # With fewer pages that have all the terms, those with any are added.
_END_OF_TIME = 1 << 40


@dataclass(frozen=True)
class Postings:
    """Where one term is."""

    fields: dict[Field, dict[Phrase, Ids]]  # By each spelling or form that is there at all.
    holders: Ids


@dataclass(frozen=True)
class Matches:
    ids: Ids  # In rising order.
    terms: list[Term]  # With those of their forms that some page has.
    postings: list[Postings]  # For each term.
    partial: bool = False  # None has all the terms.


async def find_matches(view: IndexView, query: Query) -> Matches:
    """Return the URLs that have every term, in any fields, or any term if those are too few."""
    if not query.terms:
        listed = await view.visible(await sql.all_pages(view.db)) if query.is_filtered else NO_IDS
        return Matches(await filtered(view, query, listed), [], [])
    known: dict[Term, tuple[Term, Postings]] = {}
    whole = await _having(view, query, query.terms, known)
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
    view: IndexView,
    query: Query,
    terms: list[Term],
    known: dict[Term, tuple[Term, Postings]],
    least: int | None = None,
) -> Matches:
    """Return the URLs that have every quoted term, and `least` of the terms or else all of them."""
    new = [term for term in terms if term not in known]
    for bare, term in zip(new, await with_forms(view.db, new, query), strict=True):
        known[bare] = await _postings(view, term)
    postings = [known[term][1] for term in terms]
    times = np.bincount(np.concatenate([each.holders for each in postings]))
    ids = np.flatnonzero(times >= (least or len(terms)))
    for term, each in zip(terms, postings, strict=True):
        if term.is_quoted:
            ids = ids[among(ids, each.holders)]
    found = [replace(known[term][0], times=term.times) for term in terms]
    return Matches(await filtered(view, query, ids), found, postings)


async def _postings(view: IndexView, term: Term) -> tuple[Term, Postings]:
    languages = dict.fromkeys(term.spellings, ANY_LANGUAGE) | dict(term.forms)
    fields: dict[Field, dict[Phrase, Ids]] = {}
    for field in view.fields:
        found = zip(languages, await view.having(field, list(languages)), strict=True)
        fields[field] = {
            phrase: having
            for phrase, ids in found
            if len(ids) and len(having := view.profiles.in_languages(ids, languages[phrase]))
        }
    forms = tuple(f for f in term.forms if any(f.words in found for found in fields.values()))
    holders = union(ids for found in fields.values() for ids in found.values())
    return replace(term, forms=forms), Postings(fields, holders)


async def filtered(view: IndexView, query: Query, ids: Ids) -> Ids:
    """Return those of the ids that pass the query's exclusions and filters."""
    if query.excluded:
        ids = ids[~among(ids, union(await view.having_anywhere(query.excluded)))]
    if query.sites:
        ids = ids[await view.fitting(_site_patterns(query.sites), ids)]
    if query.excluded_sites:
        ids = ids[~await view.fitting(_site_patterns(query.excluded_sites), ids)]
    if query.kinds:
        ids = ids[await _of_kinds(view.db, ids, query.kinds)]
    if query.excluded_kinds:
        ids = ids[~await _of_kinds(view.db, ids, query.excluded_kinds)]
    if query.after is not None or query.before is not None:
        start, end = query.after or 0, _END_OF_TIME if query.before is None else query.before
        ids = ids[among(ids, await sql.pages_among(view.db, ids.tolist(), None, start, end))]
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
    fetched = await sql.pages_among(db, ids.tolist(), kinds, 0, _END_OF_TIME)
    rows = await sql.unfetched_among(db, ids.tolist())
    guessed = np.array([id for id, url in rows if kind_of(url) in kinds], np.int64)
    return among(ids, np.concatenate([fetched, guessed]))
