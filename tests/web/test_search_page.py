"""The search page, in Chromium."""

import re

from playwright.sync_api import expect

from tests.support.browser import follow, press, shows


def test_search_is_used_by_keyboard_alone(page, web, intranet):
    page.goto(web.origin)
    page.keyboard.press("Tab")
    expect(page.get_by_text("Skip to the content")).to_be_focused()
    links = page.get_by_role("navigation", name="Sections").get_by_role("link").all_inner_texts()
    for _ in range(2 + [text.strip() for text in links].index("Search")):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("searchbox")).to_be_focused()
    page.keyboard.type("book holiday\n")
    expect(page.locator(".hits li").first.locator("mark")).to_have_text(["Book", "holiday"])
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


def test_staff_get_the_search_page_and_no_more(page, open_to_staff):
    page.goto(open_to_staff.origin)
    page.get_by_role("searchbox").fill("holiday")
    press(page, "Search")
    expect(page.locator(".hits h2")).to_have_text(["Annual leave"])
    expect(page.locator("nav, [href^='/url']")).to_have_count(0)


def test_a_mistake_is_corrected_with_a_way_back(page, web):
    page.goto(f"{web.origin}/search?q=mniutes")
    shows(page, "Results for minutes")
    shows(page, "60 results")
    follow(page, "mniutes")
    shows(page, "Nothing was found")


def test_a_filter_alone_lists_pages_with_their_type_and_date(page, web):
    page.goto(f"{web.origin}/search?type=html")
    expect(page.locator(".about").first).to_contain_text(re.compile(r"web page\s*Changed 20"))


def test_a_wrong_date_gets_a_note_and_a_page_past_the_end_is_the_last(page, web):
    assert page.goto(f"{web.origin}/search?q=minutes&after=spring&page=99").ok
    expect(page.locator(".notice")).to_contain_text("'spring' is not a date")
    expect(page.get_by_label("Changed after")).to_have_value("spring")
    shows(page, "51–60")
    page.goto(f"{web.origin}/search?q=minutes&before=6m")
    shows(page, "6m was read as 6 minutes ago")


def test_back_restores_the_form(page, web):
    page.goto(f"{web.origin}/search?q=minutes&type=html")
    page.get_by_role("searchbox").fill("holiday")
    page.get_by_label("Titles only").check()
    press(page, "Search")
    page.go_back()
    shows(page, "60 results")
    expect(page.get_by_role("searchbox")).to_have_value("minutes")
    expect(page.get_by_label("Titles only")).not_to_be_checked()
