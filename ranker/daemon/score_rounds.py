"""Which scores have moved far enough that followers of the change feed must hear of it.

Nearly every rank moves a little with each publication. So each URL has a reference score, which
is set anew when its score is a whole point away from it. A follower's score and the present one
are then both within a point of the same reference, and so within 2 of each other.
"""

import math

import numpy as np
from numpy.typing import NDArray

from frontrank.ranker.graph.compact import Floats
from frontrank.storage.ranks.generations import Draft, Generation, PerRanking

_POINT = 10  # Scores are kept in tenths.


async def add_rounds(
    draft: Draft, before: Generation | None, ranking: str, ranks: Floats, number: int
) -> bool:
    """Mark the scores that moved with the new generation's `number`. Return whether any did."""
    references = np.full(len(ranks), -_POINT, np.int16)  # Followers may hold any score.
    rounds = np.zeros(len(ranks), np.int32)
    names = PerRanking.REFERENCE_SCORE.of(ranking), PerRanking.SCORE_ROUND.of(ranking)
    if before and before.has(names[0]):
        # A URL that is newer than the last ranks had a score of 0 so far.
        new_urls = 0, len(ranks) - before.length(names[0])
        references, rounds = [np.pad(await before.read(name), new_urls) for name in names]
    scores = _tenths(ranks)
    moved = np.abs(scores - references) >= _POINT
    references[moved] = scores[moved]
    rounds[moved] = number
    await draft.add(names[0], references)
    await draft.add(names[1], rounds)
    return bool(moved.any())


def _tenths(ranks: Floats) -> NDArray[np.int16]:
    """Return each URL's score, logarithmic from 0 to 100, in tenths."""
    ranked = ranks > 0
    lowest, highest = ranks.min(initial=1, where=ranked), ranks.max(initial=0)
    tenths = np.zeros(len(ranks), np.int16)
    if highest > lowest:
        tenths[ranked] = np.rint(1000 * np.log(ranks[ranked] / lowest) / math.log(highest / lowest))
    else:
        tenths[ranked] = 1000
    return tenths
