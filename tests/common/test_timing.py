from types import SimpleNamespace

import pytest

from frontrank.common import timing
from frontrank.common.timing import Timer, backoff


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(timing, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_backoff_grows_to_its_cap_and_never_overflows():
    waits = [backoff(attempt, first=0.5, cap=20) for attempt in (1, 2, 3, 4, 10**6)]
    assert waits == [0.5, 2, 8, 20, 20]


def test_a_timer_is_due_once_in_each_period(clock):
    timer = Timer()
    assert timer.is_new_or_due(10)
    assert not timer.is_due(10)
    timer.done()
    clock.now = 9
    assert not timer.is_new_or_due(10)
    clock.now = 10
    assert timer.is_due(10)


@pytest.mark.parametrize(("max_period", "due_at"), [(100, 22), (5, 7)])
def test_slow_work_is_repeated_less_often(clock, max_period, due_at):
    timer = Timer(max_share=0.1, max_period=max_period)
    timer.start()
    clock.now = 2
    timer.done()
    clock.now = due_at - 0.1
    assert not timer.is_due(1)
    clock.now = due_at
    assert timer.is_due(1)
