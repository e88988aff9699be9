"""How far a URL moves up or down the queue: by the config's rules, and by `frontrank boost`."""

import math
from collections.abc import Callable, Mapping

from config.patterns import compile_pattern
from crawler.policy.policy import Policy
from storage.database import Database
from storage.meta import Meta, get_meta


async def stored_boosts(db: Database) -> dict[str, float]:
    """Each pattern's factor."""
    return dict(await get_meta(db, Meta.BOOSTS, {}))


def booster(policy: Policy, boosts: Mapping[str, float]) -> Callable[[str], float]:
    """The factors of all that fit a URL are multiplied."""
    if not boosts:
        return policy.boost
    searches = [(compile_pattern(pattern).search, factor) for pattern, factor in boosts.items()]
    return lambda url: policy.boost(url) * math.prod(f for search, f in searches if search(url))
