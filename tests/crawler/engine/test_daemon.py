"""`frontrank serve` against a site that changes."""

import json
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote

import psutil
import pytest

from frontrank.storage.engines import SILENT_FOR
from tests.support.crawling import Crawl, eventually, path_of
from tests.support.site import Reply, Site, linked, page, redirect

QUICK = """
[recrawl]
interval = 0.5
min_interval = 0.3
max_interval = 0.6
orphans_leave_after = 2
[priority]
refresh_every = 0.1
publish_every = 0.2
"""
SLOW = "[priority]\nrefresh_every = 0.1\npublish_every = 0.2\n"
GRAPH = {"/": ["/a", "/b", "/c"], "/a": ["/", "/b"], "/b": ["/", "/c"], "/c": ["/"]}


def explained(daemon, url):
    try:
        return daemon.get(f"explain?url={quote(url, safe='')}")
    except HTTPError:
        return {}


def dead_links_of(daemon, url):
    return (explained(daemon, url).get("penalty") or {}).get("dead_links")


def api_ranks(daemon):
    return {path_of(row["url"]): row["rank"] for row in daemon.get("top")["rows"]}


def health(daemon):
    return daemon.get("hosts")["rows"][0]["health"]


def test_the_api_follows_a_site_through_growth_rot_mending_and_an_outage(store_location):
    crawl = Crawl(store_location)
    crawl.configure(QUICK)
    with Site(linked(GRAPH)) as site, crawl.running("serve", site.url()) as daemon:
        eventually(lambda: dead_links_of(daemon, site.url("/c")) == 0)

        site.pages |= linked({"/c": ["/", "/new"], "/new": ["/"]})
        eventually(lambda: dead_links_of(daemon, site.url("/new")) == 0)
        sound = api_ranks(daemon)

        good = site.pages.pop("/b")
        eventually(lambda: dead_links_of(daemon, site.url("/a")) == 1)
        assert [row["url"] for row in daemon.get("broken")["rows"]] == [site.url("/b")]
        eventually(lambda: api_ranks(daemon)["/a"] < sound["/a"])
        looks = [line["state"] for line in explained(daemon, site.url("/b"))["history"]]
        assert looks == ["dead", "fetched", "fetched"]  # The second of these is the doubt.

        site.pages["/b"] = good
        eventually(lambda: dead_links_of(daemon, site.url("/a")) == 0)
        assert daemon.get("broken")["rows"] == []
        eventually(lambda: api_ranks(daemon) == pytest.approx(sound, abs=1e-7))

        for failure in (Reply(status=404), Reply(status=502)):
            pages, site.pages, site.fallback = site.pages, {}, failure
            eventually(lambda: health(daemon) == "down")
            assert daemon.get("status")["condition"] == "stuck"
            assert set(crawl.states().values()) == {"fetched"}
            site.pages = pages
            eventually(lambda: health(daemon) == "ok")
        assert daemon.stop() == 0
    assert crawl.ranks() == pytest.approx(sound, abs=1e-7)
    assert 0 < crawl.ask("status")["freshness"] <= 1


def test_a_long_run_of_new_dead_urls_is_no_outage():
    crawl = Crawl("crawl.db")
    pages = linked({"/": [f"/gone{n}" for n in range(425)]})
    with Site(pages) as site, crawl.running("serve", site.url()) as daemon:
        eventually(lambda: (crawl.ask("status") or {}).get("states", {}).get("dead") == 425)
        assert "Pausing" not in daemon.log


def test_revisits_are_conditional_and_an_orphan_leaves_the_ranking_until_linked_again():
    def unchanging(request):
        is_known = request.headers["If-None-Match"] == '"1"'
        return Reply(status=304) if is_known else Reply(page("/").body, headers={"ETag": '"1"'})

    crawl = Crawl("crawl.db")
    crawl.configure(QUICK)
    pages = linked({"/": ["/a", "/old"], "/a": ["/"]}) | {"/old": unchanging}
    with Site(pages) as site, crawl.running("serve", site.url()):
        eventually(lambda: site.targets.count("/old") > 2 and crawl.ranks().get("/old"))
        assert site.requests[::-1][site.targets[::-1].index("/old")].headers["If-None-Match"]
        site.pages |= linked({"/": ["/a"]})
        eventually(lambda: crawl.ask("explain", site.url("/old"))["orphaned_at"])
        eventually(lambda: crawl.ranks()["/old"] == 0)
        site.pages |= linked({"/": ["/a", "/old"]})
        eventually(lambda: crawl.ranks()["/old"] > 0)
        back = crawl.ask("explain", site.url("/old"))
    assert (back["state"], back["orphaned_at"], back["penalty"]["links"]) == ("fetched", None, 1)


def test_a_sitemaps_lastmod_brings_a_revisit_forward():
    def sitemap(_):
        entries = f"<url><loc>{site.url('/a')}</loc><lastmod>{lastmod}</lastmod></url>"
        return Reply(f"<urlset>{entries}</urlset>", headers={"Content-Type": "text/xml"})

    crawl, lastmod = Crawl("crawl.db"), "2999-01-01"
    crawl.configure("[recrawl]\nmin_interval = 0.1")
    with Site(linked(GRAPH) | {"/sitemap.xml": sitemap}) as site:
        crawl.crawl(site.url())
        lastmod = "2999-01-02"
        with crawl.running("serve"):
            eventually(lambda: site.targets.count("/a") == 2)
    assert site.targets.count("/b") == 1


def test_orders_reach_a_running_daemon(store_location):
    crawl = Crawl(store_location)
    crawl.configure(SLOW)
    pages = linked(GRAPH | {"/extra": [], "/later1": [], "/later2": []})
    pages["/c"] = page("/", title="Salaries", text="confidential figures")
    with Site(pages) as site, crawl.running("serve", site.url(), "--per-host", 1) as daemon:
        eventually(lambda: len(crawl.ranks()) == 4 and "queued" not in crawl.states().values())
        crawl.do("add", site.url("/extra"))
        eventually(lambda: crawl.states()["/extra"] == "fetched")
        assert "out of scope" in crawl.run("add", "http://elsewhere.invalid/").err

        eventually(lambda: crawl.ask("search", "confidential"))
        crawl.do("forget", site.url("/c"))
        assert not crawl.ask("search", "confidential")
        assert not crawl.sql("SELECT id FROM texts WHERE body LIKE ?", "%confidential%")
        assert "/c" not in crawl.ranks()

        crawl.do("pause", site.origin)
        eventually(lambda: daemon.get("status")["hosts"][0]["health"] == "paused")
        wait_for_beats(crawl)
        site.pages |= linked({"/a": ["/later1", "/later2", "/c"]})
        crawl.do("boost", "/later2*", "10")
        crawl.do("recheck", site.url("/a"))
        assert [row["why"] for row in crawl.ask("next")] == ["asked for"]
        wait_for_beats(crawl)
        assert site.targets.count("/a") == 1
        crawl.do("resume")
        eventually(lambda: "/later1" in site.targets)
    assert site.targets[-2:] == ["/later2", "/later1"]
    assert site.targets.count("/c") == 1


def wait_for_beats(crawl):
    """Long enough for the engine to have read its orders."""
    [(first,)] = crawl.sql("SELECT max(beat_at) FROM engines")
    eventually(lambda: crawl.sql("SELECT max(beat_at) FROM engines")[0][0] > first + 1)


def test_a_wait_for_the_write_lock_does_not_put_off_the_next_beats():
    crawl = Crawl("crawl.db")
    with Site(linked(GRAPH)) as site, crawl.running("serve", site.url()):
        eventually(lambda: (crawl.ask("status") or {}).get("condition") == "idle")
        with closing(sqlite3.connect(crawl.db, timeout=60)) as other:
            other.execute("BEGIN IMMEDIATE")
            time.sleep(5)
        freed_at = time.time()
        last_beat = "SELECT max(beat_at) FROM engines"
        eventually(lambda: crawl.sql(last_beat)[0][0] > freed_at, SILENT_FOR)


def test_sighup_applies_new_rules_to_known_urls_and_a_bad_file_changes_nothing():
    crawl = Crawl("crawl.db")
    crawl.configure(SLOW)
    with Site(linked(GRAPH)) as site, crawl.running("serve", site.url(), "--json-logs") as daemon:
        eventually(
            lambda: list((crawl.ask("status") and crawl.states().values()) or []) == ["fetched"] * 4
        )
        eventually(lambda: len(crawl.ranks()) == 4)
        Path("new.toml").write_text(f'{SLOW}[crawl]\nexclude = ["/b"]')
        [change] = crawl.ask("rules", "--preview", "new.toml")
        assert (change["url"], change["change"]) == (site.url("/b"), "removed")
        assert change["rank"] > 0
        assert crawl.states()["/b"] == "fetched"

        Path("new.toml").replace("frontrank.toml")
        daemon.send(signal.SIGHUP)
        eventually(lambda: crawl.states()["/b"] == "skipped")
        assert crawl.ask("rules")[0]["reason"] == "excluded by /b"

        crawl.configure("[crawl]\nexclud = []")
        daemon.send(signal.SIGHUP)
        assert "crawl.exclude?" in eventually(lambda: daemon.get("status")["config_error"])
        assert crawl.states()["/b"] == "skipped"

        crawl.configure(SLOW)
        daemon.send(signal.SIGHUP)
        eventually(lambda: crawl.states()["/b"] == "fetched")
        assert daemon.stop() == 0
        assert "error" in [json.loads(line)["level"] for line in daemon.log.splitlines()]


def test_crashed_processes_are_restarted_and_counted_and_a_backup_is_whole():
    crawl = Crawl("crawl.db")
    crawl.configure(QUICK)
    with Site(linked(GRAPH)) as site, crawl.running("serve", site.url()) as daemon:
        eventually(lambda: len(crawl.ranks()) == 4)
        for child in psutil.Process(daemon.process.pid).children():
            child.kill()
        site.pages |= linked({"/c": ["/new"], "/new": ["/"]})
        eventually(lambda: crawl.ranks().get("/new"))
        eventually(lambda: len(daemon.get("status")["restarts"]) == 4)
        crawl.do("backup", "copy.db")
        assert "exists" in crawl.run("backup", "copy.db").err
    with closing(sqlite3.connect("copy.db")) as copy:
        assert copy.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert Crawl("copy.db").ranks().keys() == crawl.ranks().keys()


def test_a_parked_trap_is_listed_and_can_be_released():
    def calendar(request):
        day = int(request.target.partition("=")[2] or 0) if "day=" in request.target else None
        if day is None:
            return Reply(status=404)
        onward = [f"/calendar?day={day + 1}"] * (day < 700)
        return page(*onward, title="Calendar", text=f"No events on day {day}")

    crawl = Crawl("crawl.db")
    with Site({"/": page("/calendar?day=0")}, fallback=calendar) as site:
        crawl.crawl(site.url())
        [parked] = crawl.ask("status")["parked"]
        assert parked["urls"] == 1
        assert len(site.requests) < 700
        crawl.do("release", parked["shape"])
        crawl.crawl()
    assert "/calendar?day=700" in site.targets
    assert crawl.ask("status")["parked"] == []


def robots(text):
    return Reply(f"User-agent: *\n{text}", headers={"Content-Type": "text/plain"})


def test_the_last_robots_txt_holds_while_a_slow_host_fails_to_give_a_new_one():
    def slow_404(_):
        time.sleep(0.7)
        return Reply(status=404)

    crawl = Crawl("crawl.db")
    with Site(linked(GRAPH) | {"/robots.txt": robots("Disallow: /c")}, slow_404) as site:
        crawl.crawl(site.url(), "--max-pages", 1)
        crawl.sql("UPDATE hosts SET robots_at = 1")  # As it is a day later.
        site.pages["/robots.txt"] = Reply(status=500)
        crawl.crawl()
    assert crawl.states() == {"/": "fetched", "/a": "fetched", "/b": "fetched", "/c": "robots"}


def test_a_reload_with_a_seed_that_robots_txt_excludes_reads_it_again():
    crawl = Crawl("crawl.db")
    with (
        Site(linked(GRAPH) | {"/robots.txt": robots("Disallow: /c")}) as site,
        crawl.running("serve", site.url(), site.url("/c")) as daemon,
    ):
        eventually(lambda: "/b" in site.targets and crawl.states()["/c"] == "robots")
        site.pages["/robots.txt"] = robots("")
        daemon.send(signal.SIGHUP)
        eventually(lambda: crawl.states()["/c"] == "fetched")


def test_a_page_that_leaves_the_sitemap_becomes_an_orphan_and_a_loop_stays_broken():
    crawl = Crawl("crawl.db")
    crawl.configure(QUICK)
    pages = linked({"/": ["/loop"], "/listed": []}) | {"/loop": redirect("/loop")}
    with Site(pages) as site:
        site.pages["/sitemap.xml"] = Reply(
            site.url("/listed"), headers={"Content-Type": "text/plain"}
        )
        with crawl.running("serve", site.url()):
            eventually(lambda: "/listed" in site.targets and crawl.states().get("/loop") == "dead")
            broken = crawl.sql("SELECT broken_at, mended_at FROM urls WHERE state = 'dead'")
            site.pages["/sitemap.xml"] = Reply("<urlset/>", headers={"Content-Type": "text/xml"})
            eventually(lambda: crawl.ask("explain", site.url("/listed"))["orphaned_at"])
            eventually(lambda: site.targets.count("/loop") > 5)
    assert crawl.sql("SELECT broken_at, mended_at FROM urls WHERE state = 'dead'") == broken


def test_a_host_that_has_moved_for_good_is_not_down():
    crawl = Crawl("crawl.db")
    with Site(linked(GRAPH)) as site:
        crawl.crawl(site.url())
        site.pages = {path: redirect("/new") for path in ("/", "/a", "/b")}
        site.pages["/new"] = page("/pay", "/leave", title="Our new home")
        site.pages |= {"/pay": page(title="Salaries"), "/leave": page(title="Holidays")}
        crawl.do("recheck", site.url("/c"))
        assert "Pausing" not in crawl.crawl()
    assert "requested again" in crawl.ask("explain", site.url("/c"))["reason"]


def test_a_dead_url_that_a_rule_comes_to_exclude_costs_no_more_rank():
    crawl = Crawl("crawl.db")
    with Site(linked({"/": ["/a", "/gone"], "/a": ["/"]})) as site:
        crawl.crawl(site.url())
        assert crawl.ask("explain", site.url())["penalty"]["dead_links"] == 1
        crawl.crawl("--exclude", "/gone")
    assert crawl.ask("explain", site.url())["penalty"]["dead_links"] == 0
