"""Running each host's circuit breaker: it is given the events, and its actions are carried out."""

import time
from collections import Counter

from frontrank.common.logs import log
from frontrank.common.timing import Spawn
from frontrank.crawler.engine.outages.canary import describe_refusal, stored_responses
from frontrank.crawler.engine.outages.recovery import correct_store
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.scheduler import Outcome, Scheduler
from frontrank.crawler.lifecycle.breaker import CanarySkipped, Event, Phase, Received, step
from frontrank.crawler.lifecycle.responses import Impact, ResponseSummary, impact
from frontrank.crawler.visitor import Visitor
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.hosts import with_pages
from frontrank.storage.records import UrlRow


class OutageMonitor:
    """Takes the scheduler's outcomes, and leaves those that are `accepted` to be stored."""

    def __init__(
        self, registry: Registry, scheduler: Scheduler, visitor: Visitor, spawn: Spawn
    ) -> None:
        self.accepted: list[Outcome] = []
        self.requests: Counter[str] = Counter()  # By the state that they gave.
        self._registry, self._scheduler, self._visitor = registry, scheduler, visitor
        self._db, self._hosts, self._site_files = registry.db, scheduler.hosts, scheduler.site_files
        self._spawn = spawn
        self._pending: dict[int, Outcome] = {}  # Until a breaker commits or requeues them.
        self._running: set[str] = set()  # The hosts whose canary is under way.
        self._results: list[tuple[str, Event]] = []
        self._to_retract: list[int] = []
        self._recovered: dict[str, str | None] = {}  # By origin: the way in, if the site has moved.

    async def review(self) -> None:
        """Give the breakers the results of canaries, and the outcomes that have come in.

        If the store fails, it does so before any outcome has been taken.
        """
        outcomes = list(self._scheduler.outcomes)
        events = await self._events_for(outcomes)
        del self._scheduler.outcomes[: len(outcomes)]
        while self._results:
            origin, result = self._results.pop(0)
            self._running.remove(origin)
            self._apply(origin, result)
        for outcome, event in zip(outcomes, events, strict=True):
            if outcome.was_requested:
                self.requests[outcome.visit.state.value] += 1
            if self._hosts.url_filter.policy.in_scope(outcome.task.url):
                self._pending[outcome.task.id] = outcome
                self._apply(outcome.task.origin, event)
            else:
                self.accepted.append(outcome)

    async def store_corrections(self) -> list[UrlRow]:
        """Store what the canaries found and the breakers want changed. Return the rows touched."""
        rows, edited = [], self._site_files.canaries.edited
        for url in list(edited):
            rows += (await record(self._registry, [edited[url]])).rows
            del edited[url]
        if self._to_retract or self._recovered:
            rows += await correct_store(self._registry, self._to_retract, self._recovered)
            self._site_files.expire(self._recovered)
            self._to_retract, self._recovered = [], {}
        return rows

    def start_canaries(self, *, is_serving: bool) -> None:
        """Start the canaries that are due. They need no budget, so none can hide a recovery."""
        hosts = self._hosts
        for origin in hosts.troubled:
            breaker = hosts.breakers[origin]
            phase = breaker.host.phase
            may_probe = hosts.is_ours(origin) and not self._scheduler.halted_for
            is_due = origin not in self._running and breaker.next_canary.is_due(time.time())
            if not is_due or not (may_probe or phase is Phase.CHECKING):
                continue
            if phase is Phase.FAILING and is_serving and origin in hosts.unreachable:
                self._site_files.expire([origin])
            if phase is Phase.DOWN or is_serving:
                self._site_files.is_ready(origin)  # If not, robots.txt is read before the canary.
            self._running.add(origin)
            self._spawn(self._run_canary(origin, is_serving))

    def probe_soon(self) -> None:
        """Drop the backoff of the next probes, since a command may have changed what they find."""
        for origin in self._hosts.troubled:
            breaker = self._hosts.breakers[origin]
            planned = breaker.next_canary
            soon = planned._replace(delay=planned.retry_after, is_thorough=True)
            self._hosts.breakers[origin] = breaker._replace(next_canary=soon)

    async def _events_for(self, outcomes: list[Outcome]) -> list[Received]:
        """Describe each outcome for its breaker, by comparing it with what is stored."""
        responses = {task.id: ResponseSummary.of(visit) for task, visit, *_ in outcomes}
        hashes = {id: each.content_hash for id, each in responses.items() if not each.not_modified}
        stored = await stored_responses(self._db, hashes) if hashes else {}
        working = {task.origin for task, *_ in outcomes if responses[task.id].is_page}
        if others := {task.origin for task, *_ in outcomes} - working:
            working |= await with_pages(self._db, others)
        events = []
        for task, visit, started, ended, was_requested in outcomes:
            refusal = describe_refusal(visit) if was_requested else visit.reason
            event = Received(
                task.id,
                responses[task.id],
                impact(stored.get(task.id), responses[task.id]) if was_requested else Impact.NONE,
                started,
                ended,
                is_throttled=visit.throttled,
                outage_cause=None if task.origin in working else refusal,
                host_has_pages=task.origin in working,
                cannot_sign_in=was_requested and bool(self._visitor.login_problem(task.origin)),
            )
            events.append(event)
        return events

    def _apply(self, origin: str, event: Event) -> None:
        """Give a host's breaker one event, and carry out the actions that it returns."""
        hosts, before, now = self._hosts, self._hosts.breakers[origin], time.time()
        limit = hosts.settings.recrawl.believe_outage_after
        breaker, actions = step(before, event, now=now, accept_after=limit)
        hosts.set_breaker(origin, breaker)
        if breaker.host.phase is Phase.DOWN and before.host.phase is not Phase.DOWN:
            log.warning("Pausing %s: %s", origin, breaker.host.cause, extra={"host": origin})
        if before.host.phase is Phase.DOWN and breaker.host.phase is Phase.OK:
            seconds = now - (before.host.since or now)
            log.info("%s works again, after %.0f s.", origin, seconds, extra={"host": origin})
        self.accepted += map(self._pending.pop, actions.commit)
        for id in actions.repeat:
            self._pending[id].task.asked_for = True
        for id in (*actions.requeue, *actions.repeat):
            self._scheduler.put_back(self._pending.pop(id).task)
        self._to_retract += actions.retract
        if actions.recover:
            hosts.get(origin).recover()
            self._recovered[origin] = actions.entry_url

    async def _run_canary(self, origin: str, is_serving: bool) -> None:
        breaker, canaries = self._hosts.breakers[origin], self._site_files.canaries
        async with self._hosts.exclusive(origin, "canary"):
            requests_before = canaries.requests[origin]
            try:
                result = await canaries.probe(origin, breaker, retry_failures=is_serving)
            except StoreUnavailable:
                result = CanarySkipped()
            # Probes are not counted. In `crawl` no canary is, so that its budget buys visits.
            if is_serving and breaker.host.phase is Phase.CHECKING:
                self._scheduler.budget.spent += canaries.requests[origin] - requests_before
        # The host may have changed phase meanwhile, and the result would then be out of date.
        is_current = self._hosts.state(origin).phase is breaker.host.phase
        self._results.append((origin, result if is_current else CanarySkipped()))
        self._scheduler.wake.set()
