import asyncio
import json
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from frontrank.common import timing
from frontrank.common.errors import ConfigError
from frontrank.config.loading import load_settings
from frontrank.features.linkrot.broken.notifications import BrokenLinkNotifyJob
from frontrank.service import alerts, webhooks
from frontrank.service.webhooks import check_webhooks
from frontrank.storage.engines import EngineReport, save_report
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.opening import open_store
from tests.support.crawling import Crawl, eventually
from tests.support.rot import Story, at, dead, forbidden, works
from tests.support.site import Reply, Site, linked

SECRET = "/T0/s3cr3t-token"
CONFIG = """
[report]
webhook_env = "HOOK"
post_every = 0
alert_after = {grace}
[[report.owners]]
name = "People"
match = "/hr/"
webhook_file = "people.txt"
"""


class Daemon:
    """Steps the two jobs that post, and holds what the webhooks have received."""

    def __init__(self, story, site):
        self.story, self.site = story, site
        self.restart()

    def restart(self):
        for memory in alerts._began, webhooks._unsaved, webhooks._backoffs:
            memory.clear()
        self.job = None

    async def step(self, db):
        settings = self.story.settings()
        self.job = self.job or BrokenLinkNotifyJob(db, settings)
        self.job._db = db  # Each round has a connection of its own.
        await alerts.NotifyJob(db, settings).step()
        await self.job.step()

    def do(self, action):
        async def act():
            async with open_store(self.story.db) as db:
                await action(db)

        asyncio.run(act())

    def round(self):
        """The posts of one call, as (path, message)."""
        before = len(self.site.requests)
        self.do(self.step)
        return [(r.target, json.loads(r.body)) for r in self.site.requests[before:]]

    def breaks(self):
        return {m["owner"]: [row["url"] for row in m["broken"]] for _, m in self.round()}

    def alerts(self):
        return [(a["kind"], a["over"]) for _, m in self.round() for a in m["alerts"]]

    def report(self, **facts):
        report = EngineReport("one", "serve", socket.gethostname(), os.getpid(), 0, time.time())
        self.do(lambda db: save_report(db, replace(report, **facts)))


@pytest.fixture
def site(monkeypatch):
    with Site(fallback=Reply("ok")) as site:
        monkeypatch.setenv("HOOK", site.url(SECRET))
        Path("people.txt").write_text(site.url("/people") + "\n")
        yield site


def started(location, site):
    story = Story(location)
    story.configure(CONFIG.format(grace=0))
    story.tell(works("/", "/hr/", "/a", "/later"), works("/hr/", "/a", "/b"), works("/a"))
    return Daemon(story, site)


@pytest.fixture
def daemon(tmp_path, site):
    return started(tmp_path / "crawl.db", site)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    for module in (alerts, timing, webhooks):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_each_owner_hears_of_each_break_once(store_location, site):
    daemon = started(store_location, site)
    assert daemon.round() == []
    daemon.story.tell(dead("/a"), dead("/a"), forbidden("/b"))
    posts = dict(daemon.round())
    assert (posts["/people"]["dead"], posts["/people"]["forbidden"]) == (1, 1)
    assert "1 new dead URL and 1 new forbidden URL for People" in posts["/people"]["text"]
    assert [link["url"] for link in posts[SECRET]["broken"][0]["linked_from"]] == [at("/")]
    daemon.restart()
    assert daemon.round() == []
    daemon.story.tell(works("/", "/hr/", "/a", "/b"))
    assert daemon.breaks() == {"unowned": [at("/b")]}
    daemon.story.tell(works("/a"), dead("/a"), dead("/a"))
    assert daemon.breaks() == {"People": [at("/a")], "unowned": [at("/a")]}


def test_a_serving_daemon_posts_a_page_that_dies(tmp_path, site):
    crawl = Crawl(tmp_path / "crawl.db")
    quick = "[recrawl]\nmin_interval = 0.2\n[priority]\npublish_every = 0.2\n"
    crawl.configure(quick + CONFIG.format(grace=60))
    with (
        Site(linked({"/": ["/hr/"], "/hr/": ["/hr/pay"], "/hr/pay": []})) as wiki,
        crawl.running("serve", wiki.url()) as serving,
    ):
        eventually(lambda: crawl.ask("top") and crawl.states().get("/hr/pay") == "fetched")
        del wiki.pages["/hr/pay"]
        crawl.do("recheck", wiki.url("/hr/pay"))
        [post] = eventually(lambda: site.requests)
        assert serving.stop() == 0
    [row] = json.loads(post.body)["broken"]
    assert (post.target, row["url"]) == ("/people", wiki.url("/hr/pay")) and row["worked_at"]


def test_breaks_are_gathered_and_muted_ones_wait(daemon, clock):
    daemon.story.configure(CONFIG.format(grace=0).replace("every = 0", 'every = "10m"'))
    daemon.story.do("mute", at("/b"))
    daemon.story.tell(dead("/b"))
    assert daemon.round() == []
    daemon.story.do("mute", "--lift", at("/b"))
    assert daemon.round() == []
    clock.now += 600
    assert daemon.breaks() == {"People": [at("/b")]}


def test_a_failed_post_backs_off_holds_up_no_other_and_outlasts_a_restart(daemon, clock, caplog):
    daemon.site.pages[SECRET] = Reply(f"no such hook: {SECRET}", 500)
    daemon.story.tell(dead("/later"), dead("/b"))
    assert set(daemon.breaks()) == {"People", "unowned"}
    tries = []
    for clock.now in (4, 5, 14, 15):
        tries.append(len(daemon.round()))
    assert tries == [0, 1, 0, 1]
    assert "it answered 500" in caplog.text and "s3cr3t" not in caplog.text
    del daemon.site.pages[SECRET]
    daemon.restart()
    assert daemon.breaks() == {"unowned": [at("/later")]}
    assert daemon.round() == []
    assert "s3cr3t" not in str(daemon.story.sql("SELECT * FROM meta"))


def test_a_webhook_that_hangs_is_given_up_and_a_redirect_is_not_followed(
    daemon, monkeypatch, caplog
):
    monkeypatch.setattr(webhooks, "_TIMEOUT", 1)
    released = threading.Event()
    daemon.site.pages["/people"] = lambda _: released.wait(60) and Reply()
    daemon.site.pages[SECRET] = Reply(status=307, headers={"Location": "/elsewhere"})
    daemon.story.tell(dead("/later"), dead("/b"))
    daemon.round()
    released.set()
    assert "People: timed out" in caplog.text and "it answered 307" in caplog.text
    assert "/elsewhere" not in daemon.site.targets


def test_crawled_words_cannot_call_a_channel(daemon):
    daemon.story.tell(works("/hr/", ("/b", "<!channel> @all")), dead("/b"))
    daemon.report(config_error="<!channel>")
    posts = dict(daemon.round())
    assert posts["/people"]["broken"][0]["linked_from"][0]["anchor"] == "<!channel> @all"
    assert "channel" not in posts["/people"]["text"] and "&lt;!channel" in posts[SECRET]["text"]


def test_a_host_that_stays_down_is_told_once_and_so_is_its_return(daemon, clock):
    daemon.story.configure(CONFIG.format(grace=60))
    daemon.story.tell(works("/a", "http://it.test/"))
    sql = "UPDATE hosts SET phase = ?, trouble = ?, trouble_at = ? WHERE name = 'it.test'"
    daemon.story.sql(sql, "down", "connection refused", 1.0)
    assert daemon.alerts() == []
    clock.now += 60
    assert daemon.alerts() == [("host-down", False)]
    daemon.restart()
    assert daemon.alerts() == []
    daemon.story.sql(sql, "ok", None, None)
    clock.now += 10
    assert daemon.alerts() == [("host-down", True)]


def test_crashes_refusals_and_silence_are_told_once_each(daemon):
    steps = [
        ({"restarts": {"parser": 1}}, [("crash", False)]),
        ({"restarts": {"parser": 2}}, [("crash", False)]),
        ({}, []),
        ({"config_error": "one typo"}, [("reload-refused", False)]),
        ({"config_error": "another"}, [("reload-refused", False)]),
        ({}, [("reload-refused", True)]),
        ({"beat_at": time.time() - 100}, [("stuck", False)]),
        ({"beat_at": time.time() - 900}, []),
        ({}, [("stuck", True)]),
    ]
    for facts, expected in steps:
        daemon.report(**facts)
        assert (daemon.alerts(), daemon.alerts()) == (expected, [])


def test_a_full_disk_is_told_once_though_nothing_can_be_written(daemon, monkeypatch):
    async def on_a_full_disk(db):
        await db.execute("VACUUM")
        for n in range(await db.value("PRAGMA page_size") // 8):  # Use up the table's last page.
            await db.execute(f"PRAGMA max_page_count = {await db.value('PRAGMA page_count')}")
            with suppress(StoreUnavailable):
                await set_meta(db, f"told:alerts{n}", 0)
        for _ in range(3):
            await daemon.step(db)
        assert await get_meta(db, "told:alerts") is None

    daemon.report(beat_at=time.time() - 100)
    with monkeypatch.context() as patch:
        patch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=0))
        daemon.do(on_a_full_disk)
    [post] = daemon.site.requests
    assert json.loads(post.body)["alerts"][0]["kind"] == "disk-full"
    daemon.report()
    assert daemon.alerts() == [("disk-full", True)]


@pytest.mark.parametrize("secret", ["", "hooks.test/s3cr3t", "https://[s3cr3t", "ftp://a/s3cr3t"])
def test_a_missing_or_mistyped_secret_is_refused_without_being_shown(daemon, monkeypatch, secret):
    monkeypatch.setenv("HOOK", secret)
    with pytest.raises(ConfigError, match="the webhook") as refusal:
        check_webhooks(daemon.story.settings())
    assert "s3cr3t" not in str(refusal.value)


@pytest.mark.parametrize("name", ["webhook_env", "webhook_file", "webhook"])
def test_a_url_in_the_config_file_is_refused_without_being_shown(name):
    Path("frontrank.toml").write_text(f'[report]\n{name} = "https://hooks.test/s3cr3t"')
    with pytest.raises(ConfigError, match="webhook") as refusal:
        load_settings()
    assert "s3cr3t" not in str(refusal.value)


def test_teams_that_share_a_webhook_all_obey_its_retry_after(daemon, site, clock):
    Path("people.txt").write_text(site.url(SECRET))
    site.fallback = Reply(status=429, headers={"Retry-After": "1200"})
    daemon.story.tell(dead("/a"), dead("/a"))
    assert len(daemon.round()) == 1
    clock.now, site.fallback = 1199, Reply("ok")
    assert daemon.round() == []
    clock.now = 1201
    assert daemon.breaks() == {"People": [at("/a")], "unowned": [at("/a")]}


def test_each_webhook_gets_its_own_format(daemon):
    daemon.story.configure(CONFIG.format(grace=0) + 'format = "google-chat"')
    daemon.story.tell(dead("/a"), dead("/a"))
    posts = dict(daemon.round())
    assert list(posts["/people"]) == ["text"] and posts[SECRET]["event"] == "broken"
