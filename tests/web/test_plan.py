"""One plan, in the command, the API, the client and the dashboard."""

import re
import sqlite3
import time
from contextlib import closing
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from frontrank.queries.queue import NextParams
from tests.support.browser import follow, rows, shows
from tests.support.crawling import Crawl
from tests.support.web import web_server


def test_the_api_gives_the_plan_in_parts_with_what_it_buys(web, db):
    api = web.client()
    assert api.next() == api.next(revisit="due") == []
    listed = Crawl(db).ask("next", "--revisit", "all", "--at", "2099-01-01", "--all")
    first = api.get("next", revisit="all", at="2099-01-01", limit=len(listed) - 1)
    last = api.get("next", revisit="all", at="2099-01-01", cursor=first["next_cursor"])
    assert first["rows"] + last["rows"] == listed
    assert (last["next_cursor"], last["total"]) == (None, len(listed))
    one, two = (api.get("next", revisit="all", at="30d", limit=n) for n in (1, 30))
    assert one["freshness"] <= one["freshness_after"] < two["freshness_after"] < 1
    assert web.ask("/api/v1/next?at=8h").status == 400


def test_the_command_says_what_a_budget_buys(db):
    said = Crawl(db).do("next", "--revisit", "due", "--at", "90d", "-n", 30)
    assert "30 requests raise freshness from" in said
    assert "--revisit" in Crawl(db).do("next")


def test_priority_and_explain_name_what_decided_a_visit(web, intranet):
    api, url = web.client(), intranet.wiki.url("/public/leave")
    api.boost("/public/*", 50)
    [row], told = api.priority([url]), api.explain(url)
    assert (row["kind"], row["due_at"]) == ("revisit", told["due_at"])
    assert row["why"] == told["next_visit_why"] and "boosted ×50" in row["why"]


def test_the_queue_marks_pauses_and_boosts(page, web, intranet):
    api = web.client()
    api.boost("/notes/59", 1000)
    api.pause(intranet.shop.origin.removeprefix("http://"))
    page.goto(f"{web.origin}/queue")
    expect(page.locator(".tabs [aria-current]")).to_have_text("Whole plan")
    shows(page, "URLs planned")
    expect(rows(page).filter(has_text="boosted ×1000")).to_contain_text("/notes/59")
    page.goto(f"{web.origin}/queue?host={intranet.shop.origin.removeprefix('http://')}")
    expect(rows(page)).to_contain_text(["held by a pause"])
    follow(page, "Due now")
    shows(page, "0 URLs due")


def test_the_queue_shows_what_the_budget_covers_and_when_it_starts(page, db):
    opening = datetime.now() + timedelta(hours=3)
    rates = [{"hours": f"{opening:%H}:00-{opening:%H}:59"}, {"per_host": 0}]
    with closing(sqlite3.connect(db)) as store, store:
        store.execute("UPDATE url_rows SET due_at = 1 WHERE state = 'fetched'")
    with web_server(db, serve={"requests_per_day": 30}, rates=rates) as web:
        page.goto(f"{web.origin}/queue")
        expect(page.locator(".tabs [aria-current]")).to_have_text("Within the budget")
        expect(rows(page)).to_have_count(30)
        expect(page.locator("#waiting")).to_contain_text(re.compile(r"30 requests \w+ freshness"))
        shows(page, "%. They start in")
        shows(page, f"allows no requests until {opening:%H}:00")


@pytest.mark.parametrize("clock", ["0:05", "22:00"])
def test_a_time_of_day_is_its_next(clock):
    start = NextParams(at=clock).start("all")
    assert 0 <= start - time.time() <= 25 * 3600
    assert datetime.fromtimestamp(start).strftime("%H:%M") == clock.zfill(5)
