from dataclasses import replace

from frontrank.queries.status import health
from frontrank.storage.records import HostRow

OK = HostRow(0, "http://a", "a", None, None, None, 0, "ok", None, None, 0.0, None)
DOWN, FAILING = (replace(OK, phase=phase, trouble="old") for phase in ("down", "failing"))


def test_health_in_each_phase():
    rows = OK, DOWN, FAILING
    assert [health(row)[0] for row in rows] == ["ok", "down", "down"]
    assert [health(row, slowed="why") for row in (OK, DOWN)] == [("slowed", "why"), ("down", "old")]
    assert {health(replace(row, paused=1))[0] for row in rows} == {"paused"}
