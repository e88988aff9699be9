"""How far a URL moves up or down the queue: by the config's rules, and by `frontrank boost`."""

from collections.abc import Callable, Mapping

from frontrank.config.patterns import matcher
from frontrank.crawler.policy.policy import Policy
from frontrank.storage.database import Database
from frontrank.storage.meta import Meta, get_meta

_MAX_FACTOR = 1e18  # Priorities are 32-bit floats, which must neither overflow nor vanish.


async def stored_boosts(db: Database) -> dict[str, float]:
    """Each pattern's factor."""
    return dict(await get_meta(db, Meta.BOOSTS, {}))


def booster(policy: Policy, boosts: Mapping[str, float]) -> Callable[[str], float]:
    """The factors of all that fit a URL are multiplied."""
    tests = [(matcher([pattern]), factor) for pattern, factor in boosts.items()]

    def boost(url: str) -> float:
        product = policy.boost(url)
        for fits, factor in tests:
            product *= factor if fits(url) else 1
        return min(max(product, 1 / _MAX_FACTOR), _MAX_FACTOR)

    return boost
