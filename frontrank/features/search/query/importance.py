"""What rank adds to a match, under the ranking that was asked for or that the words suggest."""

from typing import NamedTuple

import numpy as np

from frontrank.config.ranking import CONTENT, DEFAULT
from frontrank.config.settings import Settings
from frontrank.features.search.query.scoring import RANK_WEIGHT, Floats
from frontrank.features.search.tables import Ids
from frontrank.storage.ranks.generations import Generation, PerRanking

_LEAST_LIFT = 2.0  # Over the default ranking,
_LEAST_LEAD = 2.0  # and over the next topic.
_WHEN_CHOSEN = 2.0  # Whoever names a topic wants its pages more than a closer wording.
_PREFERRED = ("usage", CONTENT)  # People's visits if they are known, or else links without menus.
_FLOOR = 1e-4  # Of the average page's rank. A topic gives most pages none at all.


class Importance(NamedTuple):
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
    topic, weight = None, RANK_WEIGHT * settings.search.rank_weight
    if ranking in topics:
        weight *= _WHEN_CHOSEN
    elif (
        not ranking and settings.search.guess_topic and (topic := await _guess(ranks, ids, topics))
    ):
        values = (values + await ranks.at(PerRanking.RANK.of(topic), ids)) / 2
    return Importance(values, weight * np.log(np.maximum(values, 0) / average + _FLOOR), topic)


async def _guess(ranks: Generation, ids: Ids, topics: list[str]) -> str | None:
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
