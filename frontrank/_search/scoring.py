"""How well a page answers a query: a weighted sum of signs, each from 0 to 1, and of its rank.

Terms count by their share of the query's inverse document frequency, so one set of weights suits
rare words and common ones. Cheap signs narrow the matches down, and dearer ones order the best.
"""

import math
import re
from collections.abc import Hashable, Sequence
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crawler.urls import origin_of
from frontrank._search.anchors import weighed_lines
from frontrank._search.matching import Matches, View, among
from frontrank._search.query import Query, Term
from frontrank._search.words import path_of, spaced
from storage import search
from storage.search import UNKNOWN_PROSE, Anchors, Page
from storage.search_words import Field, Ids, Phrase, word_index
from storage.urls import urls_by_id

Floats = NDArray[np.float64]


class Signs(NamedTuple):
    text: float  # BM25 of the terms.
    text_phrase: float  # BM25 of the whole query as a phrase.
    title: float  # The terms in it.
    title_filled: float  # How much of its best part, between dashes or the like, they make up.
    path: float
    name_filled: float  # How much of the path's last part they make up.
    anchors: float  # The terms in the texts of links, more for more links.
    anchors_exact: float  # Links that say the query and no more.
    as_typed: float  # The title or a link has it with the same case and punctuation.
    fetched: float
    prose: float  # A list of links names many things, and explains none.


WEIGHTS = Signs(
    text=4,
    text_phrase=2.5,
    title=0.5,
    title_filled=2.5,
    path=0.3,
    name_filled=0.5,
    anchors=3.5,
    anchors_exact=3.5,
    as_typed=2.5,
    fetched=1.5,
    prose=4,
)
RANK_WEIGHT = 0.5  # For each factor of e.
_REPEAT = 3.0  # Taken from a page that looks like a copy of a better one.
_FIELD_WEIGHTS = {
    Field.TITLE: 2.5,
    Field.PATH: 1.5,
    Field.STAFF_ANCHORS: 1.5,
    Field.OTHER_ANCHORS: 1.5,
    Field.TEXT: 0.5,
}
_COUNTED = 800  # So many matches have their terms counted,
_READ = 100  # and so many of those have their titles and anchors read.
_COMMON = 10_000  # Pages.
_INFLECTED = 0.6  # What another form of a word is worth.
_HALF_FREQUENCY = 3.0
_HALF_LINKS = 3.0
_TITLE_BREAK = re.compile(r"\s[-–—|·»:/]+\s|:\s|[(\[|]")


async def best_first(
    view: View, query: Query, matches: Matches, prior: Floats
) -> tuple[NDArray[np.intp], Floats]:
    """The places of the matches in order, and by place their relevance. `prior` is added to it."""
    scorer = Scorer(view, query, matches, await search.fetched_count(view.db))
    order, relevance, text = await scorer.roughly(prior)
    best = order[:_READ]
    signs, looks = await scorer.signs(matches.ids[best], text[best])
    fine = signs @ np.array(WEIGHTS) + prior[best]
    fine -= _REPEAT * _repeats(looks, fine)
    if len(order) > len(best):  # The rest stay behind, in their order.
        relevance -= max(relevance[order[len(best)]] - fine.min(), 0)
    relevance[best] = fine
    order[:_READ] = best[np.argsort(-fine, kind="stable")]
    return order, relevance


class Scorer:
    def __init__(self, view: View, query: Query, matches: Matches, pages: int) -> None:
        self._view, self._matches, self._words = view, matches, query.words
        rarities = [math.log(1 + max(pages, n) / n) if n else 0.0 for n in matches.counts]
        self._shares = [rarity / (sum(rarities) or 1) for rarity in rarities]
        # To count a word that most pages have takes long, and tells them apart no better.
        self._is_common = [n > max(_COMMON, pages / 5) for n in matches.counts]
        self._spellings = [_spellings(term) for term in matches.terms]
        self._phrase = f" {' '.join(self._words)} "
        self._run_together = f" {''.join(self._words)} "
        self._own_words = {
            word: worth
            for spellings in self._spellings
            for spelling, worth in reversed(spellings)
            for word in spelling.split()
        } | dict.fromkeys(self._words, 1.0)
        self._typed = re.compile(rf"(?<![\w.-]){re.escape(query.typed)}(?![\w-]|\.\w)")

    async def roughly(self, prior: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
        """An order of all matches, what it goes by, and the `text` sign of the best."""
        ids, relevance = self._matches.ids, prior.copy()
        for share, postings in zip(self._shares, self._matches.postings, strict=True):
            for field, having in postings.items():
                relevance += share * _FIELD_WEIGHTS[field] * among(ids, having)
        best, text = np.argsort(-relevance, kind="stable")[:_COUNTED], np.zeros(len(ids))
        terms = zip(self._shares, self._matches.terms, self._is_common, strict=True)
        for share, term, is_common in terms:
            times = np.full(len(best), float(is_common))
            for phrase in () if is_common else term.phrases:
                worth = 1 if phrase in term.spellings else _INFLECTED
                times += worth * await self._frequencies(phrase, ids[best])
            text[best] += share * times / (times + _HALF_FREQUENCY)
        relevance += WEIGHTS.text * text
        return np.argsort(-relevance, kind="stable"), relevance, text

    async def signs(self, ids: Ids, text: Floats) -> tuple[Floats, list[Hashable]]:
        """For each id a row of `Signs`, and what it would share with a copy of itself."""
        db, wanted = self._view.db, ids.tolist()
        phrase = text
        is_counted = any(self._words in term.spellings for term in self._matches.terms)
        if len(self._words) > 1 and not is_counted and not all(self._is_common):
            times = await self._frequencies(self._words, ids)
            phrase = times / (times + 1)
        pages, anchors = await search.pages_of(db, wanted), await search.anchors_of(db, wanted)
        urls = await urls_by_id(db, list(pages))
        rows = [
            self._signs(
                (text[n], phrase[n]),
                pages.get(id),
                path_of(urls[id]) if id in pages else "",
                seen_lines(self._view, anchors.get(id, Anchors())),
            )
            for n, id in enumerate(wanted)
        ]
        looks = [_look(urls[id], pages[id].title) if id in pages else id for id in wanted]
        return np.array(rows, np.float64).reshape(len(ids), len(WEIGHTS)), looks

    def _signs(
        self, text: tuple[float, float], page: Page | None, path: str, links: list[tuple[int, str]]
    ) -> Signs:
        title = page.title if page else ""
        texts = "\n".join(line for _, line in links)
        lines = self._padded(spaced(texts).replace("\n", " | ")).split("|")
        weighed = [(weight, line) for (weight, _), line in zip(links, lines, strict=False)]
        in_links = [_links_saying(spellings, weighed) for spellings in self._spellings]
        exact = sum(weight for weight, line in weighed if line == self._phrase)
        in_title, in_path = self._held(title), self._held(path)
        filled = 0.0
        if in_title:  # A site's name is a part of all its titles, but most of only one.
            filled = (max(map(self._filled, _TITLE_BREAK.split(title))) + self._filled(title)) / 2
        return Signs(
            *text,
            title=in_title,
            title_filled=in_title * filled,
            path=in_path,
            name_filled=in_path and in_path * self._filled(path.rstrip("/").rpartition("/")[2]),
            anchors=sum(map(mul, self._shares, (n / (n + _HALF_LINKS) for n in in_links))),
            anchors_exact=exact / (exact + _HALF_LINKS),
            as_typed=self._as_typed(f"{title}\n{texts}"),
            fetched=page is not None,
            prose=(page.prose if page else UNKNOWN_PROSE) / 100,
        )

    def _padded(self, words: str) -> str:
        """Single spaces around each word, so that `in` finds whole phrases.

        The query's words run together are parted again: HashMap answers "hash map".
        """
        return f" {' '.join(words.split())} ".replace(self._run_together, self._phrase)

    def _as_typed(self, text: str) -> float:
        """A query in small letters may be so only for ease of typing."""
        return 1.0 if self._typed.search(text) else 0.8 if self._typed.search(text.lower()) else 0.0

    def _held(self, text: str) -> float:
        words = self._padded(spaced(text))
        return sum(
            share * next((worth for spelling, worth in spellings if spelling in words), 0)
            for share, spellings in zip(self._shares, self._spellings, strict=True)
        )

    def _filled(self, text: str) -> float:
        """Numbers are left out, as in "4.2 Travel" or "git-log(1)", unless they were asked for."""
        words = self._padded(spaced(text)).split()
        words = [word for word in words if word in self._own_words or not word.isdigit()]
        return sum(self._own_words.get(word, 0) for word in words) / max(len(words), 1)

    async def _frequencies(self, phrase: Phrase, ids: Ids) -> Floats:
        if Field.TEXT not in self._view.fields or len(ids) == 0:
            return np.zeros(len(ids))
        found = await word_index(self._view.db).frequencies(phrase, ids.tolist())
        return np.array([found.get(id, 0.0) for id in ids.tolist()])


def seen_lines(view: View, anchors: Anchors) -> list[tuple[int, str]]:
    """The texts of the links that this searcher may know of."""
    sides = zip((Field.STAFF_ANCHORS, Field.OTHER_ANCHORS), anchors, strict=True)
    return [line for field, text in sides if field in view.fields for line in weighed_lines(text)]


def _look(url: str, title: str) -> Hashable:
    """The same file name and title on one host, as in each version or language of a manual."""
    return (origin_of(url), url.rpartition("/")[2], title) if title else url


def _repeats(looks: list[Hashable], relevance: Floats) -> NDArray[np.bool_]:
    best: dict[Hashable, int] = {}
    for n in np.argsort(-relevance, kind="stable").tolist():
        best.setdefault(looks[n], n)
    return np.array([best[look] != n for n, look in enumerate(looks)], np.bool_)


def _spellings(term: Term) -> list[tuple[str, float]]:
    return [(f" {' '.join(p)} ", 1.0 if p in term.spellings else _INFLECTED) for p in term.phrases]


def _links_saying(spellings: Sequence[tuple[str, float]], links: list[tuple[int, str]]) -> float:
    return sum(
        worth * weight for text, worth in spellings for weight, line in links if text in line
    )
