"""How far a URL moves up or down the queue: by the config's rules, and by `frontrank boost`."""

import math
from collections.abc import Callable, Mapping

from frontrank.config.patterns import PatternList
from frontrank.crawler.policy.policy import Policy
from frontrank.storage.database import Database
from frontrank.storage.meta import Meta, get_meta

_MAX_FACTOR = 1e18  # Priorities are 32-bit floats, which must neither overflow nor vanish.


async def stored_boosts(db: Database) -> dict[str, float]:
    """Return the factor of each pattern that `frontrank boost` has set."""
    return dict(await get_meta(db, Meta.BOOSTS, {}))


def booster(policy: Policy, boosts: Mapping[str, float]) -> Callable[[str], float]:
    """Return a function that multiplies the factors of all rules and boosts that fit a URL."""
    patterns = PatternList(boosts)

    def boost(url: str) -> float:
        product = policy.boost(url)
        if boosts:
            product *= math.prod(boosts[pattern] for pattern in patterns.fitting(url))
        return min(max(product, 1 / _MAX_FACTOR), _MAX_FACTOR)

    return boost
