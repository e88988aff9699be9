"""Every page and control, in Chromium."""

import sqlite3
from contextlib import closing
from urllib.parse import quote

from playwright.sync_api import expect

from tests.support.browser import follow, press, rows, shows
from tests.support.crawling import Crawl, eventually
from tests.support.site import Reply, Site
from tests.support.site import page as html
from tests.support.web import CONTROL, READ, TITLE, Web


def test_the_overview_leads_to_hosts_and_kinds(page, web, intranet):
    page.goto(web.origin)
    expect(page.locator("h1")).to_have_text("The crawl is finished")
    expect(page.locator(".tile").first).to_contain_text("100%")
    follow(page, intranet.shop.origin.removeprefix("http://"))
    expect(rows(page)).to_contain_text(["Shop"])
    follow(page, "Overview")
    page.locator(".kind", has_text="forbidden").click()
    expect(rows(page)).to_contain_text(["/closed"])


def test_the_sites_own_pages_lead(page, web):
    page.goto(web.origin)
    expect(page.locator(".best li")).to_have_count(6)
    follow(page, "All pages")
    shows(page, "By authors' links")
    listed = [row["title"] for row in web.client().pages(limit=3)]
    expect(rows(page).locator("a.strong")).to_contain_text(listed)
    expect(page.locator("main")).not_to_contain_text("outside.invalid")
    expect(page.locator(".side [aria-current]")).to_have_text("Pages")


def test_coverage_and_freshness_are_drawn_over_time(page, web, db):
    with closing(sqlite3.connect(db)) as store, store:
        store.execute("DELETE FROM samples")
        samples = [(0, 1, 9, 0, 0.25, None), (30, 5, 5, 0, 0.5, 1), (120, 10, 0, 0, 1, 0.75)]
        store.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?)", samples)
    page.goto(web.origin)
    coverage, freshness = page.locator("polyline").all()[:2]
    assert coverage.get_attribute("points") == "0.00,75.00 25.00,50.00 100.00,0.00"
    assert freshness.get_attribute("points") == "25.00,0.00 100.00,25.00"


def test_the_area_under_a_line_ends_where_the_line_does(page, web, db):
    with closing(sqlite3.connect(db)) as store, store:
        store.execute("DELETE FROM samples")
        samples = [(0, 1, 9, 0, 0.25, None), (30, 5, 5, 0, 1, None), (120, 10, 0, 0, None, 1)]
        store.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?)", samples)
    page.goto(web.origin)
    assert page.locator("polygon").first.get_attribute("points").endswith("25.00,0.00 25.00,100")


def test_top_pages_are_leafed_through_and_filtered(page, web):
    page.goto(web.origin)
    follow(page, "Pages")
    follow(page, "All URLs")
    expect(rows(page).first).to_contain_text("Home")
    follow(page, "Next")
    expect(rows(page).first.locator(".place")).to_have_text("51")
    follow(page, "Previous")
    page.get_by_label("State").select_option("dead")
    press(page, "Show")
    page.get_by_label("Ranking").select_option("default")
    press(page, "Switch")
    expect(rows(page)).to_have_count(2)
    follow(page, "Directories")
    expect(page.get_by_label("Ranking")).to_have_value("default")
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
    expect(page.locator(".flows li").last).to_contain_text("Random jumps")
    expect(page.locator(".ribbons path")).to_have_count(3)
    shows(page, "since 1 of its 2 links is broken")
    expect(page.locator(".tile").last).to_contain_text("of its 2 links, costing 1 in")
    follow(page, "All links to it")
    expect(rows(page)).to_have_count(2)
    follow(page, "From it")
    expect(rows(page).filter(has_text="Old form")).to_contain_text("dead 404")
    page.get_by_role("link", name="/public/leave").first.click()
    page.get_by_role("link", name="/old").click()
    shows(page, "Its canonical URL is")


def test_every_known_url_has_a_page(web):
    for row in web.client().top(limit=None):
        assert web.ask(f"/url?url={quote(row['url'])}").status == 200


def test_each_control_steers_the_crawl(page, web, db, intranet):
    api, wiki = web.client(), intranet.wiki
    with closing(sqlite3.connect(db)) as store, store:
        rule = "'http://cal.test/day', 'park', 'an endless calendar', 'endless pattern', 1, 1, 0"
        store.execute(f"INSERT INTO learned_rules VALUES ({rule})")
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
    press(page, "Release http://cal.test/day")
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
        page.goto(f"{daemon.origin}/queue?show=new")  # The home page may fall due meanwhile.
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
    paths += ["/pages", "/url?url=unknown.test"]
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
