"""What a real Scrapy spider sends, and which callback gets the answer, when its URLs change."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.crawling import Crawl, path_of
from tests.support.site import Site, linked, redirect

SPIDER = """
import scrapy.downloadermiddlewares.cookies
from tldextract import TLDExtract

# Scrapy's own would download the list of public suffixes at the first cookie.
scrapy.downloadermiddlewares.cookies._split_domain = TLDExtract(None, suffix_list_urls=())

class Spider(scrapy.Spider):
    name = "test"
    start_urls = [START]
    custom_settings = {
        "ADDONS": {"frontrank.scrapy.Addon": 0},
        "FRONTRANK_URL": DAEMON,
        "TELNETCONSOLE_ENABLED": False,
        "REDIRECT_ENABLED": FOLLOWS,
    }

    def parse(self, response):
        secret = {"Authorization": "Bearer made-up"}
        for link in response.css("a"):
            yield response.follow(link, self.inner, errback=self.failed, headers=secret)

    def inner(self, response):
        yield {"url": response.url}

    def failed(self, failure):
        yield {"url": failure.request.url + "#failed"}
"""
RULES = """
[[rules]]
action = "rewrite"
strip = "from"

[[rules]]
action = "rewrite"
replace = '.*/mirrored'
by = "{other}/original"
"""


@pytest.mark.parametrize("follows", [True, False])
def test_callbacks_and_cookies_follow_a_url_and_credentials_stay_on_their_origin(follows):
    targets = ["/elsewhere", "/here", "/original", "/plain"]
    pages = linked({"/": ["/away", "/near", "/plain?from=menu", "/mirrored", "/mail"]})
    with Site(pages | linked(dict.fromkeys(targets, ()))) as site, Site(site.pages) as other:
        site.pages["/away"] = redirect(other.url("/elsewhere"))
        site.pages["/near"] = redirect("/here?from=near", 302, **{"Set-Cookie": "seen=1"})
        site.pages["/mail"] = redirect("mailto:help@wiki.test")
        crawl = Crawl("crawl.db")
        crawl.configure(RULES.format(other=other.origin))
        with crawl.running("serve", site.url(), "--no-fetch", "--allow", other.origin) as daemon:
            names = f"START, DAEMON, FOLLOWS = {site.url()!r}, {daemon.origin!r}, {follows}"
            Path("spider.py").write_text(names + SPIDER)
            command = [sys.executable, "-m", "scrapy", "runspider", "spider.py", "-O", "items.json"]
            done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "Traceback" not in done.stderr
    items = json.loads(Path("items.json").read_text())
    assert sorted(path_of(item["url"]) for item in items) == sorted([*targets, "/mail#failed"])
    assert {"/elsewhere", "/original"} <= set(other.targets)
    assert not any("Authorization" in request.headers for request in other.requests)
    sent = {request.target: request.headers for request in site.requests}
    assert sent["/here"]["Cookie"] == "seen=1"
    assert sent["/plain"]["Authorization"] == "Bearer made-up"
    assert ("Authorization" in sent["/here"]) == follows
