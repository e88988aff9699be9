"""What one host has said lately, as far as the rule for lying hosts needs it."""

import math
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from frontrank.crawler.engine.outcome import Outcome
from frontrank.crawler.lifecycle.answers import Answer, Change, resembles
from frontrank.storage.records import State

RUN_OF_NEW_URLS = 5  # So many get one answer before the host is doubted.
_RECENT = 8
_LONGEST_RUN = 1000


class Held(NamedTuple):
    outcome: Outcome
    answer: Answer
    how: Change
    look: int = 1  # How many times in a row its URL has been asked.


class _Recent(NamedTuple):
    started: float
    id: int
    answer: Answer


@dataclass
class Watch:
    held: list[Held] = field(default_factory=list)
    previous: Answer | None = None
    run: int = 0  # Answers in a row that resemble one another.
    run_started: float = -math.inf  # When the first of them was asked for.
    vouched_run: int = 0  # How long that run was when witnesses last vouched for it.
    new_in_run: list[int] = field(default_factory=list)  # The new URLs in it that were believed.
    recent: list[_Recent] = field(default_factory=list)  # The new URLs last asked for.
    latest_page: Answer | None = None
    stock_page: Answer | None = None  # One that many URLs really have, such as an empty list,
    stock_run: int = 0  # and how many of them in a row raise no doubt.
    lie: Answer | None = None
    troubled_at: float | None = None  # When we first saw it so. Monotonic, as are the next.
    probe_at: float = 0.0
    asked_to_wait_until: float = 0.0
    is_examined: bool = False

    def note(self, answer: Answer, started: float) -> bool:
        """Tell if it is part of the run. One that the run has overtaken does not end it."""
        if self.previous and resembles(answer, self.previous):
            self.run += answer.url != self.previous.url
        elif self.previous and started < self.run_started:
            return False
        else:
            self.run, self.run_started, self.vouched_run, self.new_in_run = 1, started, 0, []
        self.previous = answer
        return True

    def note_new_url(self, outcome: Outcome, answer: Answer, *, in_run: bool) -> None:
        new = _Recent(outcome.started, outcome.task.id, answer)
        self.new_in_run += [new.id] * in_run
        self.recent = sorted([*self.recent, new], key=attrgetter("started"))[-_RECENT:]

    def drop(self, id: int) -> None:
        self.new_in_run = [each for each in self.new_in_run if each != id]
        self.recent = [each for each in self.recent if each.id != id]

    def run_to_doubt(self, answer: Answer) -> int:
        """Of new URLs that get this answer."""
        is_stock = self.stock_page is not None and resembles(answer, self.stock_page)
        return self.stock_run if is_stock else RUN_OF_NEW_URLS

    def vouch_for(self, held: Answer | None) -> None:
        if held and held.state is State.FETCHED and held is not self.lie:
            self.stock_page, self.stock_run = held, min(2 * self.run_to_doubt(held), _LONGEST_RUN)
        self.vouched_run, self.new_in_run, self.lie = self.run, [], None
        self.recent.clear()

    def is_long_run(self, least: int) -> bool:
        """Each time that a run is vouched for, it may grow to twice its length."""
        return self.run >= max(least, self.vouched_run + min(self.vouched_run, _LONGEST_RUN))
