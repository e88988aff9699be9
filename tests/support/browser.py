"""Using the dashboard in Chromium, as a person would."""

from playwright.sync_api import expect

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
expect.set_options(timeout=90_000)  # Only there to end a test that fails.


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
