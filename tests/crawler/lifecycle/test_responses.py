import pytest

from frontrank.crawler.lifecycle.answers import (
    Answer,
    Change,
    change,
    last_varied_stretch,
    resembles,
    vouches,
)
from frontrank.storage.records import State


def page(path, title, text):
    digest = hash((title, text))
    return Answer(
        f"http://wiki.test{path}", State.FETCHED, 200, None, "text/html", 500, title, text, digest
    )


def other(path, state, status, target=None):
    return Answer(f"http://wiki.test{path}", state, status, target and f"http://wiki.test{target}")


PAY = page("/pay", "Pay", "Salaries are paid on the last working day")
LEAVE = page("/leave", "Leave", "Everyone has thirty days a year")
GONE, TO_HOLDING = other("/pay", State.DEAD, 404), other("/pay", State.REDIRECT, 302, "/down?a")


def notice(path, more=""):
    return page(path, "Maintenance", f"We are upgrading the wiki {more}")


@pytest.mark.parametrize(
    ("known", "answer", "how"),
    [
        (None, GONE, Change.FIRST),
        (PAY, PAY, Change.NONE),
        (PAY, page("/pay", "Pay", "Salaries are paid on the first working day"), Change.NONE),
        (PAY, page("/pay", "Wages", PAY.text), Change.SUSPECT),
        (PAY, page("/pay", "Pay", "We are upgrading"), Change.SUSPECT),
        (PAY, notice("/pay"), Change.DRASTIC),
        (PAY, Answer(PAY.url, State.FETCHED, 200, media_type="image/png"), Change.DRASTIC),
        (PAY, GONE, Change.SUSPECT),
        (PAY, other("/pay", State.FAILED, 500), Change.SUSPECT),
        (PAY, other("/pay", State.REDIRECT, 301, "/wages"), Change.SUSPECT),
        (PAY, TO_HOLDING, Change.DRASTIC),
        (PAY, other("/pay", State.LOGIN, 401), Change.DRASTIC),
        (GONE, GONE, Change.NONE),
        (GONE, notice("/pay"), Change.SUSPECT),
        (GONE, other("/pay", State.FAILED, 500), Change.FIRST),
    ],
)
def test_what_an_answer_does_to_what_is_known(known, answer, how):
    assert change(known, answer) is how


def test_one_lie_is_known_under_any_url():
    assert resembles(
        notice("/pay", "/pay at 10:41 id 7f3a"), notice("/leave", "/leave at 10:42 id 9")
    )
    assert resembles(TO_HOLDING, other("/leave", State.REDIRECT, 302, "/down?b"))
    assert resembles(other("/a", State.FAILED, 502), other("/b", State.FAILED, None))
    assert not resembles(PAY, LEAVE)
    assert not resembles(TO_HOLDING, other("/leave", State.REDIRECT, 302, "/en/leave"))


def test_who_can_vouch():
    assert vouches(LEAVE, Change.NONE, GONE)
    assert vouches(LEAVE, Change.SUSPECT, page("/pay", "Wages", "New words")), "a new design"
    assert not vouches(notice("/leave"), Change.DRASTIC, GONE), "another lie"
    assert not vouches(
        notice("/leave", "ref qx zt kv"), Change.DRASTIC, notice("/pay", "ref ab cd")
    )
    assert not vouches(notice("/leave"), Change.NONE, notice("/pay")), "a stored lie"
    assert not vouches(notice("/down"), Change.NONE, TO_HOLDING), "the holding page itself"
    assert not vouches(other("/", State.REDIRECT, 301, "/wiki/"), Change.NONE, TO_HOLDING)


@pytest.mark.parametrize(
    ("letters", "start"),
    [
        ("abcde", 0),
        ("abcdefNN", 2),
        ("NNabcde", 2),
        ("abcd", None),
        ("abNNcde", None),
        ("abc-de", None),
    ],
)
def test_a_host_is_seen_to_work_by_five_unlike_pages_in_a_row(letters, start):
    given = {"N": notice("/any"), "-": GONE}
    answers = [
        given.get(letter) or page(f"/{letter}", f"Form {letter * 2}", letter * 3)
        for letter in letters
    ]
    assert last_varied_stretch(answers) == start
