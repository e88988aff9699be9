"""The feed into a real OpenSearch, through outages, kills and a restored backup."""

import json
import os
import re
import shutil
import signal
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.crawling import Crawl, eventually
from tests.support.following import differences
from tests.support.opensearch import HOW_TO_GET_IT, PREFIX, OpenSearchServer
from tests.support.site import Reply, Site, page

pytestmark = pytest.mark.skipif(not PREFIX and os.environ.get("CI") != "true", reason=HOW_TO_GET_IT)
MANUAL = Path(__file__).parents[3] / "docs/feeds.md"
PATHS = [f"/{a}{b}" for a in "abcdefghijkl" for b in "abcdefghijklmnopqrstuvwxy"]
THEIRS = {"title": "Not from the crawl", "text": "expense claim"}


def edition(words):
    """Together they pass the server's limit on a request's size."""
    return {p: page("/", title=f"Topic{p[1:]}", text=f"{words} about{p[1:]} " * 250) for p in PATHS}


@pytest.fixture(scope="module")
def server():
    with OpenSearchServer("1mb") as server:
        yield server


def test_an_index_without_the_text_in_its_source_keeps_it_and_is_swept(server):
    def found(words):
        server.ask("POST", "lean/_refresh")
        return server.ask("GET", f"lean/_count?q=text:{words}")["count"]

    mappings = {"_source": {"excludes": ["text", "url"]}}
    server.ask("PUT", "lean", {"mappings": mappings})
    pages = {"/": page("/a", "/b"), "/a": page(text="quince"), "/b": page(text="tamarind")}
    with Site(pages) as site:
        (crawl := Crawl("crawl.db")).configure(f'[[feeds]]\nurl = "{server.url}"\nindex = "lean"\n')
        crawl.crawl(site.url())
        site.pages["/b"] = page(("/a", "new words"), text="tamarind")
        crawl.crawl("--revisit", "all")
        assert found("quince") == 1
        for n in range(1100):  # More than one page of search results.
            stale = {"url": site.url(f"/old/{n}"), "text": "stale", "frontrank_copy": "lost"}
            server.ask("PUT", f"lean/_doc/{n}", stale)
        Crawl("trial.db").crawl(site.url(), "--max-pages", 1)
        assert (found("stale"), found("quince")) == (1100, 1)
        crawl.crawl()
        assert (found("stale"), found("quince")) == (0, 1)


def test_the_index_ends_equal_to_the_export(server):
    crawl, home = Crawl("crawl.db"), page(*PATHS, title="Home")

    def indexed():
        with suppress(OSError):
            return {id: doc for id, doc in server.documents("pages").items() if id != "theirs"}
        return {}

    def faults():
        lines = crawl.run("export", "pages", "--format", "jsonl").out.splitlines()
        return differences(indexed().values(), map(json.loads, lines))

    def having(words):
        return sum(words in (document["text"] or "") for document in indexed().values())

    with Site({"/": home, **edition("first")}) as site:
        server.ask("PUT", "pages", {"mappings": {"_meta": {"team": "search"}}})
        server.ask("PUT", "pages/_doc/theirs", THEIRS)
        crawl.configure(f'[[feeds]]\nurl = "{server.url}"\nindex = "pages"\n')
        assert "Sent 301 changes" in crawl.crawl(site.url())
        assert (len(indexed()), faults()) == (301, [])
        crawl.do("backup", "monday.db")

        site.pages |= edition("second") | {"/aa": Reply(status=410)}
        site.pages["/ab"] = page("/fresh", title="Expenses", text="second expense claim")
        site.pages["/fresh"] = page(title="Fresh", text="second")
        with crawl.running("serve", "--delay", "0.05") as daemon:
            crawl.do("recheck", "/*")
            eventually(lambda: having("second"), 120)
            server.kill()
            crawl.do("forget", site.url("/ac"))
            [feed] = eventually(lambda: [f for f in crawl.ask("status")["feeds"] if f["problem"]])
            assert feed["lag_seconds"] > 0
            with urllib.request.urlopen(f"{daemon.origin}/metrics") as metrics:
                assert b"frontrank_feed_lag_seconds{" in metrics.read()
            server.start()
            eventually(lambda: "is fed again" in daemon.log, 120)
            site.pages |= {path: edition("third second")[path] for path in PATHS[100:]}
            crawl.do("recheck", "/*")
            eventually(lambda: having("third"), 120)
            daemon.send_to_all(signal.SIGKILL)
        with crawl.running("serve") as daemon:
            crawl.do("recheck", "/*")
            eventually(lambda: having("third") == 200 and not faults(), 120)
            assert "whole copy" not in daemon.log
            daemon.stop()

        query = json.loads(re.search(r"```json\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1])
        hits = server.ask("POST", "pages/_search", query)["hits"]["hits"]
        assert {hit["_source"]["title"] for hit in hits} == {"Expenses", THEIRS["title"]}

        for file in Path().glob("crawl.db*"):
            file.unlink()
        shutil.copy("monday.db", "crawl.db")
        assert "gets a whole copy" in crawl.crawl()
        assert (having("first"), faults()) == (300, [])
        assert server.documents("pages")["theirs"] == THEIRS
        assert server.ask("GET", "pages/_mapping")["pages"]["mappings"]["_meta"]["team"] == "search"

        server.ask("DELETE", "pages")
        crawl.crawl()
        assert (len(indexed()), faults()) == (301, [])
