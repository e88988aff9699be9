"""The Broken links, What if and Analysis screens, in Chromium."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from playwright.sync_api import expect

from frontrank.features.study.analyze.plots import TITLES as PLOT_TITLES
from tests.support.browser import follow, press, rows, shows
from tests.support.rot import IT, at, dead, rotten, works
from tests.support.web import web_server

OWNERS = {"owners": [{"name": "People", "match": ["/hr/"]}, {"name": "IT", "match": ["it.test"]}]}
LONG_TEXT = "The form for claiming back what you spent on a journey, " * 2 + "last words"
PHONE = {"width": 360, "height": 740}


def aside(function, *arguments):
    """Playwright has this thread's event loop."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.fixture
def story(tmp_path):
    story = aside(rotten, tmp_path / "story.db")
    many = [f"/hr/gone{n}" for n in range(14)]
    aside(story.tell, works("/later", "/", ("/legal", LONG_TEXT), *many), *map(dead, many))
    return story


@pytest.fixture
def teams(story):
    with web_server(story.db, report=OWNERS, crawl={"allow": ["*.test"]}) as server:
        yield server


def download(page, name):
    with page.expect_download() as got:
        follow(page, name)
    return Path(got.value.path()).read_text()


def test_broken_links_are_grouped_muted_and_downloaded(page, db, intranet):
    owners = [{"name": "People", "match": ["/public/*"]}]
    with web_server(db, report={"owners": owners}) as web:
        page.goto(web.origin)
        follow(page, "Broken links")
        expect(rows(page)).to_have_count(3)
        expect(rows(page).first).to_contain_text("Mute for all teams")
        press(page, f"Mute {intranet.wiki.url('/gone')} for 30 days")
        expect(rows(page)).to_have_count(2)
        page.get_by_label("Muted").check()
        press(page, "Show")
        expect(rows(page)).to_contain_text(["Old form"])
        page.get_by_role("button", name="Unmute").click()
        shows(page, "no longer muted")
        follow(page, "Broken links")
        views = {"Links": 3, "Pages to mend": 3, "Hosts": 1, "Directories": 3, "Mended": 0}
        for view, count in views.items():
            page.locator(".tabs").get_by_role("link", name=view).click()
            expect(page.locator(".tabs [aria-current]")).to_have_text(view)
            expect(rows(page)).to_have_count(count)
        follow(page, "Owners")
        follow(page, "People")
        expect(rows(page)).to_have_count(1)
        report = download(page, "Download report")
    assert "Old form" in report and "/closed" not in report and "only pages of People" in report


def test_a_teams_list_leads_to_its_own_links_and_rechecks_its_own_pages(page, story, teams):
    page.goto(f"{teams.origin}/broken?owner=People&ranking=default")
    shows(page, "through the redirect wiki.test/hr/old")
    press(page, f"Recheck {at('/hr/gone')}")
    shows(page, "1 target and 1 page with the links")
    press(page, f"Recheck {at('/legal')}")
    asked = {url for (url,) in aside(story.sql, "SELECT url FROM urls WHERE due_at = 0")}
    assert asked == set(map(at, ["/hr/", "/hr/pay", "/hr/old", "/hr/gone", "/legal"]))
    rows(page).filter(has_text="/legal").get_by_role("link", name="2", exact=True).click()
    expect(rows(page).locator(".strong")).to_have_text(["wiki.test/hr/pay", "wiki.test/hr/"])


def test_each_owner_has_a_trend_and_its_own_mending(page, story, teams):
    aside(story.tell, works(IT + "vpn"))
    page.goto(f"{teams.origin}/broken")
    follow(page, "Trend")
    expect(page.get_by_role("img", name="Broken links of")).to_have_count(3)
    shows(page, "1 broken link; 2 new and 1 mended")
    follow(page, "IT")
    follow(page, "Mended")
    expect(rows(page)).to_contain_text(["works: it.test/vpn"])


def test_the_whole_report_is_not_cut(page, story, teams):
    more = [f"/hr/more{n}" for n in range(21)]
    aside(story.tell, works("/hr/pay", *more), *map(dead, more))
    page.goto(f"{teams.origin}/broken?owner=People")
    assert "the first 20 shown" in download(page, "Download report")
    assert " shown" not in download(page, "Download all")


def test_on_a_phone_link_texts_are_whole_and_the_rest_is_counted(page, teams):
    page.set_viewport_size(PHONE)
    page.goto(f"{teams.origin}/broken?by=page")
    row = rows(page).filter(has_text="/later")
    expect(row.get_by_role("link", name="and 12 more links")).to_be_visible()
    text = row.locator(".mention", has_text="last words")
    assert text.evaluate("e => e.scrollHeight <= e.clientHeight && e.scrollWidth <= e.clientWidth")
    for view in ("target", "link", "page", "owner", "trend", "mended", "unanswered"):
        page.goto(f"{teams.origin}/broken?by={view}")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], view


def test_what_if_tells_what_a_move_breaks_and_gives_its_redirects(page, teams):
    page.set_viewport_size(PHONE)
    page.goto(f"{teams.origin}/broken")
    follow(page, "What if…")
    page.get_by_label("Move", exact=True).fill("/hr/")
    press(page, "Work it out")
    shows(page, "needs both addresses")
    page.get_by_label("To", exact=True).fill("/people/")
    page.get_by_label("Move without redirects").check()
    press(page, "Work it out")
    shows(page, "With 2 pages moved, 4 links on 3 pages would break, 2 pages would be orphaned")
    expect(page.locator("pre").first).to_contain_text('"http://wiki.test/people/$1$2";')
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_the_picture_of_a_pages_rank_adds_up(page, teams):
    page.goto(f"{teams.origin}/url?url={at('/hr/pay')}")
    card = page.locator("section", has_text="Where its rank comes from")
    expect(card).to_contain_text("since 2 of its 3 links")

    def figures(selector):
        texts = card.locator(selector).all_inner_texts()
        return [float(re.search(r"([\d.]+)%", text)[1]) for text in texts]

    [rank] = figures(".node")
    assert sum(figures("li .num")) - sum(figures(".caption")) == pytest.approx(rank, abs=0.06)


def test_the_analysis_fills_in_by_itself_and_says_when_it_is_old(page, story, teams):
    page.goto(teams.origin)
    follow(page, "Analysis")
    expect(page.get_by_role("img", name=PLOT_TITLES["bow-tie"])).to_be_visible()
    shows(page, "What the terms mean")
    aside(story.tell, works("/later", "/"))
    page.reload()
    shows(page, "The crawl has changed since this analysis")
    follow(page, "Refresh")
    shows(page, "This is the earlier analysis")
    expect(page.get_by_role("status")).to_have_count(0)
    expect(page.get_by_role("img", name=PLOT_TITLES["ranks"])).to_be_visible()


def test_the_list_and_a_dead_urls_screen_show_the_same_visits_under_each_ranking(
    page, story, teams
):
    menu_last = works("/", "/hr/", IT, ("/legal", "Terms"), in_content=bytes([1, 1, 0]))
    aside(story.tell, menu_last)
    figures = set()
    for ranking in "default", "content":
        page.goto(f"{teams.origin}/broken?ranking={ranking}")
        figure = rows(page).filter(has_text="Terms").locator("td").last.inner_text()
        assert f"“{ranking}” ranking" in download(page, "Download report")
        follow(page, "wiki.test/legal")
        shows(page, figure)
        figures.add(figure)
    assert len(figures) == 2


def test_an_empty_list_says_why(page, teams):
    page.goto(f"{teams.origin}/broken")
    page.get_by_label("Since").fill("2999-12")
    press(page, "Show")
    shows(page, "No link has broken since 2999-12.")
    page.goto(f"{teams.origin}/broken?by=mended")
    shows(page, "No link has been mended yet.")
