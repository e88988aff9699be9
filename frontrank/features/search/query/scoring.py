"""Scoring a page: BM25 over its fields, signals that the query is its name, and its rank.

Each term adds to the BM25 part, while the other parts are bounded. So the words decide a question,
and names and rank decide a short query, which many pages answer equally well.
"""

import math
import re
from collections import defaultdict
from collections.abc import Hashable
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.crawler.urls import origin_of
from frontrank.features.search.query.matching import Matches, Postings
from frontrank.features.search.query.syntax import Query, Term
from frontrank.features.search.query.view import IndexView, Mask, among
from frontrank.features.search.tables import (
    UNKNOWN_PROSE,
    Ids,
    IndexedPage,
    fetched_count,
    indexed_pages,
)
from frontrank.features.search.word_index import K1, B, Field, word_index
from frontrank.features.search.words import Phrase, readable_path, spaced
from frontrank.storage.urls import urls_by_id

Floats = NDArray[np.float64]


class Signals(NamedTuple):
    """The first four are sums over the terms, by their rarity. The others run from 0 to 1."""

    text: float
    title: float
    path: float
    anchors: float  # More for more links.
    exact: float  # A lone term is there in the very form that was typed.
    phrase: float  # The text has the whole query, word for word.
    title_named: float  # The query is the title, or a part of it between dashes or the like.
    file_named: float  # The query is the path's last part.
    links_named: float  # Links say the query and no more.
    as_typed: float  # The title or a link has it with the same case and punctuation.
    fetched: float
    prose: float  # A list of links names many things, and explains none.


WEIGHTS = Signals(
    text=4,
    title=2,
    path=0.3,
    anchors=3.5,
    exact=4,
    phrase=2.5,
    title_named=2.5,
    file_named=0.5,
    links_named=3.5,
    as_typed=2.5,
    fetched=1.5,
    prose=4,
)
RANK_WEIGHT = 0.5  # For each factor of e.
_REPEAT = 3.0  # Taken from a page that looks like a copy of a better one.
# What a term in a field is guessed to bring, before titles and link texts are read.
_GUESSES = {Field.TITLE: 2.5, Field.PATH: 1.5, Field.STAFF_ANCHORS: 1.5, Field.OTHER_ANCHORS: 1.5}
_COUNTED = 800  # So many matches have their terms counted,
_READ = 100  # and so many of those have their titles and anchors read; half for a question.
_FORMS_COUNTED = 3
_COMMON = 10_000  # Pages.
_INFLECTED = 0.6  # What another form of a word counts.
_HALF_LINKS = 3.0  # So many links give half of what any number can.
_TITLE_BREAK = re.compile(r"\s[-–—|·»:/]+\s|:\s|[(\[|]")


async def best_first(
    view: IndexView, query: Query, matches: Matches, prior: Floats
) -> tuple[NDArray[np.intp], Floats]:
    """Return the matches' positions in order, and their relevance, to which `prior` is added."""
    scorer = _Scorer(view, query, matches.postings, await fetched_count(view.db))
    relevance, text = await scorer.estimate(matches.ids, prior)
    order = _largest_first(relevance)
    best = order[: _READ // 2 if query.is_question else _READ]
    fine = await scorer.score(matches.ids[best], text[best], prior[best])
    if len(order) > len(best):  # The rest stay behind, in their order.
        relevance -= max(relevance[order[len(best)]] - fine.min(), 0)
    relevance[best] = fine
    order[: len(best)] = best[np.argsort(-fine, kind="stable")]
    return order, relevance


class _Scorer:
    def __init__(self, view: IndexView, query: Query, postings: list[Postings], pages: int) -> None:
        self._view, self._postings, self._words = view, postings, query.words
        rarities = [each.times * _rarity(len(each.holders), pages) for each in postings]
        self._weights = [rarity / (max(rarities) or 1) for rarity in rarities]
        # To count a word that most pages have takes long, and tells them apart no better.
        self._common = max(_COMMON, pages / 5) / (2 if query.is_question else 1)
        self._phrase = f" {' '.join(self._words)} "
        self._run_together = f" {''.join(self._words)} "
        self._terms_with: defaultdict[str, list[tuple[int, float]]] = defaultdict(list)
        for number, term in enumerate(each.term for each in postings):
            for phrase in term.phrases:
                self._terms_with[" ".join(phrase)].append((number, _form_weight(term, phrase)))
        self._phrases = [phrase for phrase in self._terms_with if " " in phrase]
        self._own_words = {
            word: max(form_weight for _, form_weight in terms)
            for phrase, terms in self._terms_with.items()
            for word in phrase.split()
        } | dict.fromkeys(self._words, 1.0)
        self._typed = re.compile(rf"(?<![\w.-]){re.escape(query.typed)}(?![\w-]|\.\w)")

    async def estimate(self, ids: Ids, prior: Floats) -> tuple[Floats, Floats]:
        """Return a cheap estimate of every match's relevance, and its `text` signal.

        A term is first taken to occur once in a text, and is then counted in the best matches.
        """
        once = 1 / (1 - B + B * self._view.cache.relative_lengths(ids))
        relevance, text = prior.astype(np.float64), np.zeros(len(ids))
        for weight, postings in zip(self._weights, self._postings, strict=True):
            for field, found in postings.fields.items():
                is_exact = among(ids, *(found[s] for s in postings.term.spellings if s in found))
                held = np.where(is_exact, 1.0, _INFLECTED * among(ids, *found.values()))
                if field is Field.TEXT:
                    text += weight * _saturated(held * once)
                else:
                    relevance += weight * _GUESSES[field] * held
        relevance += WEIGHTS.exact * self._exact(ids)
        best = _largest_first(relevance + WEIGHTS.text * text)[:_COUNTED]
        text[best] = 0
        for weight, postings in zip(self._weights, self._postings, strict=True):
            text[best] += weight * _saturated(await self._times(postings, ids[best], once[best]))
        return relevance + WEIGHTS.text * text, text

    def _exact(self, ids: Ids) -> Mask:
        """Return where a lone term is there as typed. With more it would reward long pages."""
        if len(self._postings) != 1:
            return np.zeros(len(ids), np.bool_)
        fields, spellings = self._postings[0].fields.values(), self._postings[0].term.spellings
        return among(ids, *(found[s] for found in fields for s in spellings if s in found))

    async def _times(self, postings: Postings, ids: Ids, once: Floats) -> Floats:
        """Return the term's frequency in each text, for its length. Rarer forms count once."""
        term, found = postings.term, postings.fields.get(Field.TEXT, {})
        held = {phrase: among(ids, having) for phrase, having in found.items()}
        times = np.zeros(len(ids))
        in_order = sorted(held, key=lambda form: (form not in term.spellings, -held[form].sum()))
        for number, phrase in enumerate(in_order):
            at, is_common = held[phrase], len(found[phrase]) > self._common
            if is_common or number >= _FORMS_COUNTED:
                times[at] += _form_weight(term, phrase) * (1 if is_common else once[at])
            else:
                times[at] += _form_weight(term, phrase) * await self._frequencies(phrase, ids[at])
        return times

    async def score(self, ids: Ids, text: Floats, prior: Floats) -> Floats:
        """Return the relevance of a few matches, by all the signals."""
        db, wanted = self._view.db, ids.tolist()
        phrase, exact = np.zeros(len(ids)), self._exact(ids)
        if len(self._postings) == 1 and self._words in self._postings[0].term.spellings:
            phrase = text
        elif any(len(postings.holders) <= self._common for postings in self._postings):
            times = await self._frequencies(self._words, ids)
            phrase = times / (times + 1)
        pages, links = await indexed_pages(db, wanted), await self._view.link_texts(wanted)
        urls = await urls_by_id(db, pages)
        relevance = prior.astype(np.float64)
        for n, id in enumerate(wanted):
            path = readable_path(urls[id]) if id in pages else ""
            signals = self._signals(text[n], exact[n], phrase[n], pages.get(id), path, links[id])
            relevance[n] += sum(map(mul, WEIGHTS, signals))
        seen: set[Hashable] = set()
        for n in _largest_first(relevance):
            if page := pages.get(wanted[n]):
                if (key := _copy_key(urls[page.id], page.title)) in seen:
                    relevance[n] -= _REPEAT
                seen.add(key)
        return relevance

    def _signals(
        self,
        text: float,
        exact: float,
        phrase: float,
        page: IndexedPage | None,
        path: str,
        links: list[tuple[int, str]],
    ) -> Signals:
        title = page.title if page else ""
        texts = "\n".join(line for _, line in links)
        lines = self._padded(spaced(texts).replace("\n", " | ")).split("|")
        in_links, naming = defaultdict[int, float](float), 0
        for (weight, _), line in zip(links, lines, strict=False):
            if line == self._phrase:
                naming += weight
            for number, form_weight in self._terms_in(line).items():
                in_links[number] += weight * form_weight
        in_title = self._held(title)
        in_path = self._held(path)
        all_terms = sum(self._weights) or 1
        filled = 0.0
        if in_title:  # A site's name is a part of all its titles, but most of only one.
            filled = (max(map(self._filled, _TITLE_BREAK.split(title))) + self._filled(title)) / 2
        name = path.rstrip("/").rpartition("/")[2]
        return Signals(
            text=text,
            exact=exact,
            title=in_title,
            path=in_path,
            anchors=sum(self._weights[n] * w / (w + _HALF_LINKS) for n, w in in_links.items()),
            phrase=phrase,
            title_named=in_title / all_terms * filled,
            file_named=in_path and in_path / all_terms * self._filled(name),
            links_named=naming / (naming + _HALF_LINKS),
            as_typed=self._as_typed(f"{title}\n{texts}"),
            fetched=page is not None,
            prose=(page.prose if page else UNKNOWN_PROSE) / 100,
        )

    def _padded(self, words: str) -> str:
        """Put single spaces around each word, so that `in` finds whole phrases.

        The query's words are parted again where they run together, so HashMap answers hash map.
        """
        return f" {' '.join(words.split())} ".replace(self._run_together, self._phrase)

    def _as_typed(self, text: str) -> float:
        """Score a literal match. A query in lower case may be so only for ease of typing."""
        return 1.0 if self._typed.search(text) else 0.8 if self._typed.search(text.lower()) else 0.0

    def _terms_in(self, padded: str) -> dict[int, float]:
        """Return the weight of the best form of each term in these words, by the term's number."""
        found: dict[int, float] = {}
        phrases = [phrase for phrase in self._phrases if f" {phrase} " in padded]
        for phrase in *phrases, *self._terms_with.keys() & padded.split():
            for number, form_weight in self._terms_with[phrase]:
                found[number] = max(form_weight, found.get(number, 0))
        return found

    def _held(self, text: str) -> float:
        """Return the sum of the weights of the terms that the text has."""
        found = sorted(self._terms_in(self._padded(spaced(text))).items())
        return sum(self._weights[number] * form_weight for number, form_weight in found)

    def _filled(self, text: str) -> float:
        """Return the share of the words that are the query's, without numbers such as 4.2."""
        words = self._padded(spaced(text)).split()
        words = [word for word in words if word in self._own_words or not word.isdigit()]
        return sum(self._own_words.get(word, 0) for word in words) / max(len(words), 1)

    async def _frequencies(self, phrase: Phrase, ids: Ids) -> Floats:
        if Field.TEXT not in self._view.fields or len(ids) == 0:
            return np.zeros(len(ids))
        found = await word_index(self._view.db).frequencies(phrase, ids.tolist())
        return np.array([found.get(id, 0.0) for id in ids.tolist()])


def _largest_first(values: Floats) -> NDArray[np.intp]:
    """Return the positions in order. A stable sort is too slow for very many matches."""
    return np.argsort(-values, kind="stable" if len(values) < 10_000 else "quicksort")


def _rarity(holders: int, pages: int) -> float:
    """Return BM25's inverse document frequency, as Lucene defines it."""
    return math.log(1 + (max(pages - holders, 0) + 0.5) / (holders + 0.5)) if holders else 0.0


def _saturated(times: Floats) -> Floats:
    return times / (times + K1)


def _form_weight(term: Term, phrase: Phrase) -> float:
    return 1.0 if phrase in term.spellings else _INFLECTED


def _copy_key(url: str, title: str) -> Hashable:
    """Return what the versions or translations of a manual's page share on one host."""
    return (origin_of(url), url.rpartition("/")[2], title) if title else url
