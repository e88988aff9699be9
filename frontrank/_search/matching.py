"""Which URLs match a query, and which of those a searcher asked for and may see."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from string import punctuation
from urllib.parse import quote
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from config.patterns import matcher
from frontrank._search.kinds import kind_of
from frontrank._search.query import Query, Term, loosened
from storage import search
from storage.database import Database
from storage.search_words import Field, Ids, Phrase, word_index
from storage.urls import urls_by_id

Mask = NDArray[np.bool_]
_FOR_EVER = 1 << 40
_NO_IDS = np.zeros(0, np.int64)


class UrlSieve:
    """Remembers which URLs fit some patterns, which it can since an id's URL never changes."""

    def __init__(self, patterns: tuple[str, ...]) -> None:
        self._fits = matcher(patterns)
        self._verdicts = np.zeros(0, np.int8)  # 1 if it fits, -1 if not, 0 if not yet known.

    async def passes(self, db: Database, ids: Ids) -> Mask:
        if (missing := ids.max(initial=-1) + 1 - len(self._verdicts)) > 0:
            self._verdicts = np.pad(self._verdicts, (0, missing))
        unknown = ids[self._verdicts[ids] == 0].tolist()
        for start in range(0, len(unknown), 20_000):
            urls = await urls_by_id(db, unknown[start : start + 20_000])
            self._verdicts[list(urls)] = [1 if self._fits(url) else -1 for url in urls.values()]
        passing: Mask = self._verdicts[ids] > 0
        return passing


_SIEVES: WeakKeyDictionary[Database, Callable[[tuple[str, ...]], UrlSieve]] = WeakKeyDictionary()


@dataclass(frozen=True)
class View:
    """The part of the index that one searcher sees."""

    db: Database
    fields: tuple[Field, ...]
    within: tuple[str, ...] | None
    shows_text: bool

    async def having(self, phrases: Sequence[Phrase]) -> dict[Field, Ids]:
        index = word_index(self.db)
        return {f: await self.visible(await index.having(f, phrases)) for f in self.fields}

    async def visible(self, ids: Ids) -> Ids:
        return ids if self.within is None else ids[await self.fitting(self.within, ids)]

    async def fitting(self, patterns: Sequence[str], ids: Ids) -> Mask:
        sieve = _SIEVES.setdefault(self.db, lru_cache(maxsize=16)(UrlSieve))
        return await sieve(tuple(patterns)).passes(self.db, ids)


@dataclass(frozen=True)
class Matches:
    ids: Ids  # In rising order.
    terms: list[Term]
    postings: list[dict[Field, Ids]]  # For each term.
    counts: list[int]  # How many URLs have each term.
    partial: bool = False


async def find_matches(view: View, query: Query) -> Matches:
    """The URLs that have every term, in whichever fields; failing any, those with the most."""
    found = await _having_most(view, query, query.terms, partial=False)
    if len(found.ids) == 0 and len(loose := loosened(query.terms)) > 1:
        return await _having_most(view, query, loose, partial=True)
    return found


async def _having_most(view: View, query: Query, terms: list[Term], *, partial: bool) -> Matches:
    postings = [await view.having(term.phrases) for term in terms]
    holders = [_union(list(fields.values())) for fields in postings]
    times = np.bincount(np.concatenate([_NO_IDS, *holders]))
    ids = np.flatnonzero(times >= ((len(terms) + 1) // 2 if partial else len(terms)))
    for term, having in zip(terms, holders, strict=True):
        if partial and term.is_quoted:
            ids = ids[among(ids, having)]
    ids = await filtered(view, query, ids)
    if partial:
        ids = ids[times[ids] == times[ids].max(initial=0)]
    return Matches(ids, terms, postings, list(map(len, holders)), partial)


async def filtered(view: View, query: Query, ids: Ids) -> Ids:
    if query.excluded:
        ids = ids[~among(ids, _union(list((await view.having(query.excluded)).values())))]
    if query.sites:
        ids = ids[await view.fitting(_site_patterns(query.sites), ids)]
    if query.excluded_sites:
        ids = ids[~await view.fitting(_site_patterns(query.excluded_sites), ids)]
    if query.kinds:
        ids = ids[await _of_kinds(view.db, ids, query.kinds)]
    if query.excluded_kinds:
        ids = ids[~await _of_kinds(view.db, ids, query.excluded_kinds)]
    if query.after is not None or query.before is not None:
        start, end = query.after or 0, _FOR_EVER if query.before is None else query.before
        ids = ids[among(ids, await search.pages_among(view.db, ids.tolist(), None, start, end))]
    return ids


def among(ids: Ids, others: Ids) -> Mask:
    marks = np.zeros(max(ids.max(initial=0), others.max(initial=0)) + 1, np.bool_)
    marks[others] = True
    return marks[ids]


def _union(parts: list[Ids]) -> Ids:
    ids = np.concatenate([_NO_IDS, *parts])
    marks = np.zeros(ids.max(initial=0) + 1, np.bool_)
    marks[ids] = True
    return np.flatnonzero(marks)


def _site_patterns(sites: list[str]) -> list[str]:
    """A site is a host, on any port and with its subdomains, and perhaps the start of a path.

    All of it is taken literally, since anyone may search.
    """
    choices = []
    for site in sites:
        host, _, path = site.strip().split("://", 1)[-1].partition("/")
        name = re.escape(host.lower().lstrip("*.")) or "[^/]*"
        start = re.escape(quote(path.rstrip("*"), safe=punctuation))
        choices.append(rf"{name}(?::\d+)?/{start}")
    return [rf"re:^https?://(?:[^/]*\.)?(?:{'|'.join(choices)})"]


async def _of_kinds(db: Database, ids: Ids, kinds: list[str]) -> Mask:
    """A URL that was never fetched goes by its ending."""
    fetched = await search.pages_among(db, ids.tolist(), kinds, 0, _FOR_EVER)
    rows = await search.unfetched_among(db, ids.tolist())
    guessed = np.array([id for id, url in rows if kind_of(url) in kinds], np.int64)
    return among(ids, np.concatenate([fetched, guessed]))
