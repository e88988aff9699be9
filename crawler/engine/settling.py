"""What a visit does to a URL's row. A failure never erases what was known."""

from config.crawl import RecrawlSettings
from crawler.frontier.politeness import retry_wait
from crawler.lifecycle.revisits import Habits, revisit_interval
from storage.records import BROKEN, State, UrlRow, Visit

_SECOND_LOOK_WITHIN = 60.0
_OUTLASTS_A_FAILURE = frozenset({State.REDIRECT, State.DUPLICATE, *BROKEN})


def settle(row: UrlRow, visit: Visit, settings: RecrawlSettings) -> None:
    """A page that works is given the interval of an average page; the caller may know better."""
    row.first_visited_at = row.first_visited_at or visit.at
    row.visited_at = visit.at
    if visit.state in (State.FAILED, State.LOGIN):
        wait = _failed(row, visit, settings)
    elif visit.state in BROKEN and row.counts_as_working and not row.doubted:
        row.attempts, row.doubted = row.attempts + 1, 1
        row.reason = f"seemed {visit.state} ({visit.http_status}), and will get a second look"
        wait = min(settings.min_interval, _SECOND_LOOK_WITHIN)
    elif visit.state in BROKEN:
        mark_broken(row, visit.state, visit.reason, visit.at)
        row.http_status = visit.http_status
        wait = wait_for_mending(row.attempts, settings)
    else:
        _answered(row, visit)
        wait = revisit_interval(1.0, Habits(), settings)
    row.due_at = None if visit.state is State.SKIPPED else visit.at + wait


def mark_broken(row: UrlRow, state: State, reason: str | None, now: float) -> None:
    if row.state not in BROKEN:
        row.broken_at, row.mended_at, row.attempts = now, None, 0
    row.state, row.reason, row.target_id = state, reason, None
    row.attempts, row.doubted = row.attempts + 1, 0


def wait_for_mending(attempts: int, settings: RecrawlSettings) -> float:
    return min(settings.min_interval * 4.0 ** min(attempts - 1, 20), _longest_wait(settings))


def _failed(row: UrlRow, visit: Visit, settings: RecrawlSettings) -> float:
    row.attempts += 1
    if row.state not in _OUTLASTS_A_FAILURE:
        row.state, row.reason = visit.state, visit.reason
        row.http_status = visit.http_status or row.http_status
    if visit.state is State.LOGIN:
        return wait_for_mending(row.attempts, settings)
    if visit.lasting:
        return _longest_wait(settings)
    return retry_wait(row.attempts, visit.retry_after, _longest_wait(settings))


def _answered(row: UrlRow, visit: Visit) -> None:
    if row.state in BROKEN and visit.state is not State.SKIPPED:
        if visit.state is State.EXTERNAL and not 200 <= (visit.http_status or 0) < 400:
            return  # An outside host that is down, or turns us away, has mended nothing.
        row.mended_at = visit.at
    if not (row.state is visit.state is State.REDIRECT):  # Tries at a loop are still counted.
        row.attempts = 0
    row.state, row.reason, row.target_id, row.doubted = visit.state, visit.reason, None, 0
    row.http_status = 200 if visit.not_modified else visit.http_status
    if visit.state is State.FETCHED:
        row.worked_at = visit.at


def _longest_wait(settings: RecrawlSettings) -> float:
    return min(max(settings.interval, settings.min_interval), settings.max_interval)
