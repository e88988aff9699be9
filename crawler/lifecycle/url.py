"""Every change of a URL's state, and of when it is next due. docs/architecture.md has the table.

Each function is one event, and changes the row that it is given. None reads a clock or the store.
Two things always hold: a failure erases nothing, and only `ask_for` undoes `forget`.
"""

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
    State,
    UrlRow,
    Visit,
)

TEMPORARY = (302, 303, 307)
_SECOND_LOOK_WITHIN = 60.0
_OUTLASTS_A_FAILURE = frozenset({State.REDIRECT, State.DUPLICATE, State.LOGIN, *BROKEN})
_WORDING = {
    Cause.REWRITTEN: "a rule rewrites it",
    Cause.REDIRECT_LOOP: "a redirect loop",
    Cause.REDIRECT_LIMIT: "too many redirects in a row (limits.redirects)",
    Cause.ORPHANED: "nothing links to it any more",
    Cause.FORGOTTEN: "forgotten",
}


def retry_wait(attempts: int, retry_after: float | None, longest: float) -> float:
    """Half a second after the first failure, and four times as long after each one more."""
    return min(max(0.5 * 4.0 ** min(attempts - 1, 20), retry_after or 0.0), longest)


# What the site says


def takes_answers(row: UrlRow) -> bool:
    """It may have been dropped, excluded or rewritten while its request was under way."""
    is_refused = row.state is State.ROBOTS or row.cause in (Cause.RULES, Cause.REWRITTEN)
    return not (row.dropped or is_refused)


def answer(row: UrlRow, visit: Visit, target_id: int | None, settings: RecrawlSettings) -> None:
    """A visit is believed. `target_id` is that of a redirect."""
    if not takes_answers(row):
        return
    row.first_visited_at = row.first_visited_at or visit.at
    row.visited_at, row.hinted = visit.at, 0
    if visit.state in (State.FAILED, State.LOGIN):
        wait = _fail(row, visit, settings)
    elif visit.state in BROKEN and row.counts_as_working and not row.doubted:
        row.attempts, row.doubted = row.attempts + 1, 1
        row.reason = f"seemed {visit.state} ({visit.http_status}), and will get a second look"
        wait = min(settings.min_interval, _SECOND_LOOK_WITHIN)
    elif visit.state in BROKEN:
        wait = _break(row, visit.state, None, visit.reason, visit.at, settings)
        row.http_status = visit.http_status
    else:
        _succeed(row, visit, target_id)
        wait = usual_interval(settings)
    row.due_at = visit.at + wait


def retract(row: UrlRow) -> None:
    """Its first answer came from a host that lied, so it is new again."""
    if takes_answers(row) and row.state not in HELD_BACK:
        _become(row, State.QUEUED)
        row.attempts = row.doubted = 0
        row.http_status = row.due_at = row.worked_at = row.broken_at = row.mended_at = None


def fold(row: UrlRow, target_id: int | None, reason: str) -> None:
    """A page that works is a copy of another, or with None stands for itself."""
    if row.state in WORKING and target_id is not None and not row.dropped:
        _become(row, State.DUPLICATE, Cause.COPY, reason, target_id)
    elif row.state is State.DUPLICATE:
        _become(row, State.FETCHED)


def give_up_on_redirect(row: UrlRow, cause: Cause, now: float, settings: RecrawlSettings) -> None:
    """It is part of a loop, or the last of a chain that is too long."""
    if takes_answers(row) and row.state in (State.REDIRECT, State.DEAD):
        row.due_at = now + _break(row, State.DEAD, cause, _WORDING[cause], now, settings)


def loop_again(row: UrlRow, now: float, settings: RecrawlSettings) -> None:
    """A visit finds it still in the loop for which it was given up."""
    if row.cause == Cause.REDIRECT_LOOP and not row.dropped:
        row.visited_at = now
        give_up_on_redirect(row, Cause.REDIRECT_LOOP, now, settings)


def stop_at_redirect_limit(row: UrlRow) -> None:
    if row.state is State.QUEUED and not row.dropped:
        _become(row, State.SKIPPED, Cause.REDIRECT_LIMIT)
        row.due_at = None


def bounce(row: UrlRow, *, at_once: bool) -> None:
    """A redirect may only have been sent for a cookie, which we have by now."""
    if takes_answers(row) and row.state is State.REDIRECT:
        row.attempts += 1
        row.due_at = ASKED_FOR if at_once else row.due_at


# What the rules say


def admit(row: UrlRow, admission: Admission, now: float, *, checked: bool = False) -> None:
    """Hold a URL back, or let it into the queue. What it held when it was fetched stays.

    A link out of scope that is `checked` is requested all the same.
    """
    if row.dropped in (Dropped.FORGOTTEN, Dropped.AS_ORPHAN):
        return
    row.dropped = Dropped.BY_RULE if admission.dropped else Dropped.NO
    if admission.state is State.QUEUED:
        is_held = row.state in HELD_BACK and row.cause != Cause.REDIRECT_LIMIT
        if is_held or row.cause == Cause.REWRITTEN:
            _become(row, State.QUEUED)
            row.due_at = ASKED_FOR if row.due_at == ASKED_FOR else None
    elif not checked:
        cause = admission.cause if admission.state is State.SKIPPED else None
        _become(row, admission.state, cause, admission.reason)
        row.due_at = None
    elif row.due_at is None or row.state not in (State.EXTERNAL, *BROKEN):
        _become(row, State.EXTERNAL)
        row.due_at = now


def rewrite(row: UrlRow, target_id: int | None) -> None:
    """A rule gives it another spelling, which now stands for it."""
    if row.dropped not in (Dropped.FORGOTTEN, Dropped.AS_ORPHAN):
        _become(row, State.REDIRECT, Cause.REWRITTEN, target_id=target_id)
        row.due_at = None


def lift_redirect_limit(row: UrlRow, most: int) -> None:
    if row.cause == Cause.REDIRECT_LIMIT and row.state is State.SKIPPED and row.hops <= most:
        _become(row, State.QUEUED)


# What people say


def ask_for(row: UrlRow, admission: Admission, now: float, *, checked: bool = False) -> bool:
    """Put a URL at the head of the queue, whatever kept it out, unless the rules do."""
    if not (checked or admission.state is State.QUEUED):
        return False
    row.dropped = Dropped.NO
    if row.state is State.SKIPPED:
        row.cause = None
    admit(row, admission, now, checked=checked)
    row.due_at = ASKED_FOR
    return True


def forget(row: UrlRow) -> None:
    """Only the address stays, so that links to it do not bring it back."""
    _become(row, State.SKIPPED, Cause.FORGOTTEN)
    row.dropped, row.attempts, row.doubted = Dropped.FORGOTTEN, 0, 0
    row.http_status = row.due_at = row.worked_at = row.broken_at = row.mended_at = None


# What time does


def plan(row: UrlRow, due_at: float) -> None:
    """Move the next visit of a page that works, unless someone waits for an earlier one."""
    if row.state in WORKING and row.due_at and not (row.attempts or row.hinted):
        row.due_at = due_at


def hint(row: UrlRow, modified_at: float, now: float, settings: RecrawlSettings) -> None:
    """A sitemap says when the page changed."""
    if row.due_at and row.visited_at and modified_at > row.visited_at:
        row.due_at = min(row.due_at, max(now, row.visited_at + settings.min_interval))
        row.hinted = 1


def retry(row: UrlRow, now: float) -> None:
    """Its host works again, or is to be probed."""
    if row.due_at and row.state in (State.FAILED, State.LOGIN):
        row.due_at = min(row.due_at, now)


def correct_clock(row: UrlRow, now: float) -> None:
    """It was visited while the clock was ahead, so nothing tells how long ago that was."""
    if row.due_at:
        row.due_at = now
    for name in ("visited_at", "worked_at", "broken_at", "mended_at", "orphaned_at"):
        if (getattr(row, name) or 0) > now:
            setattr(row, name, now)


def orphan(row: UrlRow, now: float) -> None:
    """No seed, sitemap or added URL leads to it any more."""
    row.orphaned_at = row.orphaned_at or now


def relink(row: UrlRow, now: float) -> None:
    row.orphaned_at = None
    if row.dropped == Dropped.AS_ORPHAN:
        row.dropped = Dropped.NO
        # Changes to robots.txt pass by what is out, so the queue has to decide on it again.
        if row.cause == Cause.ORPHANED or row.state is State.ROBOTS:
            _become(row, State.QUEUED)
        elif row.visited_at is not None and takes_answers(row) and row.state not in HELD_BACK:
            row.due_at = now


def leave(row: UrlRow) -> None:
    """It has been an orphan for long enough to leave the graph and the queue."""
    if not row.dropped:
        row.dropped, row.due_at = Dropped.AS_ORPHAN, None
        if row.state is State.QUEUED:
            _become(row, State.SKIPPED, Cause.ORPHANED)


def expire(row: UrlRow) -> None:
    """It left so long ago that all but its address is deleted."""
    if row.dropped == Dropped.AS_ORPHAN:
        _become(row, State.SKIPPED, Cause.ORPHANED)
        row.attempts = row.doubted = 0
        row.http_status = row.worked_at = row.broken_at = row.mended_at = None


def _become(
    row: UrlRow,
    state: State,
    cause: Cause | None = None,
    reason: str | None = None,
    target_id: int | None = None,
) -> None:
    row.state, row.cause, row.target_id = state, cause, target_id
    row.reason = reason or (_WORDING.get(cause) if cause else None)


def _fail(row: UrlRow, visit: Visit, settings: RecrawlSettings) -> float:
    row.attempts += 1
    if row.state not in _OUTLASTS_A_FAILURE or row.state is visit.state:
        _become(row, visit.state, reason=visit.reason)
        row.http_status = visit.http_status or row.http_status
    if visit.state is State.LOGIN:
        return _wait_for_mending(row.attempts, settings)
    if visit.lasting:
        return _longest_wait(settings)
    return retry_wait(row.attempts, visit.retry_after, _longest_wait(settings))


def _break(
    row: UrlRow,
    state: State,
    cause: Cause | None,
    reason: str | None,
    now: float,
    settings: RecrawlSettings,
) -> float:
    if row.state not in BROKEN:
        row.broken_at, row.mended_at, row.attempts = now, None, 0
    _become(row, state, cause, reason)
    row.attempts, row.doubted = row.attempts + 1, 0
    return _wait_for_mending(row.attempts, settings)


def _succeed(row: UrlRow, visit: Visit, target_id: int | None) -> None:
    if row.state in BROKEN:
        if visit.state is State.EXTERNAL and not 200 <= (visit.http_status or 0) < 400:
            return  # An outside host that is down, or turns us away, has mended nothing.
        row.mended_at = visit.at
    if not (row.state is visit.state is State.REDIRECT):  # Tries at a loop are still counted.
        row.attempts = 0
    _become(row, visit.state, None, visit.reason, target_id)
    row.doubted = 0
    row.http_status = 200 if visit.not_modified else visit.http_status
    if visit.state is State.FETCHED:
        row.worked_at = visit.at


def _wait_for_mending(attempts: int, settings: RecrawlSettings) -> float:
    return min(settings.min_interval * 4.0 ** min(attempts - 1, 20), _longest_wait(settings))


def _longest_wait(settings: RecrawlSettings) -> float:
    return min(max(settings.interval, settings.min_interval), settings.max_interval)
