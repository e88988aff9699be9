"""The queue and politeness. Both take the time as an argument, so nothing here sleeps."""

import math
from collections import Counter
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontrank.config.settings import Settings
from frontrank.crawler.frontier.politeness import Host, pace_for
from frontrank.crawler.frontier.queue import Frontier, Task
from frontrank.storage.records import State, Visit


def frontier_of(*hosts, share=0.5):
    frontier = Frontier(share)
    frontier.hosts = {host.origin: host for host in hosts}
    return frontier


def started(frontier, now):
    if task := frontier.take(now):
        frontier.start(task, now)
    return task


STEPS = st.lists(
    st.tuples(
        st.sampled_from(["add", "credit", "take", "release", "wait", "discard"]), st.integers(0, 19)
    ),
    max_size=150,
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(STEPS)
def test_it_always_gives_the_best_task_of_the_hosts_that_may_be_asked(steps):
    hosts = Host("a", delay=0, per_host=2), Host("b", delay=1), Host("c", delay=3, per_host=4)
    frontier, now, running = frontier_of(*hosts), 0.0, []
    for step, n in steps:
        if step == "add":
            frontier.add(Task(n, "", "abc"[n % 3], score=n * 7 % 5))
        elif step == "credit":
            frontier.credit([n, n // 2], 1.5)
        elif step == "discard":
            frontier.discard(n)
        elif step == "wait":
            now += n / 8
        elif step == "release" and running:
            frontier.release(running.pop(n % len(running)), now)
        elif step == "take":
            free = [
                t for t in frontier.tasks.values() if frontier.hosts[t.origin].free_at(now) <= now
            ]
            best = min(free, key=lambda task: (-task.priority, task.id), default=None)
            assert started(frontier, now) is best
            running += [best] * (best is not None)


def test_it_tells_when_a_waiting_host_is_free_again():
    frontier = frontier_of(Host("a", delay=2, per_host=5))
    frontier.replace([Task(0, "", "a"), Task(1, "", "a")])
    assert started(frontier, 10).id == 0
    assert started(frontier, 11) is None
    assert frontier.next_alarm() == 12
    assert started(frontier, 12).id == 1


def test_with_one_request_at_a_time_the_delay_counts_from_its_end():
    frontier = frontier_of(Host("a", delay=2, per_host=1))
    frontier.replace([Task(0, "", "a"), Task(1, "", "a")])
    frontier.release(started(frontier, 10), 15)
    assert started(frontier, 16.9) is None
    assert started(frontier, 17).id == 1


def test_new_urls_and_revisits_share_the_requests_and_what_is_asked_for_goes_first():
    frontier = frontier_of(Host("a", per_host=10_000), share=0.3)
    frontier.replace([Task(n, "", "a", score=n % 2, revisit=n % 2 == 0) for n in range(4000)])
    assert Counter(started(frontier, 0).revisit for _ in range(1000))[True] == pytest.approx(
        300, abs=50
    )
    frontier.add(Task(9999, "", "a", asked_for=True, revisit=True))
    assert 9999 in [started(frontier, 0).id for _ in range(5)]


def answer(seconds=0.01, **more):
    return Visit("", State.FETCHED, 0, 200, seconds=seconds, **more)


def test_a_host_that_throttles_is_slowed_and_then_recovers():
    host, now = Host("a", delay=0.25), 0.0
    for _ in range(4):
        host.learn_from(answer(throttled=True), now)
        now = host.book(now)
    assert host.gap == 4
    for _ in range(10):
        host.learn_from(answer(), now)
    assert host.gap == 0.25


def test_a_long_retry_after_holds_the_whole_host_once_it_is_repeated():
    host = Host("a")
    host.learn_from(answer(throttled=True, retry_after=600), 0)
    assert host.next_start == 5
    host.learn_from(answer(throttled=True, retry_after=600), 5)
    assert host.next_start == 605


def test_rising_latency_slows_a_host_but_one_that_was_always_slow_is_left_alone():
    struggling, steady = Host("a"), Host("b")
    for seconds in [0.05] * 20 + [2] * 10:
        struggling.learn_from(answer(seconds), 0)
        steady.learn_from(answer(2), 0)
    assert struggling.gap > 2
    assert steady.gap == 0
    for _ in range(40):
        struggling.learn_from(answer(0.05), 0)
    assert struggling.gap == 0


def test_a_host_without_a_lease_is_never_free():
    assert Host("a", leased_until=5).free_at(4) <= 4
    assert Host("a", leased_until=5).free_at(5) == math.inf


@pytest.mark.parametrize(
    ("origin", "moment", "crawl_delay", "pace"),
    [
        ("https://wiki.test", "2026-03-02 23:30", None, (0, 8)),
        ("https://wiki.test:8443", "2026-03-02 05:59", None, (0, 8)),
        ("https://wiki.test", "2026-03-02 06:00", None, (5, 2)),
        ("https://wiki.test", "2026-03-02 23:30", 9999, (30, 8)),
        ("https://hr.test", "2026-03-02 12:00", 0.1, (0.25, 2)),
        ("https://hr.test", "2026-03-01 12:00", None, (0.25, 0)),
    ],
)
def test_rates_by_host_and_time_of_day(origin, moment, crawl_delay, pace):
    rates = [
        {"host": "wiki.test", "hours": "22:00-06:00", "delay": 0, "per_host": 8},
        {"host": "wiki.test", "delay": 5},
        {"days": ["sun"], "per_host": 0},
    ]
    assert (
        pace_for(origin, Settings(rates=rates), crawl_delay, datetime.fromisoformat(moment)) == pace
    )
