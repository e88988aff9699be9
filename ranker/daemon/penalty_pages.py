"""Which URLs are penalty pages, so that links to them count as dead."""

from frontrank.config.ranking import RankSettings
from frontrank.storage.records import HELD_BACK, State

_GONE = (404, 410)


def is_penalty_page(state: str, http_status: int | None, rank: RankSettings) -> bool:
    """Return whether the URL is one. A soft 404 or a redirect loop is, whatever its status."""
    if state == State.DEAD and http_status not in _GONE:
        return True
    return http_status in rank.penalty_statuses and state not in HELD_BACK
