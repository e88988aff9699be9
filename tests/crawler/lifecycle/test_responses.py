import pytest

from frontrank.crawler.lifecycle.responses import (
    Impact,
    ResponseSummary,
    are_distinct_pages,
    impact,
    resembles,
)
from frontrank.storage.records import State


def page(path, title, text):
    digest = hash((title, text))
    return ResponseSummary(
        f"http://wiki.test{path}", State.FETCHED, 200, None, "text/html", 500, title, digest, text
    )


def other(path, state, status, target=None):
    return ResponseSummary(
        f"http://wiki.test{path}", state, status, target and f"http://wiki.test{target}"
    )


PAY = page("/pay", "Pay", "Salaries are paid on the last working day")
LEAVE = page("/leave", "Leave", "Everyone has thirty days a year")
GONE, TO_HOLDING = other("/pay", State.DEAD, 404), other("/pay", State.REDIRECT, 302, "/down?a")


def notice(path, more=""):
    return page(path, "Maintenance", f"We are upgrading the wiki {more}")


@pytest.mark.parametrize(
    ("stored", "response", "how"),
    [
        (None, GONE, Impact.NEW),
        (PAY, PAY, Impact.NONE),
        (PAY, page("/pay", "Pay", "Salaries are paid on the first working day"), Impact.NONE),
        (PAY, page("/pay", "Wages", PAY.text), Impact.SUSPICIOUS),
        (PAY, page("/pay", "Pay", "We are upgrading"), Impact.SUSPICIOUS),
        (PAY, notice("/pay"), Impact.DRASTIC),
        (PAY, ResponseSummary(PAY.url, State.FETCHED, 200, media_type="image/png"), Impact.DRASTIC),
        (PAY, GONE, Impact.SUSPICIOUS),
        (PAY, other("/pay", State.FAILED, 500), Impact.SUSPICIOUS),
        (PAY, other("/pay", State.REDIRECT, 301, "/wages"), Impact.SUSPICIOUS),
        (PAY, TO_HOLDING, Impact.DRASTIC),
        (PAY, other("/pay", State.LOGIN, 401), Impact.DRASTIC),
        (GONE, GONE, Impact.NONE),
        (GONE, notice("/pay"), Impact.SUSPICIOUS),
        (GONE, other("/pay", State.FAILED, 500), Impact.HARMLESS),
    ],
)
def test_what_a_response_does_to_what_is_stored(stored, response, how):
    assert impact(stored, response) is how


def test_one_outage_is_recognised_under_any_url():
    assert resembles(
        notice("/pay", "/pay at 10:41 id 7f3a"), notice("/leave", "/leave at 10:42 id 9")
    )
    assert resembles(TO_HOLDING, other("/leave", State.REDIRECT, 302, "/down?b"))
    assert resembles(other("/a", State.FAILED, 502), other("/b", State.FAILED, None))
    assert not resembles(PAY, LEAVE)
    assert resembles(TO_HOLDING, other("/leave", State.REDIRECT, 302, "/down/4711"))
    assert resembles(notice("/pay", "ref qx zt kv bn"), notice("/leave", "ref ab cd ef gh"))
    assert not resembles(TO_HOLDING, other("/leave", State.REDIRECT, 301, "/en/leave"))


def test_a_title_that_all_pages_share_does_not_make_them_alike():
    assert not resembles(page("/pay", "Intranet", PAY.text), page("/leave", "Intranet", LEAVE.text))


def test_distinct_pages_differ_in_title_and_in_text():
    assert are_distinct_pages(PAY, LEAVE)
    assert not are_distinct_pages(notice("/pay", "ref qx zt kv"), notice("/leave", "ref ab cd"))
    assert not are_distinct_pages(*(page("/", f"Outage {ref}", "Back soon") for ref in "ab"))


def test_numbered_titles_are_alike_only_with_the_same_text():
    printer = page("/1", "Ticket 1", "The printer is broken")
    assert not resembles(printer, page("/2", "Ticket 2", "The lift is broken"))
    assert resembles(*(page("/", f"Error at 10:4{n}", "Back soon") for n in (1, 2)))
