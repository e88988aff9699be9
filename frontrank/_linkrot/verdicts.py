"""What a URL's row says of the links that end at it."""

from config.ranking import RankSettings
from storage.records import HELD_BACK, State

_GONE = (404, 410)


def is_broken(state: str, http_status: int | None, rank: RankSettings) -> bool:
    """A soft 404 or a redirect loop is broken whatever its status says."""
    if state == State.DEAD and http_status not in _GONE:
        return True
    return http_status in rank.penalty_statuses and state not in HELD_BACK
