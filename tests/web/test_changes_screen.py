"""The Changes screen, in Chromium."""

import time
from datetime import UTC, datetime
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.support.browser import follow, press, rows, shows
from tests.support.crawling import Crawl
from tests.support.site import Reply, Site, redirect
from tests.support.web import web_server

CANTEEN = """<title>Canteen</title><main><h1>Canteen</h1>
<p>Lunch is served from {} in the hall, and guests &lt;b&gt;pay&lt;/b&gt; {} at the door.</p>
<p>Trays go back to the hatch.</p>{}<p>Ask the kitchen about allergies.</p></main>"""
RULES = "<title>Rules</title><main>{}</main>"


def rules(word):
    return RULES.format("".join(f"<h2>Rule {n}</h2><p>Form {n} is {word}.</p>" for n in "ABCDE"))


@pytest.fixture(scope="module")
def second_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changes")
    (config := folder / "empty.toml").touch()
    home = '<title>Home</title><a href="/canteen">a</a> <a href="/hr/rules">b</a> <a href="/old">'
    pages = {
        "/": Reply(home),
        "/canteen": Reply(CANTEEN.format("12:00", "cash", "")),
        "/hr/rules": Reply(rules("signed")),
        "/old": Reply("<title>Parking</title><p>Park behind the gate.</p>"),
    }
    with Site(pages) as site:
        (crawl := Crawl(folder / "crawl.db")).crawl(site.url(), "--config", config)
        since = datetime.fromtimestamp(time.time(), UTC).isoformat()
        site.pages |= {
            "/canteen": Reply(CANTEEN.format("11:30", "by card", "<p>Fridays have fish.</p>")),
            "/hr/rules": Reply(rules("stamped")),
            "/old": redirect("/parking"),
            "/parking": pages["/old"],
        }
        crawl.crawl("--revisit", "all", "--config", config)
    with web_server(crawl.db) as server:
        yield f"{server.origin}/changes?{urlencode({'since': since})}"


@pytest.mark.parametrize("width", [1280, 360])
def test_an_edit_is_shown_by_word(second_night, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(second_night)
    shows(page, "2 edited, 1 moved")
    canteen = rows(page).filter(has_text="Canteen")
    expect(canteen.locator("del")).to_have_text(["12:00", "cash"])
    expect(canteen.locator("ins")).to_have_text(["11:30", "by card", "Fridays have fish."])
    expect(canteen).to_contain_text("guests <b>pay</b>")
    expect(page.locator("ins:visible", has_text="stamped")).to_have_count(3)
    page.get_by_text("2 more").click()
    expect(page.locator("ins:visible", has_text="stamped")).to_have_count(5)
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_pattern_narrows_the_list_and_an_empty_list_says_why(second_night, page):
    page.goto(second_night)
    page.get_by_label("URL pattern").fill("/hr/*")
    press(page, "Show")
    expect(rows(page)).to_have_count(1)
    follow(page, "Gone")
    shows(page, "None of these changes is of this kind.")
    page.get_by_label("URL pattern").fill("/it/*")
    press(page, "Show")
    shows(page, "No page that fits the filters changed")
