"""A hundred histories. `python -m tests.simulation` runs more, and replays one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from frontrank.crawler.lifecycle.responses import Impact
from tests.simulation.history import simulate


# In 1802, sources of hints fail slowly throughout a nightly run, which must still end.
@pytest.mark.parametrize("seed", [*range(100), 355, 565, 594, 1496, 1609, 1709, 1802])
def test_the_daemon_keeps_its_promises(seed):
    assert simulate(seed)


def test_a_seed_replays_exactly_in_another_process():
    def replay(hash_seed):
        command = [sys.executable, "-m", "tests.simulation", "--seed", "3"]
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output(command, cwd=Path(__file__).parents[2], env=environment)

    assert (first := replay("1")).count(b"\n") > 50
    assert replay("2") == first


def test_pages_are_lost_without_the_circuit_breaker(monkeypatch):
    monkeypatch.setattr(
        "frontrank.crawler.engine.outages.monitor.impact", lambda stored, response: Impact.NONE
    )
    with pytest.raises(AssertionError, match=r"worked, and now has|and is stored as|is not down"):
        for seed in range(20):
            simulate(seed)
