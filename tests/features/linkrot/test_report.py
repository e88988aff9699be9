"""The HTML report, and crawled text on its way to every place that link rot is shown."""

import csv
import io
import shutil
import time
from html import escape
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from selectolax.lexbor import LexborHTMLParser

from frontrank.cli.app import run
from frontrank.storage.records import State, Visit
from tests.support.crawling import Crawl
from tests.support.rot import IT, at, rotten, works
from tests.support.site import Site, page

MARKUP = '"><script>document.title=1</script><img src=x onerror=alert(1)>{{7*7}}'
FORMULA = '=HYPERLINK("http://wiki.test")'
ESCAPES = "\x1b[2J\x1b]0;owned\x07\u202egnp.exe"
ODD_PATH = "/it's&lt;b&gt;[x]{{7*7}}?q=<i>\"=1+1"


def texts(node, selector):
    return [" ".join(found.text().split()) for found in node.css(selector)]


def test_the_report_has_a_chapter_for_each_owner(store_location):
    story = rotten(store_location)
    story.tell(works("/hr/gone"))
    story.do("mute", IT + "vpn", "--reason", "moving house")
    story.do("report")
    report = LexborHTMLParser(Path("link-rot.html").read_text())
    assert texts(report, ".tiles dd")[:3] == ["1", "1", "4"]
    assert texts(report, "nav tbody a") == ["People", "unowned", "IT"]
    dead_part, forbidden_part, pages = report.css("#group-1 details")
    assert texts(dead_part, ".strong") == [at("/legal")]
    assert texts(forbidden_part, ".strong") == [at("/hr/secret")]
    assert set(texts(pages, ".strong")) == {at("/hr/"), at("/hr/pay")}
    assert texts(report, ".mended a") == [at("/hr/pay"), at("/hr/gone"), at("/hr/old")]
    assert "moving house" in texts(report, "#muted li")[0]


def test_an_owners_report_holds_only_its_own_pages_and_says_what_is_cut(tmp_path, capsys):
    story = rotten(tmp_path / "crawl.db")
    assert run(["report", "--owner", "it", "-n", "1", "-o", "-", "--db", story.db]) == 0
    report = LexborHTMLParser(capsys.readouterr().out)
    assert texts(report, "h1") == ["Link rot: IT"] and "/hr/" not in report.body.text()
    assert texts(report, "summary")[0] == "Dead URLs 2, the first 1 shown"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    crawl, words = (
        Crawl(tmp_path_factory.mktemp("hostile") / "crawl.db"),
        [MARKUP, FORMULA, ESCAPES],
    )
    pages = {"/": page(*(f"/{n}" for n in range(6)))}
    for n, text in enumerate(map(escape, words * 2)):
        pages[f"/{n}"] = page((escape(ODD_PATH), text), (f"/gone{n}", text), title=text)
    with Site(pages) as site, pytest.MonkeyPatch.context() as patch:
        patch.chdir(Path(crawl.db).parent)
        crawl.crawl(site.url())
    return crawl, site


def listings(site):
    yield from (["broken", "--by", by] for by in ("target", "page", "directory"))
    yield from (
        ["backlinks", site.url(ODD_PATH)],
        ["backlinks", "--out", site.url("/2")],
        ["health"],
    )


def test_no_crawled_control_reaches_the_terminal(hostile):
    crawl, site = hostile
    printed = [crawl.do(*command) for command in listings(site)]
    assert sum("[2J" in text for text in printed) == 5
    assert not {"\x1b", "\x07", "\u202e"} & set("".join(printed))


def test_no_crawled_formula_starts_a_cell(hostile):
    crawl, site = hostile
    sheets = [crawl.do(*command, "--format", "csv") for command in listings(site)]
    cells = [cell for sheet in sheets for row in csv.reader(io.StringIO(sheet)) for cell in row]
    assert f"'{FORMULA}" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@")) or "\x1b" in cell]


def test_in_a_browser_crawled_markup_is_text_and_nothing_is_loaded(hostile):
    crawl, _ = hostile
    crawl.do("report")
    worst = crawl.ask("broken")[0]["url"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-background-networking", "--disable-component-update"],
        )
        tab, requests = browser.new_page(viewport={"width": 360, "height": 700}), []
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto(Path("link-rot.html").absolute().as_uri())
        tab.get_by_text("Pages to mend").last.click()
        shown = tab.inner_text("main")
        assert (
            f"{MARKUP}\nIt gives up 100% of its rank: 2 of 2 links broken" in shown
            and "\u202e" not in shown
        )
        assert tab.locator("script, img, b, i").count() == 0 and len(requests) == 1
        assert tab.locator(".strong a").first.get_attribute("href") == worst
        assert tab.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_report_names_its_filters_and_what_it_cannot_know(tmp_path):
    story = rotten(tmp_path / "crawl.db")
    story.tell(works("/later", "http://elsewhere.invalid/", "/hr/", "http://old.test/a"))
    story.tell(Visit("http://old.test/a", State.FAILED, 0, reason="connection refused"))
    whole = LexborHTMLParser(story.do("report", "-o", "-"))
    assert "1 outside URL were never checked" in texts(whole, "header")[0]
    assert texts(whole, ".unanswered a") == ["http://old.test/a", at("/later")]
    assert texts(whole, "#trend section")[0].startswith("People 4 broken links; 4 new")
    own = LexborHTMLParser(story.do("report", "--owner", "IT", "--state", "forbidden", "-o", "-"))
    assert texts(own, "#filters") == ["Filters: only forbidden URLs; only pages of IT."]
    assert texts(own, ".tiles dd")[0] == "left out" and not own.css(".unanswered")
    assert "fits these filters" in own.text() and "never checked" not in own.text()


def test_a_whole_report_names_every_page_with_a_link(tmp_path):
    story = rotten(tmp_path / "crawl.db")
    story.tell(works("/later", "/legal"))
    reports = [story.do("report", "--by", "host", "-o", "-", *more) for more in ([], ["--all"])]
    assert ["and 1 more page" in text for text in reports] == [True, False]


@pytest.mark.parametrize(("hours", "is_reported"), [(1, False), (30, True)])
def test_links_to_a_server_that_is_down_are_reported_after_a_day(
    store_location, hours, is_reported
):
    story = rotten(store_location)
    sql = "UPDATE hosts SET phase = 'down', trouble = 'refused', trouble_at = ? WHERE name = ?"
    story.sql(sql, time.time() - 3600 * hours, "it.test")
    [row] = story.ask("health", "unreachable")
    assert (row["url"], row["related"]) == (IT, [at("/")])
    assert ("with no answer" in story.do("broken")) == is_reported
    assert ('class="unanswered"' in story.do("report", "-o", "-")) == is_reported
