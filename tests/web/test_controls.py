"""What the dashboard does with refused input, impatient hands and ended sign-ins, in Chromium."""

import pytest
from playwright.sync_api import expect

from frontrank.web.dashboard.rendering import sentence
from tests.support.browser import follow, press, shows
from tests.support.web import CONTROL, web_server


def sign_in(page, web, path="/"):
    page.goto(web.origin + path)
    page.get_by_label("Token").fill(CONTROL)
    press(page, "Sign in")


@pytest.mark.parametrize(
    ("label", "typed", "button", "why"),
    [
        ("URLs or patterns", "/notes/1\n/nowhere/*", "Recheck", "knows no URL like '/nowhere/*'"),
        ("Pattern", 're:("<b>', "Boost", "Nothing was changed"),
    ],
)
def test_refused_input_stays_in_its_form_with_the_reason(page, web, label, typed, button, why):
    page.goto(f"{web.origin}/controls")
    field = page.get_by_label(label, exact=label != "URLs or patterns")
    field.fill(typed)
    press(page, button)
    expect(page.locator(".card", has=field).locator(".notice")).to_contain_text(why)
    assert field.input_value().strip() == typed
    expect(field).to_be_focused()


def test_a_pattern_to_forget_that_fits_nothing_can_be_corrected(page, web):
    page.goto(f"{web.origin}/controls")
    field = page.get_by_label("URL or pattern", exact=True)
    field.fill("/nowhere/*")
    press(page, "Forget…")
    shows(page, "knows no URL like")
    expect(field).to_have_value("/nowhere/*")
    field.fill("/notes/*")
    press(page, "Try again")
    expect(page.locator("h1")).to_have_text("Forget 60 URLs?")


def test_of_added_urls_the_refused_stay(page, web, intranet):
    page.goto(f"{web.origin}/controls")
    field = page.get_by_label("URLs, one to a line")
    field.fill(f"{intranet.wiki.url('/new')}\nhttp://outside.invalid/a\nhttp://me:hunter2@x.test/")
    press(page, "Add")
    shows(page, "Queued 1 URL, and refused 2")
    assert field.input_value().strip() == "http://outside.invalid/a"
    assert "hunter2" not in page.content()


def test_a_refused_question_can_be_corrected(page, web, intranet):
    page.goto(f"{web.origin}/pages")
    page.get_by_label("Any URL").fill(intranet.wiki.url("/public/laeve"))
    press(page, "Explain")
    expect(page.get_by_label("URL")).to_have_value(intranet.wiki.url("/public/laeve"))
    page.get_by_label("URL").fill(intranet.wiki.url("/public/leave"))
    press(page, "Try again")
    expect(page.locator("h1")).to_have_text("Annual leave")


def test_a_boost_that_fits_nothing_is_no_success(page, web):
    page.goto(f"{web.origin}/controls")
    page.get_by_label("Pattern", exact=True).fill("/ntoes/*")
    press(page, "Boost")
    expect(page.locator(".notice.warn")).to_contain_text("No known URL fits /ntoes/*")
    expect(page.get_by_label("Pattern", exact=True)).to_have_value("/ntoes/*")


def test_a_hosts_pause_is_not_the_crawls_and_outlasts_it(page, web, intranet):
    api, shop = web.client(), intranet.shop.origin.removeprefix("http://")
    api.add([intranet.shop.url("/new")])
    api.pause(shop)
    page.goto(web.origin)
    expect(page.locator("h1")).not_to_have_text("The crawl is paused")
    press(page, "Pause crawl")
    expect(page.locator("h1")).to_have_text("The crawl is paused")
    press(page, "Resume crawl")
    shows(page, "1 host keeps its own pause")
    assert [host["host"] for host in api.hosts() if host["health"] == "paused"] == [shop]


def test_forget_sent_twice_says_what_it_did(page, web):
    page.goto(f"{web.origin}/controls")
    page.get_by_label("URL or pattern", exact=True).fill("/notes/*")
    press(page, "Forget…")
    shows(page, "To keep out URLs that are found later")
    # The first click of two, whose answer the browser drops.
    page.evaluate("""() => {
        const form = document.querySelector("main form");
        return fetch(form.action, {method: "POST", body: new URLSearchParams(new FormData(form))});
    }""")
    assert web.client().search("minutes") == []
    press(page, "Forget 60 URLs")
    shows(page, "Forgot 60 URLs")


def test_an_ended_sign_in_is_called_that(page, locked):
    sign_in(page, locked, "/queue")
    page.context.clear_cookies()
    expect(page.get_by_role("link", name="Your sign-in has ended")).to_be_visible()
    expect(page.get_by_text("no answer")).to_be_hidden()
    press(page, "Pause crawl")
    shows(page, "Your sign-in has ended, so nothing was changed")
    page.get_by_label("Token").fill(CONTROL)
    press(page, "Sign in")
    expect(page.locator("h1")).to_have_text("Queue")
    assert locked.client(CONTROL).status()["condition"] == "finished"


def test_two_daemons_on_one_machine_keep_their_own_sign_ins(page, locked, db, monkeypatch):
    sign_in(page, locked)
    monkeypatch.setenv("FRONTRANK_CONTROL_TOKEN", "another-0123456789abcdef")
    with web_server(db) as other:
        page.goto(other.origin)
        page.get_by_label("Token").fill("another-0123456789abcdef")
        press(page, "Sign in")
        follow(page, "Controls")
    page.goto(f"{locked.origin}/controls")
    expect(page.locator("h1")).to_have_text("Controls")


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("no engine runs", "No engine runs."),
        ("`frontrank resume` ends it.", "<code>frontrank resume</code> ends it."),
        ("http://wiki.test is down", "http://wiki.test is down."),
        ("wiki.test sent `<b>`", "wiki.test sent <code>&lt;b&gt;</code>."),
    ],
)
def test_a_message_becomes_a_sentence(message, shown):
    assert sentence(message) == shown
