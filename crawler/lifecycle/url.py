"""The life cycle of a URL: every change of its state, and of the time at which it is next due.

Each function is one event, and changes the row that it is given. None reads a clock or the store.
docs/architecture.md has the table. Two things always hold: a failed request erases nothing, and
only `ask_for` undoes `forget`.
"""

from frontrank.common.timing import backoff
from frontrank.config.crawl import RecrawlSettings
from frontrank.crawler.lifecycle.revisits import usual_interval
from frontrank.storage.records import (
    ASKED_FOR,
    BROKEN,
    HELD_BACK,
    WORKING,
    Admission,
    Cause,
    Dropped,
    Entry,
    State,
    UrlRow,
    Visit,
)

TEMPORARY = (302, 303, 307)  # The statuses of temporary redirects.
_FIRST_RETRY = 0.5  # Seconds, as is the next.
_CONFIRM_BROKEN_WITHIN = 60.0
# A request that fails says less about a URL than these states do.
_KEPT_AT_FAILURE = frozenset({State.REDIRECT, State.DUPLICATE, State.LOGIN, *BROKEN})
_REASONS = {
    Cause.REWRITTEN: "a rule rewrites it",
    Cause.REDIRECT_LOOP: "a redirect loop",
    Cause.REDIRECT_LIMIT: "too many redirects in a row (limits.redirects)",
    Cause.ORPHANED: "nothing links to it any more",
    Cause.FORGOTTEN: "forgotten",
}


# Responses


def accepts_visits(row: UrlRow) -> bool:
    """Return False if the URL is dropped, excluded or rewritten, as may happen during a request."""
    is_excluded = row.state is State.ROBOTS or row.cause in (Cause.RULES, Cause.REWRITTEN)
    return not (row.dropped or is_excluded)


def apply_visit(
    row: UrlRow, visit: Visit, target_id: int | None, settings: RecrawlSettings
) -> None:
    """Apply a visit that the circuit breaker has accepted. `target_id` is that of a redirect."""
    if not accepts_visits(row):
        return
    row.first_visited_at = row.first_visited_at or visit.at
    row.visited_at = visit.at
    row.hinted = 0
    if visit.state in (State.FAILED, State.LOGIN):
        delay = _fail(row, visit, settings)
    elif visit.state in BROKEN and row.counts_as_working and not row.doubted:
        row.attempts += 1
        row.doubted = 1
        row.reason = f"seemed {visit.state} ({visit.http_status}), and will be requested again"
        delay = min(settings.min_interval, _CONFIRM_BROKEN_WITHIN)
    elif visit.state in BROKEN:
        delay = _break(row, visit.state, None, visit.reason, visit.at, settings)
        row.http_status = visit.http_status
    else:
        _succeed(row, visit, target_id)
        delay = usual_interval(settings)
    row.due_at = visit.at + delay
    if row.state in (*BROKEN, State.REDIRECT):  # It may now become an orphan like any other URL.
        row.entry &= ~Entry.HINT


def retract(row: UrlRow) -> None:
    """Queue a URL as if it were new, because all that it ever gave was an outage response."""
    if accepts_visits(row) and row.state not in HELD_BACK:
        _become(row, State.QUEUED)
        _clear_results(row)


def deduplicate(row: UrlRow, target_id: int | None, reason: str) -> None:
    """Make a working page a duplicate of another, or with None a canonical URL again."""
    if row.state in WORKING and target_id is not None and not row.dropped:
        _become(row, State.DUPLICATE, Cause.COPY, reason, target_id)
    elif row.state is State.DUPLICATE:
        _become(row, State.FETCHED)


def give_up_on_redirect(row: UrlRow, cause: Cause, now: float, settings: RecrawlSettings) -> None:
    """Mark a redirect as dead, since it is part of a loop or ends a chain that is too long."""
    if accepts_visits(row) and row.state in (State.REDIRECT, State.DEAD):
        row.due_at = now + _break(row, State.DEAD, cause, _REASONS[cause], now, settings)


def loop_again(row: UrlRow, now: float, settings: RecrawlSettings) -> None:
    """Note a visit that found a URL still in the redirect loop for which it is dead."""
    if row.cause == Cause.REDIRECT_LOOP and not row.dropped:
        row.visited_at = now
        give_up_on_redirect(row, Cause.REDIRECT_LOOP, now, settings)


def stop_at_redirect_limit(row: UrlRow) -> None:
    """Skip a queued URL to which too many redirects in a row have led."""
    if row.state is State.QUEUED and not row.dropped:
        _become(row, State.SKIPPED, Cause.REDIRECT_LIMIT)
        row.due_at = None


def retry_redirect(row: UrlRow, *, at_once: bool) -> None:
    """Count one more try at a redirect that may only have been sent in order to set a cookie."""
    if accepts_visits(row) and row.state is State.REDIRECT:
        row.attempts += 1
        if at_once:
            row.due_at = ASKED_FOR


# Rules


def admit(row: UrlRow, admission: Admission, now: float) -> None:
    """Hold a URL back, or let it into the queue. Content that was stored for it stays."""
    if row.dropped in (Dropped.FORGOTTEN, Dropped.AS_ORPHAN):
        return
    row.dropped = Dropped.BY_RULE if admission.dropped else Dropped.NO
    if admission.state is State.QUEUED:
        is_held = row.state in HELD_BACK and row.cause != Cause.REDIRECT_LIMIT
        if is_held or row.cause == Cause.REWRITTEN:
            _become(row, State.QUEUED)
            row.due_at = ASKED_FOR if row.due_at == ASKED_FOR else None
    elif not admission.checked:
        cause = admission.cause if admission.state is State.SKIPPED else None
        _become(row, admission.state, cause, admission.reason)
        row.due_at = None
    elif row.due_at is None or row.state not in (State.EXTERNAL, *BROKEN):
        _become(row, State.EXTERNAL)
        row.due_at = now


def rewrite(row: UrlRow, target_id: int | None) -> None:
    """Make a URL a redirect to the spelling that a rule gives it."""
    if row.dropped not in (Dropped.FORGOTTEN, Dropped.AS_ORPHAN):
        _become(row, State.REDIRECT, Cause.REWRITTEN, target_id=target_id)
        row.due_at = None


def lift_redirect_limit(row: UrlRow, most: int) -> None:
    """Queue a URL that was skipped at the redirect limit, if the limit is now high enough."""
    if row.cause == Cause.REDIRECT_LIMIT and row.state is State.SKIPPED and row.hops <= most:
        _become(row, State.QUEUED)


# Commands


def ask_for(row: UrlRow, admission: Admission, now: float) -> bool:
    """Put a URL at the head of the queue. Return False if the rules do not allow it."""
    if not admission.may_request:
        return False
    row.dropped = Dropped.NO
    if row.state is State.SKIPPED:
        row.cause = None
    admit(row, admission, now)
    row.due_at = ASKED_FOR
    return True


def forget(row: UrlRow) -> None:
    """Clear all but the address, which stays so that links to it do not bring it back."""
    _become(row, State.SKIPPED, Cause.FORGOTTEN)
    _clear_results(row)
    row.dropped = Dropped.FORGOTTEN


# The time of the next visit


def make_due(row: UrlRow, now: float) -> None:
    """Bring the next visit forward to now, if one is planned at all."""
    if row.due_at:
        row.due_at = min(row.due_at, now)


# Orphans


def orphan(row: UrlRow, now: float) -> None:
    """Note that no seed, sitemap or added URL leads to a URL any more."""
    row.orphaned_at = row.orphaned_at or now
    row.entry &= ~Entry.PRESET  # Its platform's list no longer has it.


def relink(row: UrlRow, now: float) -> None:
    """Bring an orphan back, since something leads to it again."""
    row.orphaned_at = None
    if row.dropped == Dropped.AS_ORPHAN:
        row.dropped = Dropped.NO
        # Changes of robots.txt are not applied to dropped rows, so the queue has to decide again.
        if row.cause == Cause.ORPHANED or row.state is State.ROBOTS:
            _become(row, State.QUEUED)
        elif row.visited_at is not None and accepts_visits(row) and row.state not in HELD_BACK:
            row.due_at = now


def leave(row: UrlRow) -> None:
    """Take an orphan out of the graph and the queue."""
    if not row.dropped:
        row.dropped = Dropped.AS_ORPHAN
        row.due_at = None
        if row.state is State.QUEUED:
            _become(row, State.SKIPPED, Cause.ORPHANED)


def expire(row: UrlRow) -> None:
    """Clear all but the address of an orphan that has left the graph."""
    if row.dropped == Dropped.AS_ORPHAN:
        _become(row, State.SKIPPED, Cause.ORPHANED)
        _clear_results(row)


def _become(
    row: UrlRow,
    state: State,
    cause: Cause | None = None,
    reason: str | None = None,
    target_id: int | None = None,
) -> None:
    row.state = state
    row.cause = cause
    row.target_id = target_id
    row.reason = reason or (_REASONS.get(cause) if cause else None)


def _clear_results(row: UrlRow) -> None:
    row.attempts = row.doubted = 0
    row.http_status = row.due_at = row.worked_at = row.broken_at = row.mended_at = None


def _fail(row: UrlRow, visit: Visit, settings: RecrawlSettings) -> float:
    """Apply a failure, or a demand to sign in. Return the seconds until the retry."""
    row.attempts += 1
    if visit.state is State.LOGIN or row.state not in _KEPT_AT_FAILURE:
        _become(row, visit.state, reason=visit.reason)
        row.http_status = visit.http_status or row.http_status
    if visit.state is State.LOGIN:
        row.doubted = 0
        return _delay_while_broken(row.attempts, settings)
    longest = _longest_delay(settings)
    delay = max(backoff(row.attempts, first=_FIRST_RETRY, cap=longest), visit.retry_after or 0.0)
    return longest if visit.lasting else min(delay, longest)


def _break(
    row: UrlRow,
    state: State,
    cause: Cause | None,
    reason: str | None,
    now: float,
    settings: RecrawlSettings,
) -> float:
    """Mark a URL as dead or forbidden. Return the seconds until it is requested again."""
    if row.state not in BROKEN:
        row.broken_at = now
        row.mended_at = None
        row.attempts = 0
    _become(row, state, cause, reason)
    row.attempts += 1
    row.doubted = 0
    return _delay_while_broken(row.attempts, settings)


def _succeed(row: UrlRow, visit: Visit, target_id: int | None) -> None:
    if row.state in BROKEN:
        if visit.state is State.EXTERNAL and not 200 <= (visit.http_status or 0) < 400:
            return  # An outside host that is down, or turns us away, does not show a fixed link.
        row.mended_at = visit.at
    if not (row.state is visit.state is State.REDIRECT):  # Tries at a loop are still counted.
        row.attempts = 0
    _become(row, visit.state, None, visit.reason, target_id)
    row.doubted = 0
    row.http_status = 200 if visit.not_modified else visit.http_status
    if visit.state is State.FETCHED:
        row.worked_at = visit.at
        row.hops = 0  # The chain has ended here. If this page moves later, a new one begins.


def _delay_while_broken(attempts: int, settings: RecrawlSettings) -> float:
    return backoff(attempts, first=settings.min_interval, cap=_longest_delay(settings))


def _longest_delay(settings: RecrawlSettings) -> float:
    return min(max(settings.interval, settings.min_interval), settings.max_interval)
