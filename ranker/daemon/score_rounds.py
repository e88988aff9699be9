"""Which scores have moved far enough that followers of the change feed must hear of it.

Nearly every rank moves a little with each publication. So each URL has a reference score, which
is set anew when its score is a whole point away from it. A follower's score and the present one
are then both within a point of the same reference, and so within 2 of each other.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.ranker.graph.compact import Floats
from frontrank.storage.generations import Array, Draft, Generation

_POINT = 10  # Scores are kept in tenths.


class Rounds(NamedTuple):
    references: NDArray[np.int16]
    rounds: NDArray[np.int32]  # When each reference was last set. Any change makes a new round.


async def add_rounds(draft: Draft, before: Generation | None, ranks: Floats) -> bool:
    """Tell if there is a new round. Its release must then make a moment in the log."""
    if before and before.has(Array.SCORE_ROUND):
        old = Rounds(await before.read(Array.REFERENCE_SCORE), await before.read(Array.SCORE_ROUND))
    else:  # Followers may hold any score.
        old = Rounds(np.full(len(ranks), -_POINT, np.int16), np.zeros(len(ranks), np.int32))
    new = next_round(old, ranks)
    await draft.add(Array.REFERENCE_SCORE, new.references)
    await draft.add(Array.SCORE_ROUND, new.rounds)
    return bool(new.rounds.max(initial=0) > old.rounds.max(initial=0))


def next_round(old: Rounds, ranks: Floats) -> Rounds:
    """A URL that is newer than the last ranks had a score of 0 so far."""
    more = 0, len(ranks) - len(old.rounds)
    references, rounds, scores = (
        np.pad(old.references, more),
        np.pad(old.rounds, more),
        _tenths(ranks),
    )
    moved = np.abs(scores - references) >= _POINT
    references[moved], rounds[moved] = scores[moved], rounds.max(initial=0) + 1
    return Rounds(references, rounds)


def _tenths(ranks: Floats) -> NDArray[np.int16]:
    """The score of `standings`, for all URLs at once."""
    ranked = ranks > 0
    lowest, highest = ranks.min(initial=1, where=ranked), ranks.max(initial=0)
    tenths = np.zeros(len(ranks), np.int16)
    if highest > lowest:
        tenths[ranked] = np.rint(1000 * np.log(ranks[ranked] / lowest) / math.log(highest / lowest))
    else:
        tenths[ranked] = 1000
    return tenths
