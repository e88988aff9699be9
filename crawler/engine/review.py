"""Holding back what a lying host says, before it reaches the store.

The rule is in `lifecycle/answers.py`. The host's own next answer usually settles a doubt, at no
cost. If it does not, witnesses are asked, and a host that fails them is closed and probed.
"""

import asyncio
import math
from collections import defaultdict
from dataclasses import dataclass, field
from operator import attrgetter

from frontrank.common.logs import log
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.known import known_answers
from frontrank.crawler.engine.outcome import Outcome, Spawn
from frontrank.crawler.engine.plan.budget import BudgetSpent
from frontrank.crawler.engine.watch import RUN_OF_NEW_URLS, Held, Watch
from frontrank.crawler.engine.witnesses import Finding, Witnesses
from frontrank.crawler.frontier.queue import Task
from frontrank.crawler.lifecycle.answers import (
    Answer,
    Change,
    change,
    last_varied_stretch,
    may_be_true,
    resembles,
    vouches,
)
from frontrank.crawler.lifecycle.host import Doubted, Failed, Lied, Phase, Worked, rest_before_probe
from frontrank.crawler.visitor import Visitor
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.hosts import with_pages
from frontrank.storage.queue import failed_on
from frontrank.storage.records import State

_THROTTLED_RUN = 3  # Fewer, since each of these doubles the wait for the next.
_LONGEST_RETRY_AFTER = 3600.0
_SHORTEST_HOLD = 0.3
_MOST_LOOKS = 3  # Some pages are new at every look.
_REFUSALS = (State.FAILED, State.LOGIN)


@dataclass
class Verdicts:
    """What the loop is to do."""

    believed: list[Outcome] = field(default_factory=list)
    to_repeat: list[Task] = field(default_factory=list)
    to_retract: list[int] = field(default_factory=list)  # New URLs that were stored with a lie.
    ways_in: list[str] = field(default_factory=list)  # To sites that have moved.
    recovered: list[str] = field(default_factory=list)  # Origins, as are the next.
    to_probe: list[str] = field(default_factory=list)  # By retrying a URL that failed.


class Reviewer:
    def __init__(
        self,
        db: Database,
        hosts: Hosts,
        visitor: Visitor,
        witnesses: Witnesses,
        spawn: Spawn,
        wake: asyncio.Event,
    ) -> None:
        self._db, self._hosts, self._visitor, self._witnesses = db, hosts, visitor, witnesses
        self._spawn, self._wake, self._clock = spawn, wake, hosts.clock
        self._watches: dict[str, Watch] = defaultdict(Watch)
        self._holding: dict[str, Watch] = {}
        self._with_pages: set[str] = set()
        self._lost_a_page: set[str] = set()  # It may have been their last: the store is asked anew.
        self._earlier_looks: dict[int, tuple[Answer, int]] = {}
        self._findings: list[tuple[str, float, Answer | None, Finding | None]] = []
        self._verdicts = Verdicts()

    async def review(self, outcomes: list[Outcome]) -> Verdicts:
        """If the store fails, it does so before any outcome has been taken."""
        answers = {outcome.task.id: Answer.of(outcome.visit) for outcome in outcomes}
        known = await known_answers(self._db, answers)
        troubled = self._hosts.troubled
        self._with_pages -= self._lost_a_page
        self._lost_a_page.clear()
        in_question = self._holding.keys() | {
            task.origin
            for task, visit, *_ in outcomes
            if (visit.state in _REFUSALS or task.origin in troubled)
        }
        if unsure := in_question - self._with_pages:
            self._with_pages |= await with_pages(self._db, unsure)
        while self._findings:
            self._conclude(*self._findings.pop(0))
        worked_at = _last_worked(outcomes, answers)
        for outcome in outcomes:
            answer = answers[outcome.task.id]
            new = Held(outcome, answer, change(known.get(outcome.task.id), answer))
            if self._is_past_doubt(new, worked_at):
                self._believe(new)
            else:
                self._review(new)
        now = self._clock.monotonic()
        for origin, watch in list(self._holding.items()):
            patience = max(_SHORTEST_HOLD, 3 * self._hosts.get(origin).delay)
            if now - watch.held[0].outcome.ended > patience:
                self._doubt(origin)
        verdicts, self._verdicts = self._verdicts, Verdicts()
        return verdicts

    def due_for_a_probe(self) -> list[str]:
        now, hosts = self._clock.monotonic(), self._hosts
        return [
            origin
            for origin, state in hosts.troubled.items()
            if state.cause and hosts.is_ours(origin) and self._watches[origin].probe_at <= now
        ]

    async def probe(self, origin: str, *, retry: bool) -> None:
        """A host whose failures are believed is probed by a `retry` of one of them."""
        if self._hosts.state(origin).phase is not Phase.FAILING:
            self._examine(origin, self._watches[origin].lie)
            return
        if await failed_on(self._db, origin, 1):
            self._verdicts.to_probe += [origin] * retry
        elif not await with_pages(self._db, [origin]):  # What failed was excluded or forgotten.
            self._recover(origin)
        self._rest(origin)

    def probe_soon(self) -> None:
        for origin in self._hosts.troubled:
            watch = self._watches[origin]
            watch.probe_at = watch.asked_to_wait_until

    def _is_past_doubt(self, new: Held, worked_at: dict[str, float]) -> bool:
        """It destroys nothing, and its host has since shown as much as a witness would."""
        task, origin = new.outcome.task, new.outcome.task.origin
        return (
            new.how is Change.FIRST
            and new.outcome.started < worked_at.get(origin, -math.inf)
            and not (task.revisit or new.outcome.visit.throttled)
            and origin not in self._hosts.troubled
            and not self._visitor.login_problem(origin)
        )

    def _review(self, new: Held) -> None:
        outcome, answer, how, _ = new
        origin = outcome.task.origin
        if not self._hosts.url_filter.policy.in_scope(answer.url):
            self._verdicts.believed.append(outcome)
            return
        watch, phase = self._watches[origin], self._hosts.state(origin).phase
        earlier, looks = self._earlier_looks.pop(outcome.task.id, (None, 0))
        is_confirmed = earlier is not None and resembles(answer, earlier)
        if earlier and how is Change.DRASTIC:
            is_last = is_confirmed or looks + 1 >= _MOST_LOOKS
            new = new._replace(how=Change.SUSPECT if is_last else how, look=looks + 1)
        if outcome.task.revisit:  # Whatever its first answer was, it no longer stands.
            watch.drop(outcome.task.id)
        in_run = watch.note(answer, outcome.started)
        if phase is Phase.OK and watch.held:
            self._release_vouched(new)
        is_believed = phase is Phase.FAILING or not outcome.was_requested
        joins_held = bool(watch.held) and resembles(answer, watch.held[-1].answer)
        if self._visitor.login_problem(origin) and not is_believed:
            self._hold(new, doubt=True)
        elif is_believed or is_confirmed or how is Change.NONE:
            self._believe(new)
        elif how is not Change.FIRST or phase is not Phase.OK or joins_held:
            self._hold(new, doubt=in_run and watch.is_long_run(2))
        elif (
            in_run
            and watch.is_long_run(_THROTTLED_RUN)
            and (outcome.visit.throttled or watch.run >= watch.run_to_doubt(answer))
        ):
            self._hold(new, doubt=True)
        else:
            self._believe(new)
            if not outcome.task.revisit:
                watch.note_new_url(outcome, answer, in_run=in_run)

    def _believe(self, new: Held) -> None:
        outcome, answer, how, _ = new
        origin, visit = outcome.task.origin, outcome.visit
        watch, is_failing = self._watches[origin], self._hosts.state(origin).phase is Phase.FAILING
        self._verdicts.believed.append(outcome)
        if visit.content:
            watch.latest_page = answer
        if visit.state is State.FETCHED:
            self._with_pages.add(origin)
            if is_failing and watch.run == 1 and how in (Change.NONE, Change.FIRST):
                self._recover(origin)
        elif origin in self._with_pages:
            if how is not Change.FIRST and how is not Change.NONE:
                self._lost_a_page.add(origin)
        elif visit.state in _REFUSALS:
            self._hosts.apply(origin, Failed(_refusal_in_words(outcome)))
            self._rest(origin)
        elif is_failing:
            self._recover(origin)

    def _hold(self, new: Held, *, doubt: bool) -> None:
        origin = new.outcome.task.origin
        if self._hosts.state(origin).phase is Phase.DOWN:
            self._verdicts.to_repeat.append(new.outcome.task)
            return
        watch = self._holding[origin] = self._watches[origin]
        watch.held.append(new)
        if doubt:
            self._doubt(origin)

    def _release_vouched(self, later: Held) -> None:
        """A 304 that goes by the date alone vouches for nothing: a holding page may be old too."""
        task = later.outcome.task
        if later.answer.not_modified and not task.etag:
            return
        for held in reversed(self._watches[task.origin].held):
            ended = held.outcome.ended
            if ended <= later.outcome.started and vouches(later.answer, later.how, held.answer):
                self._release(task.origin, ended)
                return

    def _release(self, origin: str, until: float) -> None:
        for held in self._take_held(origin, until):
            if held.how is Change.DRASTIC:  # The lie may have ended just before the witness came.
                task = held.outcome.task
                self._earlier_looks[task.id], task.asked_for = (held.answer, held.look), True
                self._verdicts.to_repeat.append(task)
            else:
                self._believe(held)

    def _take_held(self, origin: str, until: float = float("inf")) -> list[Held]:
        watch = self._watches[origin]
        taken = [held for held in watch.held if held.outcome.ended <= until]
        watch.held = [held for held in watch.held if held.outcome.ended > until]
        if not watch.held:
            self._holding.pop(origin, None)
        return taken

    def _doubt(self, origin: str) -> None:
        self._hosts.apply(origin, Doubted())
        self._examine(origin, self._watches[origin].held[-1].answer)

    def _examine(self, origin: str, held: Answer | None) -> None:
        async def examine() -> None:
            async with self._hosts.alone_with(origin, "witnesses"):
                started = self._clock.monotonic()
                try:
                    finding = await self._witnesses.examine(origin, held, watch.latest_page)
                except (StoreUnavailable, BudgetSpent):
                    finding = None
            self._findings.append((origin, started, held, finding))
            self._wake.set()

        if not (watch := self._watches[origin]).is_examined:
            watch.is_examined = True
            self._spawn(examine())

    def _conclude(
        self, origin: str, started: float, held: Answer | None, finding: Finding | None
    ) -> None:
        watch, verdicts = self._watches[origin], self._verdicts
        watch.is_examined = False
        if finding is None:  # The store, the lease or the budget has run out. Begin anew later.
            verdicts.to_repeat += [each.outcome.task for each in self._take_held(origin)]
            if self._hosts.state(origin).phase is Phase.SUSPECT:
                self._hosts.apply(origin, Worked())
        elif finding.trouble:
            self._close(origin, held, finding)
        else:
            watch.vouch_for(held)
            if (page := finding.proof) and page.content_hash and page.url.startswith(f"{origin}/"):
                watch.latest_page = page
            verdicts.ways_in += filter(None, [finding.way_in])
            self._recover(origin)
            self._release(origin, started)

    def _close(self, origin: str, lie: Answer | None, finding: Finding) -> None:
        assert finding.trouble
        watch, verdicts = self._watches[origin], self._verdicts
        if not self._hosts.apply(origin, Lied(finding.trouble)).cause:
            log.warning("Pausing %s: %s", origin, finding.trouble, extra={"host": origin})
        verdicts.to_repeat += [held.outcome.task for held in self._take_held(origin)]
        is_lone = watch.run < RUN_OF_NEW_URLS
        if lie and not (is_lone and finding.lie and may_be_true(lie, finding.lie)):
            ids = [id for _, id, answer in watch.recent if resembles(answer, lie)]
            is_in_run = watch.previous is not None and resembles(watch.previous, lie)
            verdicts.to_retract += dict.fromkeys(ids + watch.new_in_run * is_in_run)
            if watch.latest_page and resembles(watch.latest_page, lie):
                watch.latest_page = None
        watch.recent.clear()
        watch.lie, watch.previous, watch.stock_page = lie, None, None
        self._rest(origin, min(finding.retry_after, _LONGEST_RETRY_AFTER))

    def _recover(self, origin: str) -> None:
        if (before := self._hosts.apply(origin, Worked())).cause:
            self._hosts.get(origin).recover()
            self._watches[origin].troubled_at = None
            self._verdicts.recovered.append(origin)
        if before.phase is Phase.DOWN and before.since:
            seconds = self._clock.wall() - before.since
            log.info("%s works again, after %.0f s.", origin, seconds, extra={"host": origin})

    def _rest(self, origin: str, at_least: float = 0.0) -> None:
        watch, now = self._watches[origin], self._clock.monotonic()
        watch.troubled_at, watch.asked_to_wait_until = watch.troubled_at or now, now + at_least
        watch.probe_at = now + max(rest_before_probe(now - watch.troubled_at), at_least)


def _last_worked(outcomes: list[Outcome], answers: dict[int, Answer]) -> dict[str, float]:
    """When each host was last asked for the first of several pages that are all unlike."""
    by_host: defaultdict[str, list[Outcome]] = defaultdict(list)
    for outcome in sorted(outcomes, key=attrgetter("started")):
        by_host[outcome.task.origin].append(outcome)
    return {
        origin: own[start].started
        for origin, own in by_host.items()
        if (start := last_varied_stretch([answers[each.task.id] for each in own])) is not None
    }


def _refusal_in_words(outcome: Outcome) -> str:
    cause = outcome.visit.reason or f"HTTP {outcome.visit.http_status}"
    if not outcome.was_requested:
        return cause
    if outcome.visit.state is State.LOGIN:
        return f"it asks for a sign-in ({cause}). Add [[credentials]] for it"
    return f"no page works: {cause}"
