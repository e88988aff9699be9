"""Running each host's circuit breaker: it is given the events, and its actions are carried out."""

import asyncio
import time
from dataclasses import dataclass, field

from frontrank.common.logs import log
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.outages.canary import Canaries, describe_refusal
from frontrank.crawler.engine.outages.stored import stored_responses
from frontrank.crawler.engine.outcome import Outcome, Spawn
from frontrank.crawler.frontier.queue import Task
from frontrank.crawler.lifecycle.breaker import (
    Actions,
    CanarySkipped,
    Event,
    Received,
    step,
)
from frontrank.crawler.lifecycle.host import Phase
from frontrank.crawler.lifecycle.responses import Impact, ResponseSummary, impact
from frontrank.crawler.visitor import Visitor
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.hosts import with_pages


@dataclass
class Decisions:
    """What the breakers have asked of the engine's loop since its last step."""

    to_commit: list[Outcome] = field(default_factory=list)
    to_requeue: list[Task] = field(default_factory=list)
    to_retract: list[int] = field(default_factory=list)
    recovered: list[str] = field(default_factory=list)  # Origins.
    entry_urls: list[str] = field(default_factory=list)  # Of sites that have moved.
    requests: int = 0  # The canary requests made for held responses. Probes are not counted.


class OutageMonitor:
    def __init__(
        self, db: Database, hosts: Hosts, visitor: Visitor, spawn: Spawn, wake: asyncio.Event
    ) -> None:
        self.canaries = Canaries(db, hosts, visitor)
        self._db = db
        self._hosts = hosts
        self._visitor = visitor
        self._spawn = spawn
        self._wake = wake
        self._pending: dict[int, Outcome] = {}  # Until a breaker commits or requeues them.
        self._running: set[str] = set()  # The hosts whose canary is under way.
        self._results: list[tuple[str, Event]] = []
        self._decisions = Decisions()

    async def review(self, outcomes: list[Outcome]) -> Decisions:
        """Give the breakers these outcomes, and the results of canaries that have come in.

        If the store fails, it does so before any outcome has been taken.
        """
        responses = {outcome.task.id: ResponseSummary.of(outcome.visit) for outcome in outcomes}
        stored = await stored_responses(self._db, responses)
        hosts_with_pages = {task.origin for task, *_ in outcomes if responses[task.id].is_page}
        if others := {task.origin for task, *_ in outcomes} - hosts_with_pages:
            hosts_with_pages |= await with_pages(self._db, others)
        while self._results:
            origin, result = self._results.pop(0)
            self._running.remove(origin)
            self._apply(origin, result)
        for outcome in outcomes:
            task, response = outcome.task, responses[outcome.task.id]
            if not self._hosts.url_filter.policy.in_scope(task.url):
                self._decisions.to_commit.append(outcome)
                continue
            self._pending[task.id] = outcome
            has_pages = task.origin in hosts_with_pages
            self._apply(task.origin, self._event(outcome, response, stored.get(task.id), has_pages))
        decisions, self._decisions = self._decisions, Decisions()
        return decisions

    def due_for_canary(self) -> list[str]:
        """Return the hosts whose canary is due. One that an earlier run left down is due now."""
        now = time.time()
        return [
            origin
            for origin in self._hosts.troubled
            if origin not in self._running
            and (self._hosts.is_ours(origin) or self._hosts.state(origin).phase is Phase.CHECKING)
            and self._hosts.breaker(origin).next_canary.is_due(now)
        ]

    def start_canary(self, origin: str, *, retry_failures: bool) -> None:
        """Check a host in the background. `retry_failures` allows requests to a failing host."""
        self._running.add(origin)
        self._spawn(self._run_canary(origin, retry_failures))

    def probe_soon(self) -> None:
        """Drop the backoff of the next probes, since a command may have changed what they find."""
        for origin in self._hosts.troubled:
            breaker = self._hosts.breaker(origin)
            soon = breaker.next_canary._replace(
                delay=breaker.next_canary.retry_after, is_thorough=True
            )
            self._hosts.set_breaker(origin, breaker._replace(next_canary=soon))

    def _event(
        self,
        outcome: Outcome,
        response: ResponseSummary,
        stored: ResponseSummary | None,
        has_pages: bool,
    ) -> Received:
        task, visit, started, ended, was_requested = outcome
        cause = None
        if response.is_refusal and not has_pages:
            cause = describe_refusal(visit) if was_requested else visit.reason
        return Received(
            task.id,
            response,
            impact(stored, response) if was_requested else Impact.NONE,
            started,
            ended,
            is_throttled=visit.throttled,
            outage_cause=cause,
            host_has_pages=has_pages,
            cannot_sign_in=was_requested and bool(self._visitor.login_problem(task.origin)),
        )

    def _apply(self, origin: str, event: Event) -> None:
        """Give a host's breaker one event, and carry out the actions that it returns."""
        before, now = self._hosts.state(origin), time.time()
        limit = self._hosts.settings.recrawl.believe_outage_after
        breaker, actions = step(self._hosts.breaker(origin), event, now=now, accept_after=limit)
        self._hosts.set_breaker(origin, breaker)
        if breaker.host.phase is Phase.DOWN and before.phase is not Phase.DOWN:
            log.warning("Pausing %s: %s", origin, breaker.host.cause, extra={"host": origin})
        if before.phase is Phase.DOWN and breaker.host.phase is Phase.OK:
            seconds = now - (before.since or now)
            log.info("%s works again, after %.0f s.", origin, seconds, extra={"host": origin})
        self._carry_out(origin, actions)

    def _carry_out(self, origin: str, actions: Actions) -> None:
        decisions, pending = self._decisions, self._pending
        for id in actions.repeat:
            pending[id].task.asked_for = True
        decisions.to_commit += [pending.pop(id) for id in actions.commit]
        decisions.to_requeue += [pending.pop(id).task for id in (*actions.requeue, *actions.repeat)]
        decisions.to_retract += actions.retract
        if actions.recover:
            self._hosts.get(origin).recover()
            decisions.recovered.append(origin)
        if actions.entry_url:
            decisions.entry_urls.append(actions.entry_url)

    async def _run_canary(self, origin: str, retry_failures: bool) -> None:
        breaker = self._hosts.breaker(origin)
        async with self._hosts.exclusive(origin, "canary"):
            requests_before = self.canaries.requests[origin]
            try:
                result = await self.canaries.probe(origin, breaker, retry_failures=retry_failures)
            except StoreUnavailable:
                result = CanarySkipped()
            if breaker.host.phase is Phase.CHECKING:
                self._decisions.requests += self.canaries.requests[origin] - requests_before
        # The host may have changed phase meanwhile, and the result would then be out of date.
        is_current = self._hosts.state(origin).phase is breaker.host.phase
        self._results.append((origin, result if is_current else CanarySkipped()))
        self._wake.set()
