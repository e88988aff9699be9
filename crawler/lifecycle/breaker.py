"""The outage rule: a circuit breaker for each host, as one function without I/O.

    OK ── a suspicious response ──► CHECKING ── the canary works ──► OK, and commit what was held
                                       └── it fails too ──► DOWN: requeue, and probe with backoff
    DOWN ── a probe works ──► OK
      └── it was watched for `believe_outage_after` ──► FAILING: responses are recorded again

A response is suspicious if it would destroy what is stored, or if it is the last of a streak of
new URLs with one status, target or title. A new URL's response destroys nothing, so it is stored at
once, and retracted if the host turns out to be down, or to have been so.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from frontrank.common.timing import backoff
from frontrank.crawler.lifecycle.responses import Impact, ResponseSummary, are_aliases, resembles
from frontrank.storage.records import State

_HOUR = 3600.0
_LONGEST_WATCHED_GAP = 36 * _HOUR  # Between two probes, so that nightly runs add up to a week.
_DOWNTIME_OF_A_LONGER_GAP = 6 * _HOUR  # Or weekly runs would never give up on a host that is gone.
_LONGEST_DOWNTIME_WITHOUT_CANARY = 36 * _HOUR
_FIRST_PROBE, _LONGEST_PROBE_DELAY, _LONGEST_RETRY_AFTER = 1.0, 600.0, _HOUR
_SUSPICIOUS_STREAK, _LONGEST_STREAK = 5, 320
_THROTTLED_STREAK = 3  # Fewer, since each of these doubles the delay before the next.
_KEPT_BEFORE_A_STREAK = 16  # Requests overlap, so an outage's first responses come among others.
_THOROUGH_PROBE_EVERY = 5
_MOST_REQUESTS = 3  # Some pages are wholly new at every request.


class Phase(StrEnum):
    OK = "ok"  # The circuit is closed.
    CHECKING = "checking"  # The queue waits while a canary is requested.
    DOWN = "down"  # The circuit is open: the queue waits, and nothing is recorded.
    FAILING = "failing"  # The host does not work, and its responses are recorded all the same.


class HostState(NamedTuple):
    phase: Phase = Phase.OK
    cause: str | None = None  # Why it is down or failing,
    since: float | None = None  # and since when.
    downtime: float = 0.0  # The seconds of that time that were watched.
    probed_at: float | None = None

    @property
    def holds_queue(self) -> bool:
        return self.phase in (Phase.CHECKING, Phase.DOWN)


class Received(NamedTuple):
    """A request from the queue has ended."""

    url_id: int
    response: ResponseSummary
    impact: Impact
    started: float = 0.0  # Monotonic, as is `ended`.
    ended: float = 0.0
    is_throttled: bool = False
    outage_cause: str | None = None  # Set if it was refused, by a host that has no page to lose.
    host_has_pages: bool = True
    cannot_sign_in: bool = False


class CanaryWorked(NamedTuple):
    had_no_other_page: bool = False
    entry_url: str | None = None  # The way to the site's new pages, if it has moved.


class CanaryFailed(NamedTuple):
    cause: str
    response: ResponseSummary | None = None
    retry_after: float = 0.0
    had_no_other_page: bool = False


class CanarySkipped(NamedTuple):
    """No request could be made, as when the store is unavailable."""


Event = Received | CanaryWorked | CanaryFailed | CanarySkipped


class Actions(NamedTuple):
    """What the engine has to do after an event. The numbers are URL ids."""

    commit: Sequence[int] = ()
    requeue: Sequence[int] = ()
    repeat: Sequence[int] = ()  # Requeue these at the head of the queue.
    retract: Sequence[int] = ()  # Undo what was stored for these new URLs.
    recover: bool = False  # Read the host's robots.txt again, and retry its failed URLs.
    entry_url: str | None = None  # Request this too.


class NextCanary(NamedTuple):
    """When a host that is not ok gets its next canary. By default that is at once."""

    probes: int = 0  # In this outage.
    planned_at: float = 0.0
    delay: float = 0.0
    retry_after: float = 0.0  # The host asked for this delay, so not even a command shortens it.
    is_thorough: bool = True

    def is_due(self, now: float) -> bool:
        """Go by Unix time, as downtime does. A clock that was put back ends the delay too."""
        return not self.planned_at <= now < self.planned_at + self.delay


class Streak(NamedTuple):
    """Responses in a row that resemble one another."""

    last: ResponseSummary | None = None
    length: int = 0


class Breaker(NamedTuple):
    """All that the rule knows of one host. Only `host` outlasts a restart."""

    host: HostState = HostState()
    suspect: ResponseSummary | None = None  # The response that is being checked, or the outage's.
    held: tuple[Received, ...] = ()  # These wait for the canary.
    recent: tuple[Received, ...] = ()  # These were committed without a canary.
    streak: Streak = Streak()
    # The page and the status that many URLs really give, and how long their streaks may be.
    common: Mapping[State, Streak] = {}
    # The drastic responses that have to be repeated, and how often each URL has been requested.
    to_confirm: Mapping[int, tuple[ResponseSummary, int]] = {}
    next_canary: NextCanary = NextCanary()


Transition = tuple[Breaker, Actions]


def step(breaker: Breaker, event: Event, *, now: float, accept_after: float) -> Transition:
    """Return a host's next state, and what the engine has to do. `now` is Unix time."""
    match breaker.host.phase, event:
        case Phase.OK | Phase.CHECKING, Received():
            return _review(breaker, event, now)
        case Phase.DOWN, Received():
            return breaker, Actions(requeue=[event.url_id])
        case Phase.FAILING, Received():
            return _commit(breaker, event, now)
        case Phase.CHECKING, CanaryWorked():
            return _release(breaker, event)
        case Phase.CHECKING, CanaryFailed():
            return _open(breaker, event, now)
        case Phase.CHECKING, CanarySkipped():
            held = [each.url_id for each in breaker.held]
            return breaker._replace(host=HostState(), held=()), Actions(requeue=held)
        case Phase.DOWN | Phase.FAILING, CanaryWorked():
            return Breaker(), Actions(recover=True, entry_url=event.entry_url)
        case Phase.DOWN | Phase.FAILING, CanaryFailed():
            breaker = _stay_open(breaker, event, now, accept_after)
            return _probe_later(breaker, now, event.retry_after), Actions()
        case Phase.DOWN | Phase.FAILING, CanarySkipped():
            return _probe_later(breaker, now), Actions()
    return breaker, Actions()


def _review(breaker: Breaker, event: Received, now: float) -> Transition:
    """Commit a response, or hold it for the canary."""
    if event.url_id in breaker.to_confirm:
        earlier, requests = breaker.to_confirm[event.url_id]
        agrees = resembles(event.response, earlier)
        if agrees or event.impact is not Impact.DRASTIC:
            others = {id: it for id, it in breaker.to_confirm.items() if id != event.url_id}
            breaker = breaker._replace(to_confirm=others)
            if agrees and not event.cannot_sign_in:
                return breaker, Actions(commit=[event.url_id])
        elif requests + 1 >= _MOST_REQUESTS:
            event = event._replace(impact=Impact.SUSPICIOUS)  # A canary will be enough.
    if breaker.host.phase is Phase.CHECKING:
        return breaker._replace(held=(*breaker.held, event)), Actions()
    streak = _extend_streak(breaker, event)
    if _is_suspicious(breaker, event, streak):
        checking = breaker._replace(host=HostState(Phase.CHECKING), streak=streak)
        return checking._replace(suspect=event.response, held=(event,)), Actions()
    # Twice the streak, since each redirect in it may be followed by its holding page.
    kept = _KEPT_BEFORE_A_STREAK + 2 * min(streak.length, _LONGEST_STREAK)
    recent = (*breaker.recent[-kept:], event)
    # Once the streak of a status has ended, its next one may well be an outage.
    common = {
        state: each
        for state, each in breaker.common.items()
        if state is State.FETCHED or (each.last and resembles(event.response, each.last))
    }
    return _commit(breaker._replace(recent=recent, streak=streak, common=common), event, now)


def _extend_streak(breaker: Breaker, event: Received) -> Streak:
    (last, length), response = breaker.streak, event.response
    if event.impact is Impact.NONE and response.is_page:
        return Streak()
    if last and resembles(response, last):
        return Streak(response, length + 1)
    if last and last.is_temporary_redirect and _is_target(response, breaker.recent):
        return breaker.streak  # It may be the holding page itself.
    return Streak(response, 1)


def _is_target(response: ResponseSummary, earlier: Iterable[Received]) -> bool:
    """Return whether one of the earlier responses redirected to this URL."""
    return any(each.response.target == response.url for each in earlier)


def _is_suspicious(breaker: Breaker, event: Received, streak: Streak) -> bool:
    response = event.response
    common = breaker.common.get(response.state, Streak())
    if event.cannot_sign_in or event.impact in (Impact.SUSPICIOUS, Impact.DRASTIC):
        return True
    if event.impact is Impact.NONE or event.outage_cause or streak.last is not response:
        return False
    if event.is_throttled:
        return streak.length >= _THROTTLED_STREAK
    if common.last and streak.length > 1 and resembles(response, common.last):
        return streak.length >= common.length
    # Most holding pages have no links, so two such pages are enough. That ends with the first
    # false alarm, or a site with many copies would pay for each pair of them.
    if response.is_dead_end and not common.last:
        for other in (each.response for each in breaker.recent):
            is_namesake = other.is_dead_end and other.title == response.title
            if is_namesake and resembles(response, other) and not are_aliases(response, other):
                return True
    return streak.length >= _SUSPICIOUS_STREAK


def _commit(breaker: Breaker, event: Received, now: float) -> Transition:
    """Commit a response, and see whether it shows a host to begin or to stop failing."""
    commit, is_failing = Actions(commit=[event.url_id]), breaker.host.phase is Phase.FAILING
    if event.outage_cause and is_failing:
        return breaker._replace(host=breaker.host._replace(cause=event.outage_cause)), commit
    if event.outage_cause:
        return _probe_later(Breaker(HostState(Phase.FAILING, event.outage_cause, now)), now), commit
    if is_failing:
        is_outage = breaker.suspect is not None and resembles(event.response, breaker.suspect)
        if not is_outage and (event.response.is_page or not event.host_has_pages):
            return Breaker(), commit._replace(recover=True)
    return breaker, commit


def _release(breaker: Breaker, canary: CanaryWorked) -> Transition:
    """Commit what was held, since the host works."""
    commit, repeat = [], []
    to_confirm = dict(breaker.to_confirm)
    for held in breaker.held:
        _, requests = to_confirm.pop(held.url_id, (None, 0))
        if held.impact is Impact.DRASTIC:  # An outage may have ended just before the canary.
            to_confirm[held.url_id] = held.response, requests + 1
            repeat.append(held.url_id)
        else:
            commit.append(held.url_id)
    # If the host's one stored page is replaced, it may date from an outage, with its robots.txt.
    is_replaced = any(
        held.response.is_page and held.impact in (Impact.SUSPICIOUS, Impact.DRASTIC)
        for held in breaker.held
    )
    recover = bool(canary.entry_url) or (canary.had_no_other_page and is_replaced)
    actions = Actions(commit, repeat=repeat, recover=recover, entry_url=canary.entry_url)
    first, common = breaker.held[0], dict(breaker.common)
    if first.impact in (Impact.NEW, Impact.HARMLESS):  # A real streak may now grow twice as long.
        length = 2 * max(breaker.streak.length, _SUSPICIOUS_STREAK)
        common[first.response.state] = Streak(first.response, min(length, _LONGEST_STREAK))
    return Breaker(common=common, to_confirm=to_confirm), actions


def _open(breaker: Breaker, canary: CanaryFailed, now: float) -> Transition:
    """Requeue what was held, and retract the new URLs that got the outage's response."""
    outage = []
    if canary.response:  # There is none if we could not sign in, and then the pages were real.
        outage.append(canary.response)
        if breaker.held[0].impact is Impact.NEW:
            outage.append(breaker.held[0].response)
    held = [each.url_id for each in breaker.held]
    retract = [id for id in _stored_during(outage, breaker.recent) if id not in held]
    down = Breaker(HostState(Phase.DOWN, canary.cause, now, probed_at=now), canary.response)
    return _probe_later(down, now, canary.retry_after), Actions(requeue=held, retract=retract)


def _stored_during(outage: list[ResponseSummary], recent: Sequence[Received]) -> list[int]:
    """Return the new URLs that got the holding page, or a like status after the last real page."""
    worked_at, alike = -math.inf, []
    for each in {each.url_id: each for each in recent}.values():  # The latest of each URL.
        response = each.response
        if any(resembles(response, other) for other in outage):
            if each.impact is Impact.NEW:
                alike.append(each)
        elif (response.content_hash or response.not_modified) and not _is_target(response, recent):
            worked_at = max(worked_at, each.started)
    return [each.url_id for each in alike if each.response.is_page or each.ended > worked_at]


def _stay_open(breaker: Breaker, canary: CanaryFailed, now: float, accept_after: float) -> Breaker:
    """Count the downtime since the last probe, and accept the outage once there is enough."""
    host = breaker.host
    if host.phase is Phase.FAILING:
        return breaker._replace(host=host._replace(cause=canary.cause))
    gap = max(now - (host.probed_at or now), 0.0)  # The clock may have been put back.
    downtime = host.downtime + (gap if gap <= _LONGEST_WATCHED_GAP else _DOWNTIME_OF_A_LONGER_GAP)
    if canary.had_no_other_page:
        accept_after = min(accept_after, _LONGEST_DOWNTIME_WITHOUT_CANARY)
    phase = Phase.FAILING if downtime > accept_after else Phase.DOWN
    suspect = canary.response
    if phase is Phase.FAILING and canary.had_no_other_page:
        suspect = None  # The page has really changed, so the host is well once that is stored.
    host = HostState(phase, canary.cause, min(host.since or now, now), downtime, now)
    return breaker._replace(host=host, suspect=suspect)


def _probe_later(breaker: Breaker, now: float, retry_after: float = 0.0) -> Breaker:
    """Plan the next probe, with backoff. Most probes are a single request."""
    probes, retry_after = breaker.next_canary.probes + 1, min(retry_after, _LONGEST_RETRY_AFTER)
    delay = backoff(probes, first=_FIRST_PROBE, cap=_LONGEST_PROBE_DELAY, factor=1.5)
    is_thorough = probes % _THOROUGH_PROBE_EVERY == 0
    next_canary = NextCanary(probes, now, max(delay, retry_after), retry_after, is_thorough)
    return breaker._replace(next_canary=next_canary)
