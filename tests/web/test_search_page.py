"""The search page, in Chromium."""

from playwright.sync_api import expect

from tests.support.browser import follow, press, shows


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


def test_staff_get_the_search_page_and_no_more(page, open_to_staff):
    page.goto(open_to_staff.origin)
    page.get_by_role("searchbox").fill("holiday")
    press(page, "Search")
    expect(page.locator(".hits h2")).to_have_text(["Annual leave"])
    expect(page.locator("nav, [href^='/url']")).to_have_count(0)
