"""The Broken links and Analysis screens, in Chromium."""

from pathlib import Path

from playwright.sync_api import expect

from frontrank._analysis.plots import TITLES as PLOT_TITLES
from tests.support.browser import follow, press, rows, shows
from tests.support.web import web_server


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
        for view, count in {
            "Links": 3,
            "Pages to mend": 3,
            "Hosts": 1,
            "Directories": 3,
            "Mended": 0,
        }.items():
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


def test_the_analysis_fills_in_by_itself(page, web):
    page.goto(web.origin)
    follow(page, "Analysis")
    for title in PLOT_TITLES.values():
        expect(page.get_by_role("img", name=title)).to_be_visible()
