"""Every event, on a host in every phase."""

import pytest

from frontrank.crawler.lifecycle.host import (
    Doubted,
    Failed,
    HostState,
    Lied,
    Phase,
    Worked,
    after,
    health,
    rest_before_probe,
)

OK, SUSPECT = HostState(), HostState(Phase.SUSPECT)
DOWN, FAILING = HostState(Phase.DOWN, "old", 10), HostState(Phase.FAILING, "old", 10)
EVENTS = Worked(), Doubted(), Lied("new"), Failed("new")


@pytest.mark.parametrize(
    ("state", "outcomes"),
    [
        (OK, [OK, SUSPECT, HostState(Phase.DOWN, "new", 50), HostState(Phase.FAILING, "new", 50)]),
        (SUSPECT, [OK, SUSPECT, HostState(Phase.DOWN, "new", 50), SUSPECT]),
        (DOWN, [OK, DOWN, HostState(Phase.DOWN, "new", 10), DOWN]),
        (FAILING, [OK, FAILING, *[HostState(Phase.FAILING, "new", 10)] * 2]),
    ],
)
def test_every_event_in_this_phase(state, outcomes):
    assert [after(state, event, now=50, believe_after=100) for event in EVENTS] == outcomes


def test_an_outage_is_believed_in_the_end_and_cannot_have_begun_in_the_future():
    assert after(DOWN, Lied("new"), now=111, believe_after=100).phase is Phase.FAILING
    assert after(DOWN, Lied("new"), now=5, believe_after=100).since == 5


def test_health_in_each_phase():
    states = OK, SUSPECT, DOWN, FAILING
    assert [health(s, paused=False)[0] for s in states] == ["ok", "ok", "down", "down"]
    assert [health(s, paused=False, slowed="why") for s in (OK, DOWN)] == [
        ("slowed", "why"),
        ("down", "old"),
    ]
    assert {health(s, paused=True)[0] for s in states} == {"paused"}


def test_the_end_of_an_outage_is_noticed_within_a_tenth_of_its_length():
    assert list(map(rest_before_probe, (0, 240, 86400))) == [1, 24, 300]
