from frontrank.crawler.lifecycle.host import HostState, Phase, health

OK, CHECKING = HostState(), HostState(Phase.CHECKING)
DOWN, FAILING = HostState(Phase.DOWN, "old", 10), HostState(Phase.FAILING, "old", 10)


def test_health_in_each_phase():
    states = OK, CHECKING, DOWN, FAILING
    assert [health(s, paused=False)[0] for s in states] == ["ok", "ok", "down", "down"]
    assert [health(s, paused=False, slowed="why") for s in (OK, DOWN)] == [
        ("slowed", "why"),
        ("down", "old"),
    ]
    assert {health(s, paused=True)[0] for s in states} == {"paused"}
