"""How much each page matters, as the plan of revisits sees it."""

from collections.abc import Sequence

from config.ranking import DEFAULT
from storage.generations import Generation


async def weights_of(ranks: Generation, ids: Sequence[int]) -> list[float]:
    """Each page's rank over that of the average fetched page; 1 where that is not yet known."""
    mean = ranks.summary["mean_fetched"]
    if mean <= 0:
        return [1.0] * len(ids)
    values = await ranks.at(f"rank:{DEFAULT}", ids, missing=mean)
    return [max(value, 0.0) / mean for value in values.tolist()]
