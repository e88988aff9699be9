"""A backup that is ended half way leaves no copy of the crawl behind."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from frontrank.storage.opening import open_store
from tests.support.crawling import Crawl

# The real command, whose copying is followed by a statement that never ends.
STALLING = """
import signal, frontrank.storage.backends.sqlite, frontrank.cli.app
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs ignore it.
real = frontrank.storage.backends.sqlite.SQLite.execute

async def execute(db, sql, *parameters):
    await real(db, sql, *parameters)
    if sql.startswith("VACUUM"):
        print(flush=True)
        await real(db, "WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n")

frontrank.storage.backends.sqlite.SQLite.execute = execute
frontrank.cli.app.main()
"""


@pytest.fixture
async def stalled():
    async with open_store("crawl.db", create=True):
        Path("backups").mkdir()
    command = [sys.executable, "-c", STALLING, "backup", "backups/monday.db", "--db", "crawl.db"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:  # noqa: ASYNC220
        process.stdout.readline()
        yield process
        process.kill()


def names():
    return sorted(path.name for path in Path("backups").rglob("*.db"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_backup_that_is_told_to_end_cleans_up(stalled, number):
    assert names() == ["monday.db"]
    stalled.send_signal(number)
    assert stalled.communicate(timeout=30)[1] == b""
    assert stalled.returncode == 128 + number
    assert not list(Path("backups").iterdir())


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_that_does_not_interrupt_the_event_loop_ends_it_too(stalled, number):
    time.sleep(0.2)  # Until the loop waits.
    copying_thread = psutil.Process(stalled.pid).threads()[-1].id
    assert copying_thread != stalled.pid
    os.kill(copying_thread, number)  # Linux then prefers that thread.
    assert stalled.wait(timeout=10) == 128 + number
    assert not list(Path("backups").iterdir())


def test_the_next_backup_removes_the_draft_of_a_killed_one_but_not_of_a_running_one(stalled):
    Crawl("crawl.db").do("backup", "backups/tuesday.db")
    assert names() == ["monday.db", "tuesday.db"]
    stalled.kill()
    stalled.wait()
    Crawl("crawl.db").do("backup", "backups/wednesday.db")
    assert names() == ["tuesday.db", "wednesday.db"]
