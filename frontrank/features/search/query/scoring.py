"""Scoring a page: BM25 over its fields, signals that the query is its name, and its rank.

Each term adds to the BM25 part, while the other parts are bounded. So the words decide a question,
and names and rank decide a short query, which many pages answer equally well.
"""

import math
import re
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.crawler.urls import origin_of
from frontrank.features.search.query.matching import Matches
from frontrank.features.search.query.syntax import Query, Term
from frontrank.features.search.query.view import NO_IDS, IndexView, among
from frontrank.features.search.sql import pages as sql
from frontrank.features.search.sql.pages import UNKNOWN_PROSE, IndexedPage
from frontrank.features.search.sql.words import K1, B, Field, Ids, Phrase, word_index
from frontrank.features.search.words import path_of, spaced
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
    scorer = Scorer(view, query, matches, await sql.fetched_count(view.db))
    order, relevance, text = await scorer.roughly(prior)
    best = order[: _READ // 2 if query.is_question else _READ]
    signals, copy_keys = await scorer.signals(matches.ids[best], text[best])
    fine = signals @ np.array(WEIGHTS) + prior[best]
    fine -= _REPEAT * _repeats(copy_keys, fine)
    if len(order) > len(best):  # The rest stay behind, in their order.
        relevance -= max(relevance[order[len(best)]] - fine.min(), 0)
    relevance[best] = fine
    order[: len(best)] = best[np.argsort(-fine, kind="stable")]
    return order, relevance


class Scorer:
    def __init__(self, view: IndexView, query: Query, matches: Matches, pages: int) -> None:
        self._view = view
        self._matches = matches
        self._words = query.words
        rarities = [
            term.times * _rarity(len(postings.holders), pages)
            for term, postings in zip(matches.terms, matches.postings, strict=True)
        ]
        self._weights = [rarity / (max(rarities) or 1) for rarity in rarities]
        # To count a word that most pages have takes long, and tells them apart no better.
        self._common = max(_COMMON, pages / 5) / (2 if query.is_question else 1)
        self._phrase = f" {' '.join(self._words)} "
        self._run_together = f" {''.join(self._words)} "
        self._terms_with: defaultdict[str, list[tuple[int, float]]] = defaultdict(list)
        for number, term in enumerate(matches.terms):
            for phrase in term.phrases:
                self._terms_with[" ".join(phrase)].append((number, _form_weight(term, phrase)))
        self._phrases = [phrase for phrase in self._terms_with if " " in phrase]
        self._own_words = {
            word: max(form_weight for _, form_weight in terms)
            for phrase, terms in self._terms_with.items()
            for word in phrase.split()
        } | dict.fromkeys(self._words, 1.0)
        self._typed = re.compile(rf"(?<![\w.-]){re.escape(query.typed)}(?![\w-]|\.\w)")

    async def roughly(self, prior: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
        """Order all matches by a cheap estimate.

        Also return the estimate, and the `text` signal.
        """
        ids, count = self._matches.ids, len(self._matches.ids)
        # Each URL's place among the matches. One past the last takes all the others.
        places = np.full(ids.max(initial=0) + 2, count, np.int32)
        places[ids] = np.arange(count)
        once = 1 / (1 - B + B * self._view.profiles.relative_lengths(ids))
        relevance, text = np.append(prior, 0), np.zeros(count)
        terms = list(zip(self._weights, self._matches.terms, self._matches.postings, strict=True))
        for weight, term, postings in terms:
            for field, found in postings.fields.items():
                held = np.zeros(count + 1 if found else 1)
                for phrase in sorted(found, key=lambda phrase: _form_weight(term, phrase)):
                    held[places.take(found[phrase], mode="clip")] = _form_weight(term, phrase)
                if found and field is Field.TEXT:
                    text += weight * _saturated(held[:count] * once)
                elif found:
                    relevance += weight * _GUESSES[field] * held
        relevance = relevance[:count] + WEIGHTS.exact * self._exact(ids)
        best = _largest_first(relevance + WEIGHTS.text * text)[:_COUNTED]
        places[ids] = len(best)
        places[ids[best]] = np.arange(len(best))
        text[best] = 0
        np.minimum(places, len(best), out=places)
        for weight, term, postings in terms:
            found = postings.fields.get(Field.TEXT, {})
            times = await self._times(term, found, places, ids[best], once[best])
            text[best] += weight * _saturated(times)
        relevance += WEIGHTS.text * text
        return _largest_first(relevance), relevance, text

    def _exact(self, ids: Ids) -> Floats:
        """Return 1 where a lone term is there as typed.

        With more terms it would reward long pages.
        """
        terms, postings = self._matches.terms, self._matches.postings
        fields = postings[0].fields.values() if len(terms) == 1 else ()
        exact = [found.get(phrase, NO_IDS) for found in fields for phrase in terms[0].spellings]
        return among(ids, np.concatenate([NO_IDS, *exact])).astype(np.float64)

    async def _times(
        self,
        term: Term,
        found: dict[Phrase, Ids],
        places: NDArray[np.int32],
        ids: Ids,
        once: Floats,
    ) -> Floats:
        """Return the term's frequency in each text, for its length. Rarer forms count once."""
        held = {phrase: places.take(having, mode="clip") for phrase, having in found.items()}
        held = {phrase: at[at < len(ids)] for phrase, at in held.items()}
        times = np.zeros(len(ids))
        in_order = sorted(
            held, key=lambda phrase: (-_form_weight(term, phrase), -len(held[phrase]))
        )
        for number, phrase in enumerate(in_order):
            at, is_common = held[phrase], len(found[phrase]) > self._common
            if is_common or number >= _FORMS_COUNTED:
                times[at] += _form_weight(term, phrase) * (1 if is_common else once[at])
            else:
                times[at] += _form_weight(term, phrase) * await self._frequencies(phrase, ids[at])
        return times

    async def signals(self, ids: Ids, text: Floats) -> tuple[Floats, list[Hashable]]:
        """Return a row of `Signals` for each id, and the key that it would share with a copy."""
        db, wanted = self._view.db, ids.tolist()
        phrase = np.zeros(len(ids))
        if len(self._matches.terms) == 1 and self._words in self._matches.terms[0].spellings:
            phrase = text
        elif any(len(postings.holders) <= self._common for postings in self._matches.postings):
            times = await self._frequencies(self._words, ids)
            phrase = times / (times + 1)
        counted = np.column_stack([text, self._exact(ids), phrase]).tolist()
        pages, links = await sql.indexed_pages(db, wanted), await self._view.link_texts(wanted)
        urls = await urls_by_id(db, list(pages))
        rows = [
            self._signals(
                counted[n],
                pages.get(id),
                path_of(urls[id]) if id in pages else "",
                links[id],
            )
            for n, id in enumerate(wanted)
        ]
        copy_keys = [_copy_key(urls[id], pages[id].title) if id in pages else id for id in wanted]
        return np.array(rows, np.float64).reshape(len(ids), len(WEIGHTS)), copy_keys

    def _signals(
        self,
        counted: list[float],
        page: IndexedPage | None,
        path: str,
        links: list[tuple[int, str]],
    ) -> Signals:
        text, exact, phrase = counted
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
            anchors=sum(
                self._weights[n] * times / (times + _HALF_LINKS)
                for n, times in sorted(in_links.items())
            ),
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


def _repeats(copy_keys: list[Hashable], relevance: Floats) -> NDArray[np.bool_]:
    best: dict[Hashable, int] = {}
    for n in np.argsort(-relevance, kind="stable").tolist():
        best.setdefault(copy_keys[n], n)
    return np.array([best[key] != n for n, key in enumerate(copy_keys)], np.bool_)
