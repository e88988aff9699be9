"""Leasing URLs over the API, by hand and through a real Scrapy spider."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from frontrank.client import ApiError, Client
from tests.support.crawling import Crawl, eventually, path_of
from tests.support.site import Reply, Site, linked, redirect

ROBOTS = Reply("User-agent: *\nDisallow: /private", headers={"Content-Type": "text/plain"})


def leases(client, count=10):
    try:
        return client.post("lease", count=count)["rows"]
    except ApiError as error:
        assert error.status == 503
        return []


def test_leases_obey_rank_robots_scope_and_pace_and_come_back_when_they_run_out(store_location):
    crawl = Crawl(store_location)
    crawl.configure("[limits]\nfetch_seconds = 3")
    with (
        Site({"/robots.txt": ROBOTS}) as site,
        crawl.running("serve", site.url(), "--no-fetch", "--per-host", 1) as daemon,
    ):
        client = Client(daemon.origin)
        [home] = eventually(lambda: leases(client))
        links = [{"url": url} for url in ("/private", "http://outside.invalid/x", "a", "b#part")]
        result = {"lease": home["lease"], "status": 200, "title": "Home", "links": links}
        assert client.post("results", results=[result, result])["accepted"] == [True, False]

        [late] = eventually(lambda: leases(client))  # One at a time, as --per-host says.
        assert path_of(late["url"]) == "/a"
        site.pages |= linked({"/": []})  # The daemon itself makes sure that a 404 is no outage.
        answers = {"/a": {"status": 404}, "/b": {"status": 200, "html": "<a href=/>Home</a>"}}
        while answers:
            [lease] = eventually(lambda: leases(client))
            results = [{"lease": each["lease"]} for each in (late, lease)]
            results[1] |= answers.pop(path_of(lease["url"]))
            assert client.post("results", results=results)["accepted"] == [False, True]
        eventually(lambda: client.post("lease")["finished"])
    assert crawl.states() == {
        "/": "fetched",
        "/a": "dead",
        "/b": "fetched",
        "/private": "robots",
        "/x": "external",
    }
    assert (site.url("/b"), site.url()) in crawl.graph()
    assert not {"/a", "/b"} & set(site.targets)


def test_a_repeated_link_counts_once_towards_the_limit():
    crawl = Crawl("crawl.db")
    crawl.configure("[limits]\nlinks = 2")
    with Site({}) as site, crawl.running("serve", site.url(), "--no-fetch") as daemon:
        client = Client(daemon.origin)
        [home] = eventually(lambda: leases(client))
        links = [{"url": url} for url in ("/", "/a", "/a#part", "/b", "/c")]
        result = {"lease": home["lease"], "status": 200, "title": "Home", "links": links}
        client.post("results", results=[result])
        eventually(lambda: leases(client))
    assert set(crawl.states()) == {"/", "/a", "/b"}


def test_a_daemon_that_fetches_lends_nothing():
    with Site(linked({"/": []})) as site, Crawl("crawl.db").running("serve", site.url()) as daemon:
        client = Client(daemon.origin)
        with pytest.raises(ApiError, match="--no-fetch"):
            client.post("lease")


SPIDER = """
import scrapy

class Spider(scrapy.Spider):
    name = "test"
    start_urls = [START]
    custom_settings = {
        "ADDONS": {"frontrank.scrapy.Addon": 0},
        "FRONTRANK_URL": DAEMON,
        "TELNETCONSOLE_ENABLED": False,
    }

    def parse(self, response):
        yield from response.follow_all(css="a:not([href*=ignored])", callback=self.parse_inner)

    def parse_inner(self, response):
        yield {"url": response.url}
        yield from self.parse(response)
"""


def test_a_scrapy_spider_keeps_its_callbacks_and_gets_rank_order():
    many = [f"/many/{n}" for n in "abcdef"]
    graph = {
        "/": ["/wide", "/moved", "/gone", "/private", "/ignored"],
        "/wide": many,
        "/narrow": ["/gem"],
    }
    pages = linked(graph | {path: [] for path in [*many, "/gem"]})
    pages |= {"/moved": redirect("/narrow"), "/robots.txt": ROBOTS}
    crawl = Crawl("crawl.db")
    with (
        Site(pages) as site,
        crawl.running("serve", site.url(), "--no-fetch", "--per-host", 1, "--delay", 0.2) as daemon,
    ):
        Path("spider.py").write_text(f"START, DAEMON = {site.url()!r}, {daemon.origin!r}{SPIDER}")
        command = [sys.executable, "-m", "scrapy", "runspider", "spider.py", "-O", "items.json"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "'finish_reason': 'finished'" in done.stderr
    assert "Traceback" not in done.stderr
    items = [path_of(item["url"]) for item in json.loads(Path("items.json").read_text())]
    assert sorted(items) == sorted(["/wide", "/narrow", "/gem", *many])
    assert items.index("/gem") < items.index(many[-1])
    assert not {"/private", "/ignored"} & set(site.targets)
    assert [crawl.states()[path] for path in ("/gone", "/moved")] == ["dead", "redirect"]


COUNT_SCHEDULERS = """
import asyncio, gc
from scrapy.crawler import AsyncCrawlerRunner
from frontrank.scrapy import LeaseScheduler

async def crawl():
    await AsyncCrawlerRunner({"TWISTED_REACTOR_ENABLED": False}).crawl(Spider)

asyncio.run(crawl())
gc.collect()
print(sum(type(each) is LeaseScheduler for each in gc.get_objects()))
"""


def test_the_requests_of_a_finished_spider_are_freed():
    crawl = Crawl("crawl.db")
    with (
        Site(linked({"/": []})) as site,
        crawl.running("serve", site.url(), "--no-fetch") as daemon,
    ):
        code = f"START, DAEMON = {site.url()!r}, {daemon.origin!r}{SPIDER}{COUNT_SCHEDULERS}"
        command = [sys.executable, "-c", code]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert crawl.states() == {"/": "fetched"}
    assert done.stdout == "0\n"
