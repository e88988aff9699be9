"""Signals, reloads and processes that go wrong."""

import signal
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

import psutil
import pytest

from frontrank.config.settings import Settings
from frontrank.service import children
from frontrank.service.children import Child
from frontrank.service.launching import RANKER
from tests.support.crawling import Crawl, eventually
from tests.support.site import Site, linked

GRAPH = {"/": ["/a", "/private"], "/a": [], "/private": []}


def condition(crawl):
    return (crawl.ask("status") or {}).get("condition")


def test_a_reload_keeps_the_old_settings_while_the_file_is_gone_empty_or_wrong():
    crawl, file = Crawl("crawl.db"), Path("frontrank.toml")
    crawl.configure('[crawl]\nexclude = ["/private"]\nmax_pages = 1')
    with Site(linked(GRAPH)) as site, crawl.running("serve", site.url()) as daemon:
        eventually(lambda: "/a" in site.targets)
        assert "set serve.requests_per_day" in daemon.log
        for spoil, words in [
            (file.unlink, "cannot read"),
            (file.touch, "is empty"),
            (lambda: file.write_text('[network]\nca_file = "~nobody-at-all/ca.pem"'), "no user"),
        ]:
            spoil()
            daemon.send(signal.SIGHUP)
            eventually(lambda words=words: words in (daemon.get("status")["config_error"] or ""))
        assert daemon.stop() == 0
    assert "/private" not in site.targets


def test_sighup_during_the_imports_does_not_end_the_daemon():
    def is_blocked():
        status = Path(f"/proc/{daemon.process.pid}/status").read_text()
        return int(status.partition("SigBlk:")[2].split()[0], 16) & 1 or "Listening" in daemon.log

    crawl = Crawl("crawl.db")
    with Site(linked(GRAPH)) as site, crawl.running("serve", site.url()) as daemon:
        eventually(is_blocked)
        daemon.send(signal.SIGHUP)
        eventually(lambda: "read again" in daemon.log)
        assert daemon.stop() == 0


def test_a_signal_ends_the_daemon_though_the_store_is_locked():
    crawl = Crawl("crawl.db")
    with Site(linked(GRAPH)) as site, crawl.running("serve", site.url()) as daemon:
        eventually(lambda: condition(crawl) == "idle")
        with closing(sqlite3.connect(crawl.db, timeout=60)) as other:
            other.execute("BEGIN IMMEDIATE")
            daemon.send(signal.SIGINT)
            assert daemon.process.wait(25) == 1
        assert "holds its lock" in daemon.log


def test_the_other_processes_end_with_a_killed_engine_even_if_frozen():
    crawl = Crawl("crawl.db")
    with Site(linked(GRAPH)) as site, crawl.running("serve", site.url()) as daemon:
        eventually(lambda: len(crawl.ranks()) == 3 and crawl.ask("search", "about"))
        daemon.get("status")
        family = psutil.Process(daemon.process.pid).children()
        ours = [each for each in family if each.cmdline()[-2].endswith("work_for_parent")]
        assert len(ours) == 3
        for each in ours:
            each.suspend()
    eventually(lambda: all(not p.is_running() or p.status() == "zombie" for p in ours))


async def test_a_frozen_process_is_replaced(monkeypatch):
    monkeypatch.setattr(children, "_FROZEN_AFTER", 0.2)
    child = Child("ranker", RANKER, Settings(), False)
    try:
        child._child.process.send_signal(signal.SIGSTOP)
        eventually(lambda: child.keep_alive() or child.restarts)
    finally:
        await child.finish(0)


def test_a_damaged_store_makes_the_daemon_stuck_and_unready():
    crawl = Crawl("crawl.db")
    with Site(linked(GRAPH)) as site:
        crawl.crawl(site.url())
        assert crawl.run("status", "--check").status == 0
        with closing(sqlite3.connect(crawl.db)) as db:
            [(size,)] = db.execute("PRAGMA page_size")
            # Only the job runner reads this table. Damage that the engine meets ends the daemon.
            sql = "SELECT rootpage FROM sqlite_master WHERE name = 'search_progress'"
            [(root,)] = db.execute(sql)
        with Path(crawl.db).open("r+b") as file:
            file.seek((root - 1) * size)
            file.write(b"\xff" * size)
        with crawl.running("serve") as daemon:
            eventually(lambda: condition(crawl) == "stuck")
            assert "is damaged" in (check := crawl.run("status", "--check")).err
            assert check.status == 1
            with pytest.raises(HTTPError, match="503"):
                urlopen(f"{daemon.origin}/readyz")


def test_one_paused_host_is_no_paused_crawl_and_the_budget_is_shown():
    crawl = Crawl("crawl.db")
    crawl.configure("[serve]\nrequests_per_day = 1000")
    with (
        Site(linked(GRAPH)) as one,
        Site(linked({"/": ["/b", "/c"], "/b": [], "/c": []})) as other,
        crawl.running("serve", one.url(), other.url()),
    ):
        eventually(lambda: (crawl.ask("status") or {}).get("states") == {"fetched": 6})
        crawl.do("pause", one.origin)
        status = crawl.ask("status")
        assert (status["condition"], status["paused"]) == ("idle", False)
        assert 970 <= status["requests_left_today"] <= 994
        assert "of 1,000 requests left today" in crawl.do("status")
        crawl.do("pause")
        assert condition(crawl) == "paused"
        assert one.origin.removeprefix("http://") in crawl.do("resume")
