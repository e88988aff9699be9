"""Every page and control, in Chromium."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import quote, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from frontrank._analysis.plots import TITLES as PLOT_TITLES
from tests.support.crawling import Crawl, eventually
from tests.support.site import Reply, Site
from tests.support.site import page as html
from tests.support.web import CONTROL, READ, TITLE, Web, web_server

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
expect.set_options(timeout=90_000)  # Only there to end a test that fails.


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "these tests need chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """A tab in which a dialog, a script error, a CSP breach, a 500 or a foreign request fails."""
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        tab, faults = context.new_page(), []
        tab.set_default_timeout(90_000)
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        tab.on("response", lambda answer: answer.status == 500 and faults.append(answer.url))
        tab.on(
            "request", lambda r: urlsplit(r.url).hostname != "127.0.0.1" and faults.append(r.url)
        )
        yield tab
    assert faults == []


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()
    page.wait_for_load_state()  # A click returns while the next page is still coming in.


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()
    page.wait_for_load_state()


def shows(page, text):
    expect(page.locator("main")).to_contain_text(text)


def rows(page):
    return page.locator("tbody tr")


def test_the_overview_leads_to_hosts_and_kinds(page, web, intranet):
    page.goto(web.origin)
    expect(page.locator("h1")).to_have_text("The crawl is finished")
    expect(page.locator(".tile").first).to_contain_text("100%")
    follow(page, intranet.shop.origin.removeprefix("http://"))
    expect(rows(page)).to_contain_text(["Shop"])
    follow(page, "Overview")
    page.locator(".kind", has_text="forbidden").click()
    expect(rows(page)).to_contain_text(["/closed"])


def test_coverage_and_freshness_are_drawn_over_time(page, web, db):
    with closing(sqlite3.connect(db)) as store, store:
        store.execute("DELETE FROM samples")
        samples = [(0, 1, 9, 0, 0.25, None), (30, 5, 5, 0, 0.5, 1), (120, 10, 0, 0, 1, 0.75)]
        store.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?)", samples)
    page.goto(web.origin)
    coverage, freshness = page.locator("polyline").all()[:2]
    assert coverage.get_attribute("points") == "0.00,75.00 25.00,50.00 100.00,0.00"
    assert freshness.get_attribute("points") == "25.00,0.00 100.00,25.00"


def test_top_pages_are_leafed_through_and_filtered(page, web):
    page.goto(web.origin)
    follow(page, "Top")
    expect(rows(page).first).to_contain_text("Home")
    follow(page, "Next")
    expect(rows(page).first.locator(".place")).to_have_text("51")
    follow(page, "Previous")
    page.get_by_label("State").select_option("dead")
    page.get_by_label("Ranking").select_option("content")
    press(page, "Show")
    expect(rows(page)).to_have_count(2)
    follow(page, "Directories")
    expect(page.get_by_label("Ranking")).to_have_value("content")
    expect(rows(page).filter(has_text="/notes/").locator("td").nth(2)).to_have_text("60")
    follow(page, "Hosts")
    expect(rows(page).filter(has_text="outside.invalid")).to_contain_text("outside")


def test_the_host_picture_has_a_line_for_each_pair(page, web):
    page.goto(web.origin)
    follow(page, "Host links")
    expect(page.locator(".ribbons path")).to_have_count(2)
    page.get_by_label("With hosts out of scope").check()
    press(page, "Show")
    expect(page.locator(".ribbons path")).to_have_count(3)
    expect(rows(page)).to_have_count(3)


def test_a_urls_page_shows_where_its_rank_comes_from(page, web, intranet):
    page.goto(f"{web.origin}/top")
    page.get_by_label("Any URL").fill(intranet.wiki.url("/public/leave"))
    press(page, "Explain")
    expect(page.locator("h1")).to_have_text("Annual leave")
    expect(page.locator(".ribbons path")).to_have_count(2)
    shows(page, "Its own broken links cost it")
    expect(page.locator(".tile").last).to_contain_text("of its 2 links")
    follow(page, "All links to it")
    expect(rows(page)).to_have_count(2)
    follow(page, "From it")
    expect(rows(page).filter(has_text="Old form")).to_contain_text("dead 404")
    page.get_by_role("link", name="/public/leave").first.click()
    page.get_by_role("link", name="/old").click()
    shows(page, "It stands for")


def test_every_known_url_has_a_page(web):
    for row in web.client().top(limit=None):
        assert web.ask(f"/url?url={quote(row['url'])}").status == 200


def test_broken_links_are_grouped_muted_and_downloaded(page, db, intranet):
    owners = [{"name": "People", "match": ["/public/*"]}]
    with web_server(db, report={"owners": owners}) as web:
        page.goto(web.origin)
        follow(page, "Broken links")
        expect(rows(page)).to_have_count(3)
        press(page, f"Mute {intranet.wiki.url('/gone')} for 30 days")
        expect(rows(page)).to_have_count(2)
        page.get_by_label("Muted").check()
        press(page, "Show")
        expect(rows(page)).to_contain_text(["Old form"])
        page.get_by_role("button", name="Unmute").click()
        shows(page, "no longer muted")
        follow(page, "Broken links")
        for view, count in {"Pages to mend": 3, "Hosts": 1, "Directories": 3, "Mended": 0}.items():
            follow(page, view)
            expect(page.locator(".tabs [aria-current]")).to_have_text(view)
            expect(rows(page)).to_have_count(count)
        follow(page, "Owners")
        follow(page, "People")
        expect(rows(page)).to_have_count(1)
        with page.expect_download() as download:
            follow(page, "Download report")
        report = Path(download.value.path()).read_text()
    assert "Old form" in report and "/closed" not in report


def test_search_is_used_by_keyboard_alone(page, web, intranet):
    page.goto(web.origin)
    page.keyboard.press("Tab")
    expect(page.get_by_text("Skip to the content")).to_be_focused()
    for _ in range(7):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("searchbox")).to_be_focused()
    page.keyboard.type("book holiday\n")
    expect(page.locator(".hits mark")).to_have_text(["Book", "holiday"])
    page.wait_for_load_state()
    page.get_by_role("searchbox").focus()
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page).to_have_url(intranet.wiki.url("/public/leave"))


def test_search_has_options_and_pages(page, web):
    page.goto(f"{web.origin}/search?q=minutes&utm_source=portal")
    shows(page, "60 results")
    follow(page, "Next")
    shows(page, "11–20")
    page.get_by_text("Options").click()
    page.get_by_label("Group by host").check()
    press(page, "Search")
    expect(page.locator(".group")).to_contain_text("60 results")
    page.get_by_label("Titles only").check()
    press(page, "Search")
    shows(page, "Nothing was found")


def test_the_analysis_fills_in_by_itself(page, web):
    page.goto(web.origin)
    follow(page, "Analysis")
    for title in PLOT_TITLES.values():
        expect(page.get_by_role("img", name=title)).to_be_visible()


def test_each_control_steers_the_crawl(page, web, db, intranet):
    api, wiki = web.client(), intranet.wiki
    with closing(sqlite3.connect(db)) as store, store:
        store.execute("INSERT INTO traps VALUES ('cal.test/day', 'an endless calendar', 1, 0)")
    page.goto(web.origin)
    shows(page, "an endless calendar")
    follow(page, "Controls")
    page.get_by_label("URLs, one to a line").fill(f"{wiki.url('/new')}\nhttp://outside.invalid/a")
    press(page, "Add")
    shows(page, "Queued 1 URL, and refused 1")
    page.get_by_label("URLs or patterns").fill("/secret/*")
    press(page, "Recheck")
    shows(page, "1 URL will be requested")
    assert {row["url"] for row in api.next()} == {wiki.url("/new"), wiki.url("/secret/pay")}

    for pattern, notice in (("re:(", "Nothing was changed"), ("/notes/*", "has 10 times")):
        page.get_by_label("Pattern", exact=True).fill(pattern)
        press(page, "Boost")
        shows(page, notice)
    assert api.status()["boosts"] == {"/notes/*": 10}
    press(page, "Remove the boost of /notes/*")
    shows(page, "no longer boosted")
    press(page, "Release cal.test/day")
    shows(page, "Nothing is parked")

    shop = intranet.shop.origin.removeprefix("http://")
    for button, health in ((f"Pause {shop}", "paused"), (f"Resume {shop}", "ok")):
        press(page, button)
        expect(page.locator(".items li", has_text=shop).locator(".badge")).to_have_text(health)
    press(page, "Pause crawl")
    expect(page.locator("#state")).to_contain_text("paused")
    press(page, "Resume crawl")
    shows(page, "Resumed the crawl")

    page.get_by_label("URL or pattern", exact=True).fill("/notes/*")
    press(page, "Forget…")
    shows(page, "and 40 more")
    assert api.search("minutes")
    press(page, "Forget 60 URLs")
    shows(page, "Forgot 60 URLs")
    assert api.search("minutes") == []


def test_the_buttons_on_a_urls_page_touch_that_url_alone(page, web, intranet):
    page.goto(f"{web.origin}/url?url={intranet.wiki.url()}")
    press(page, "Recheck now")
    shows(page, "1 URL will be requested")
    press(page, "Forget…")
    expect(page.locator("h1")).to_have_text("Forget 1 URL?")
    follow(page, "Cancel")
    assert [row["url"] for row in web.client().next()] == [intranet.wiki.url()]


def test_the_queue_is_live_until_it_is_switched_off(page):
    with Site({"/": html()}) as site, Crawl("c.db").running("serve", site.url()) as daemon:
        api = Web.at(daemon.origin).client()
        eventually(lambda: api.status()["condition"] == "idle")
        page.clock.install()
        page.goto(f"{daemon.origin}/queue")
        press(page, "Pause crawl")
        shows(page, "Paused the crawl")
        page.wait_for_timeout(2000)  # Until the engine has seen the pause.
        api.add([site.url("/first")])
        expect(rows(page)).to_contain_text(["/first"])
        page.get_by_label("Live").uncheck()
        page.wait_for_timeout(500)
        api.add([site.url("/second")])
        page.clock.run_for(10_000)
        page.wait_for_timeout(500)
        expect(rows(page)).to_have_count(1)
        page.get_by_label("Live").check()
        press(page, "Resume crawl")
        shows(page, "Nothing is waiting")
        assert "/second" in site.targets
    expect(page.get_by_text("no answer")).to_be_visible()


def test_each_token_signs_in_to_what_it_may_use(page, locked):
    page.goto(f"{locked.origin}/top?state=dead")
    for token, text in (("wrong", "not one of the tokens"), (READ, "dead 404")):
        page.get_by_label("Token").fill(token)
        press(page, "Sign in")
        shows(page, text)
    for path in ("/", "/queue", "/broken"):
        page.goto(locked.origin + path)
        expect(page.locator("[action^='/controls'], [href='/controls']")).to_have_count(0)
    press(page, "Sign out")
    page.get_by_label("Token").fill(CONTROL)
    press(page, "Sign in")
    press(page, "Pause crawl")
    expect(page.locator("h1")).to_have_text("The crawl is paused")


def test_staff_get_the_search_page_and_no_more(page, open_to_staff):
    page.goto(open_to_staff.origin)
    page.get_by_role("searchbox").fill("holiday")
    press(page, "Search")
    expect(page.locator(".hits h2")).to_have_text(["Annual leave"])
    expect(page.locator("nav, [href^='/url']")).to_have_count(0)


def test_another_page_in_the_same_browser_cannot_steer(page, web):
    form = f'<form method="post" action="{web.origin}/controls/pause"><button>Go</button></form>'
    with Site({"/": Reply(form)}) as other:
        page.goto(other.url())
        press(page, "Go")
        shows(page, "Pages of other sites may not use this one")
    assert web.client().status()["condition"] == "finished"


def test_crawled_text_stays_text_on_every_page(page, web):
    api = web.client()
    [hit] = api.search("walrus")
    url, anchor = hit["url"], "'><svg onload=alert(3)> =cmd|calc"
    api.recheck(url)
    place = [row["url"] for row in api.top(state="fetched")].index(url)
    asked = f"url={quote(url)}"
    for target, texts in {
        f"/top?state=fetched&page={1 + place // 50}": [TITLE],
        "/top/directories": ["/odd'(*)/x?"],
        "/queue": ['"><b>'],
        f"/url?{asked}": [TITLE, anchor, url],
        f"/links?{asked}&direction=out": [anchor],
        "/broken": [anchor, '"><b>'],
        "/broken?by=page": [TITLE, anchor],
        "/broken?by=directory": ["/odd'(*)/x?"],
        f"/search?q={quote(TITLE)}": [TITLE],
        f"/top?host={quote(TITLE)}": ["<script>"],
    }.items():
        page.goto(web.origin + target)
        text = page.locator("main").text_content()
        assert [wanted for wanted in texts if wanted not in text] == [], target
        assert not {"\x1b", "\u202e"} & set(text)
        assert page.locator("main :is(img, script, b, [onload], [onmouseover])").count() == 0
    page.goto(f"{web.origin}/search?q=walrus")
    expect(page.locator(".hits h2 a")).to_have_attribute("href", url)
    follow(page, "Details")
    expect(page).to_have_title(f"{TITLE} · frontrank")
    press(page, "Forget…")
    press(page, "Forget 1 URL")
    shows(page, "Forgot 1 URL")


def test_no_page_is_wider_than_a_phone_and_each_field_has_a_name(page, web):
    [hit] = web.client().search("walrus")
    asked = f"?url={quote(hit['url'])}"
    paths = ["/", "/queue", "/top", "/top/directories", "/top/hosts", "/map", "/broken", "/nothing"]
    paths += ["/broken?by=host", "/search?q=walrus", "/controls", f"/url{asked}", f"/links{asked}"]
    nameless = """[...document.querySelectorAll("input:not([type=hidden]), select, textarea")]
        .filter(field => !field.labels.length && !field.ariaLabel).length"""
    page.set_viewport_size({"width": 340, "height": 700})
    for path in paths:
        page.goto(web.origin + path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, path
        assert page.evaluate(nameless) == 0, path


def test_dark_mode_follows_the_system(page, web):
    def lightness(style):
        colour = page.evaluate(f"getComputedStyle(document.body).{style}")
        return sum(map(int, colour[4:-1].split(",")))

    page.goto(web.origin)
    assert lightness("backgroundColor") > 700 > 100 > lightness("color")
    page.emulate_media(color_scheme="dark")
    assert lightness("color") > 600 > 100 > lightness("backgroundColor")
