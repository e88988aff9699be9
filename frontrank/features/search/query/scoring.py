"""Scoring a page: BM25 over its fields, signals that the query is its name, and its rank.

Each term adds to the BM25 part, while the other parts are bounded. So the words decide a question,
and names and rank decide a short query, which many pages answer equally well.
"""

import math
import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.config.ranking import CONTENT, DEFAULT
from frontrank.config.settings import Settings
from frontrank.crawler.urls import origin_of
from frontrank.features.search.query.matching import Matches, Postings
from frontrank.features.search.query.syntax import Query
from frontrank.features.search.query.view import IndexView, among
from frontrank.features.search.tables import UNKNOWN_PROSE, Ids, fetched_count, indexed_pages
from frontrank.features.search.word_index import K1, B, Field, word_index
from frontrank.features.search.words import Phrase, spaced
from frontrank.storage.ranks.generations import Generation, PerRanking
from frontrank.storage.urls import urls_by_id

Floats = NDArray[np.float64]

# The weights of the signals. These are sums over the terms, by their rarity.
_TEXT = 4
_IN_FIELD = {Field.TITLE: 2.0, Field.PATH: 0.5}
_ANCHORS = 3.5  # More for more links.
# These run from 0 to 1.
_EXACT = 4  # A lone term is there in the very form that was typed.
_PHRASE = 2.5  # The text has a query of several terms, word for word.
_TITLE_NAMED = 2.5  # The query is the title, or a part of it between dashes or the like.
_LINKS_NAMED = 3.5  # Links say the query and no more.
_AS_TYPED = 2.5  # The title or a link has it with the same case and punctuation.
_FETCHED = 1.5
_PROSE = 4  # A list of links names many things, and explains none.
_REPEAT = 3.0  # Taken from a page that looks like a copy of a better one.
_RANK = 0.5  # For each factor of e.
_WHEN_CHOSEN = 2.0  # Whoever names a topic wants its pages more than a closer wording.
_PREFERRED = ("usage", CONTENT)  # People's visits if they are known, or else links without menus.
_FLOOR = 1e-4  # Of the average page's rank. A topic gives most pages none at all.
# A topic is guessed if it lifts the matches so many times over the default and the next topic.
_LEAST_LIFT = _LEAST_LEAD = 2.0
# What a term in a field is guessed to bring, before titles and link texts are read.
_GUESSES = {Field.TITLE: 2.5, Field.PATH: 1.5, Field.STAFF_ANCHORS: 1.5, Field.OTHER_ANCHORS: 1.5}
_COUNTED = 800  # So many matches have their terms counted,
_READ = 100  # and so many of those have their titles and anchors read; half for a question.
_FORMS_COUNTED = 3
_COMMON = 10_000  # Pages.
_INFLECTED = 0.6  # What another form of a word counts.
_HALF_LINKS = 3.0  # So many links give half of what any number can.
_TITLE_BREAK = re.compile(r"\s[-–—|·»:/]+\s|:\s|[(\[|]")


class Importance(NamedTuple):
    """The matches' ranks, what they add to the score, and the topic that was mixed in."""

    ranks: Floats
    prior: Floats
    topic: str | None = None


def usual_ranking(ranks: Generation | None) -> str:
    """Return the ranking that orders results if the searcher names none."""
    published = ranks.summary["rankings"] if ranks else {}
    return next((name for name in _PREFERRED if name in published), DEFAULT)


async def importance_of(
    ranks: Generation | None, ids: Ids, settings: Settings, ranking: str | None
) -> Importance:
    if ranks is None:
        return Importance(np.zeros(len(ids)), np.zeros(len(ids)))
    average = ranks.summary["rankings"][DEFAULT]["mean_fetched"] or 1.0
    values = await ranks.at(
        PerRanking.RANK.of(ranking or usual_ranking(ranks)), ids, missing=average / 10
    )
    topics = [
        name
        for name, options in settings.rankings.items()
        if options.method == "pagerank" and (options.seeds or options.seeds_file)
    ]
    topic, weight = None, _RANK * settings.search.rank_weight
    if ranking in topics:
        weight *= _WHEN_CHOSEN
    elif settings.search.guess_topic and not ranking:
        topic = await _guess_topic(ranks, ids, topics)
    if topic:
        values = (values + await ranks.at(PerRanking.RANK.of(topic), ids)) / 2
    return Importance(values, weight * np.log(np.maximum(values, 0) / average + _FLOOR), topic)


async def _guess_topic(ranks: Generation, ids: Ids, topics: list[str]) -> str | None:
    """Guess the topic from the words (Mining of Massive Datasets, 5.3.4).

    The rank that the matches hold under a ranking is the chance that its surfer is on a page with
    these words. The topic is the ranking under which that is highest, if it is so by far.
    """
    names = [name for name in topics if ranks.has(PerRanking.RANK.of(name))]
    if not names:
        return None
    held = {n: (await ranks.at(PerRanking.RANK.of(n), ids)).sum() for n in (DEFAULT, *names)}
    best, *others = sorted(names, key=lambda name: -held[name])
    to_beat = [_LEAST_LIFT * held[DEFAULT], *(_LEAST_LEAD * held[name] for name in others)]
    return best if held[best] > max(to_beat) else None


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
        rarities = [_rarity(len(each.holders), pages) for each in postings]
        weights = [rarity / (max(rarities) or 1) for rarity in rarities]
        self._terms = list(zip(weights, postings, strict=True))
        # To count a word that most pages have takes long, and tells them apart no better.
        self._common = max(_COMMON, pages / 5) / (2 if query.is_question else 1)
        self._run_together, self._apart = f" {''.join(self._words)} ", f" {' '.join(self._words)} "
        forms = (phrase for each in postings for phrase in each.term.phrases)
        self._own_words = set(self._words).union(*forms)
        self._typed = re.compile(rf"(?<![\w.-]){re.escape(query.typed)}(?![\w-]|\.\w)")

    async def estimate(self, ids: Ids, prior: Floats) -> tuple[Floats, Floats]:
        """Return a cheap estimate of every match's relevance, and its BM25 score for the text.

        A term is first taken to occur once in a text, and is then counted in the best matches.
        """
        once = 1 / (1 - B + B * self._view.cache.relative_lengths(ids))
        relevance, text = prior + self._for_fields(ids, _GUESSES), np.zeros(len(ids))
        for weight, postings in self._terms:
            text += weight * _saturated(once * _presence(postings, Field.TEXT, ids))
        best = _largest_first(relevance + _TEXT * text)[:_COUNTED]
        text[best] = 0
        for weight, postings in self._terms:
            text[best] += weight * _saturated(await self._times(postings, ids[best], once[best]))
        return relevance + _TEXT * text, text

    def _for_fields(self, ids: Ids, field_weights: dict[Field, float]) -> Floats:
        """Score the fields that the terms are in, which the postings alone tell."""
        score = np.zeros(len(ids))
        for weight, postings in self._terms:
            for field, field_weight in field_weights.items():
                if field in postings.fields:
                    score += weight * field_weight * _presence(postings, field, ids)
        if len(self._postings) == 1:  # With more terms, it would reward long pages.
            [lone] = self._postings
            score += _EXACT * np.any([lone.as_typed(field, ids) for field in lone.fields], axis=0)
        return score

    async def _times(self, postings: Postings, ids: Ids, once: Floats) -> Floats:
        """Return the term's frequency in each text, for its length. Rarer forms count once."""
        spellings, found = postings.term.spellings, postings.fields.get(Field.TEXT, {})
        held = {phrase: among(ids, having) for phrase, having in found.items()}
        times = np.zeros(len(ids))
        in_order = sorted(held, key=lambda form: (form not in spellings, -held[form].sum()))
        for number, phrase in enumerate(in_order):
            at, weight = held[phrase], 1.0 if phrase in spellings else _INFLECTED
            if len(found[phrase]) > self._common:
                times[at] += weight
            elif number >= _FORMS_COUNTED:
                times[at] += weight * once[at]
            else:
                times[at] += weight * await self._frequencies(phrase, ids[at])
        return times

    async def score(self, ids: Ids, text: Floats, prior: Floats) -> Floats:
        """Return the relevance of a few matches, by all the signals."""
        db, wanted = self._view.db, ids.tolist()
        relevance = prior + _TEXT * text + self._for_fields(ids, _IN_FIELD)
        if len(self._postings) > 1 and any(len(p.holders) <= self._common for p in self._postings):
            times = await self._frequencies(self._words, ids)
            relevance += _PHRASE * times / (times + 1)
        pages, links = await indexed_pages(db, wanted), await self._view.link_texts(wanted)
        for n, id in enumerate(wanted):
            page = pages.get(id)
            relevance[n] += self._for_names(page.title if page else "", links[id])
            relevance[n] += _FETCHED if page else 0
            relevance[n] += _PROSE * (page.prose if page else UNKNOWN_PROSE) / 100
        urls, seen = await urls_by_id(db, pages), set()
        for n in _largest_first(relevance):
            if page := pages.get(wanted[n]):
                if (key := _copy_key(urls[page.id], page.title)) in seen:
                    relevance[n] -= _REPEAT
                seen.add(key)
        return relevance

    def _for_names(self, title: str, links: list[tuple[int, str]]) -> float:
        """Score what a page is called: its title, and the weighted texts of the links to it."""
        lines = [(count, self._padded(text)) for count, text in links]
        naming = sum(count for count, line in lines if tuple(line.split()) == self._words)
        score = _LINKS_NAMED * naming / (naming + _HALF_LINKS)
        in_title, padded_title = 0.0, self._padded(title)
        for weight, postings in self._terms:
            is_in = postings.term.pattern.search
            linking = sum(count for count, line in lines if is_in(line))
            score += _ANCHORS * weight * linking / (linking + _HALF_LINKS)
            in_title += weight if is_in(padded_title) else 0
        if in_title:  # A site's name is a part of all its titles, but most of only one.
            filled = (max(map(self._filled, _TITLE_BREAK.split(title))) + self._filled(title)) / 2
            score += _TITLE_NAMED * filled * in_title / sum(weight for weight, _ in self._terms)
        return score + _AS_TYPED * self._as_typed("\n".join([title, *(text for _, text in links)]))

    def _padded(self, text: str) -> str:
        """Return the text's normalised words, with a space at both ends.

        The query's words are parted again where they run together, so HashMap answers hash map.
        """
        return f" {spaced(text)} ".replace(self._run_together, self._apart)

    def _as_typed(self, text: str) -> float:
        """Score a literal match. A query in lower case may be so only for ease of typing."""
        return 1.0 if self._typed.search(text) else 0.8 if self._typed.search(text.lower()) else 0.0

    def _filled(self, text: str) -> float:
        """Return the share of the words that are the query's, without numbers such as 4.2."""
        words = self._padded(text).split()
        words = [word for word in words if word in self._own_words or not word.isdigit()]
        return sum(word in self._own_words for word in words) / max(len(words), 1)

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


def _presence(postings: Postings, field: Field, ids: Ids) -> Floats:
    """Return 1 where the field has the term as typed, less for only another form, and else 0."""
    has_a_form = among(ids, *postings.fields.get(field, {}).values())
    return np.select([postings.as_typed(field, ids), has_a_form], [1.0, _INFLECTED])


def _copy_key(url: str, title: str) -> Hashable:
    """Return what the versions or translations of a manual's page share on one host."""
    return (origin_of(url), url.rpartition("/")[2], title) if title else url
