"""The ranking, the filters, trouble and a page's content, in Chromium."""

import json
import os
import socket
import sqlite3
import time
from contextlib import closing
from dataclasses import asdict
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from frontrank.storage.engines import EngineReport
from tests.support.browser import follow, press, rows, shows
from tests.support.crawling import Crawl
from tests.support.site import Reply, Site
from tests.support.site import page as html
from tests.support.web import web_server

PHONE = {"width": 360, "height": 740}


def test_one_ranking_holds_on_every_screen(page, web):
    page.goto(web.origin)
    expect(page.get_by_label("Ranking")).to_have_value("content")
    page.get_by_label("Ranking").select_option("default")
    press(page, "Switch")
    for name in ("Pages", "Hosts", "Host links", "Changes", "Broken links", "Overview"):
        follow(page, name)
        expect(page.get_by_label("Ranking")).to_have_value("default")
        shows(page, "By all links")
    page.locator(".best a").first.click()
    shows(page, "By all links")


def test_a_remembered_ranking_that_is_gone_is_ignored(web):
    answer = web.ask("/pages", Cookie=f"frontrank_ranking_{web.port}=retired")
    assert (answer.status, "“content”" in answer.text) == (200, True)
    assert web.ask("/pages?ranking=retired").status == 400


def test_filters_hold_across_tabs_and_totals_lead_to_their_pages(page, db, intranet):
    owners = [{"name": "People", "match": ["/public/*", "/secret/*"]}]
    host = intranet.wiki.origin.removeprefix("http://")
    with web_server(db, report={"owners": owners}) as web:
        page.goto(f"{web.origin}/top/directories")
        page.get_by_label("Owner").select_option("People")
        page.get_by_label("Host").select_option(host)
        press(page, "Show")
        expect(rows(page)).to_have_count(2)
        follow(page, "Hosts")
        expect(rows(page).locator("td").nth(2)).to_have_text("2")
        follow(page, host)
        expect(rows(page)).to_have_count(2)
        follow(page, "Directories")
        follow(page, f"{host}/public/")
        expect(rows(page).locator("a.strong")).to_have_text(["Annual leave"])


def test_an_empty_list_says_why(page, web):
    page.goto(f"{web.origin}/top?state=login")
    shows(page, "Nothing fits the filter: state login")
    follow(page, "Clear the filters")
    expect(rows(page)).to_have_count(50)
    page.goto(f"{web.origin}/pages?page=9")
    shows(page, "The list ends before this page")


@pytest.mark.parametrize("field", ["/changes?since", "/broken?since", "/search?q=a&after"])
def test_every_date_field_takes_the_same_forms(web, field):
    for date in ("1mo", "2026-12", "2026", "12h", "2026-03-01T09:00Z"):
        answer = web.ask(f"{field}={date}")
        assert (answer.status, "not a date" in answer.text) == (200, False), date


def test_the_overview_leads_with_hosts_that_are_down(page, web, db, intranet):
    shop = intranet.shop.origin.removeprefix("http://")
    with closing(sqlite3.connect(db)) as store, store:
        sql = "UPDATE hosts SET phase = 'down', trouble = 'HTTP 503', trouble_at = ? WHERE name = ?"
        store.execute(sql, (time.time() - 3 * 3600, shop))
    page.set_viewport_size(PHONE)
    page.goto(web.origin)
    expect(page.locator("h1")).to_have_text(f"{shop} is down")
    expect(page.locator(".notice.bad")).to_be_in_viewport()
    shows(page, "down since 3 h ago: HTTP 503")
    expect(page.locator("#state .badge.bad")).to_have_text("1 host down")


def test_a_pages_content_marks_dead_links_and_leads_to_each_target(page, web, intranet):
    page.goto(f"{web.origin}/url?url={intranet.wiki.url()}")
    content = page.locator(".content")

    def bar_after(text):
        bar = content.locator(f"a:text-is('{text}') + .bar rect").last
        return float(bar.get_attribute("width").removesuffix("%"))

    scores = {row["url"]: row["score"] for row in web.client().top(limit=None, ranking="content")}
    for path in ("/public/leave", "/notes/3"):
        assert bar_after(path) == pytest.approx(max(scores[intranet.wiki.url(path)], 1.5))
    content.get_by_role("link", name="/old", exact=True).click()  # It redirects.
    expect(page.locator("h1")).to_have_text("Annual leave")
    expect(content).to_contain_text("Book a holiday.")
    expect(content.locator(".broken + .badge")).to_have_text("dead 404")
    content.get_by_role("link", name="Old form").click()
    expect(page.locator(".head .badge")).to_have_text("dead 404")


def test_host_names_and_link_texts_can_be_read_on_a_phone(page, web, intranet):
    is_cut = "all => all.filter(e => e.scrollWidth > e.clientWidth).map(e => e.textContent)"
    page.set_viewport_size(PHONE)
    for path in ("/", "/map?outside=1", "/top/hosts", "/controls"):
        page.goto(web.origin + path)
        assert page.locator("td, td .line, .flows .line, .items .line").evaluate_all(is_cut) == []
    page.goto(f"{web.origin}/links?url={intranet.wiki.url('/gone')}")
    expect(page.get_by_text("Old form").first).to_be_visible()


def test_forget_erases_only_what_it_previewed(page, web, intranet):
    api, late = web.client(), intranet.wiki.url("/secret/late")
    page.goto(f"{web.origin}/controls")
    page.get_by_label("URL or pattern", exact=True).fill("/secret/*")
    press(page, "Forget…")
    expect(page.get_by_role("alert")).to_have_count(0)
    api.add([late])
    press(page, "Forget 1 URL")
    shows(page, "Forgot 1 URL")
    assert [row["url"] for row in api.top(limit=None) if "/secret/" in row["url"]] == [late]


def test_forgetting_the_home_page_warns_of_orphans(page, web, intranet):
    page.goto(f"{web.origin}/url?url={intranet.wiki.url()}")
    press(page, "Forget…")
    expect(page.get_by_role("alert")).to_contain_text("orphans 63 other pages")


def test_each_host_has_its_accounts_and_hint_sources(page, tmp_path):
    with Site({"/": html("/a"), "/a": html(title="A")}) as site:
        sitemap = f"<urlset><url><loc>{site.url('/a')}</loc></url></urlset>"
        site.pages["/sitemap.xml"] = Reply(sitemap, headers={"Content-Type": "text/xml"})
        crawl = Crawl(tmp_path / "crawl.db")
        crawl.crawl(site.url())
    with web_server(crawl.db) as web:
        [host] = web.client().hosts()
        assert host["requests"] >= 2
        page.goto(web.origin)
        expect(rows(page).locator("td").nth(5)).to_have_text(str(host["requests"]))
        expect(page.locator(".items li")).to_contain_text(["/sitemap.xml"])


def test_what_holds_requests_back_is_said_with_its_end(page, db, intranet):
    opens = (datetime.now() + timedelta(hours=3)).strftime("%H:00")
    closes = (datetime.now() - timedelta(hours=3)).strftime("%H:00")
    report = EngineReport("e", "serve", socket.gethostname(), os.getpid(), 0, time.time())
    with closing(sqlite3.connect(db)) as store, store:
        row = report.name, report.beat_at, json.dumps(asdict(report))
        store.execute("INSERT INTO engines (name, beat_at, report) VALUES (?, ?, ?)", row)
    with web_server(db, rates=[{"hours": f"{closes}-{opens}", "per_host": 0}]) as web:
        assert web.client().status()["held_by"] == "hours"
        page.goto(web.origin)
        expect(page.locator("h1")).to_have_text("The crawl is waiting")
        shows(page, f"no requests until {opens}")
        page.goto(f"{web.origin}/url?url={intranet.wiki.url()}")
        press(page, "Recheck now")
        expect(page.get_by_role("status")).to_contain_text(f"no requests until {opens}")
