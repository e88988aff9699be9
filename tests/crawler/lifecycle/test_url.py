"""Every event, on a URL in every state."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from frontrank.config.crawl import CrawlSettings, RecrawlSettings
from frontrank.config.rules import Rule
from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import would_become
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.lifecycle import url as life
from frontrank.storage.records import ASKED_FOR, Admission, Cause, Dropped, State, UrlRow, Visit

URL, NOW, RECRAWL = "http://wiki.test/page", 1e9, RecrawlSettings()
OPEN, EXCLUDED = Admission(State.QUEUED), Admission(State.SKIPPED, "excluded")


def answers(state, status, target=None):
    return lambda row: life.apply_visit(row, Visit(row.url, state, NOW, status), target, RECRAWL)


EVENTS = {
    "works": answers(State.FETCHED, 200),
    "moves": answers(State.REDIRECT, 301, 7),
    "404": answers(State.DEAD, 404),
    "403": answers(State.FORBIDDEN, 403),
    "401": answers(State.LOGIN, 401),
    "fails": answers(State.FAILED, 500),
    "admit": lambda row: life.admit(row, OPEN, NOW),
    "exclude": lambda row: life.admit(row, EXCLUDED, NOW),
    "robots": lambda row: life.admit(row, Admission(State.ROBOTS), NOW),
    "outside": lambda row: life.admit(row, Admission(State.EXTERNAL), NOW),
    "rewrite": lambda row: life.rewrite(row, 7),
    "fold": lambda row: life.deduplicate(row, 7, "a copy"),
    "unfold": lambda row: life.deduplicate(row, None, ""),
    "loop": lambda row: life.give_up_on_redirect(row, Cause.REDIRECT_LOOP, NOW, RECRAWL),
    "limit": life.stop_at_redirect_limit,
    "retract": life.retract,
    "ask": lambda row: life.ask_for(row, OPEN, NOW),
    "forget": life.forget,
    "leave": life.leave,
    "relink": lambda row: life.relink(row, NOW),
    "expire": life.expire,
}
# These move the next visit, or mark the row, and never change its state.
QUIET_EVENTS = {
    "retry": lambda row: life.make_due(row, NOW),
    "bounce": lambda row: life.retry_redirect(row, at_once=True),
    "loop again": lambda row: life.loop_again(row, NOW, RECRAWL),
    "orphan": lambda row: life.orphan(row, NOW),
}
WAYS_TO = {
    "queued": [],
    "fetched": ["works"],
    "doubted": ["works", "404"],
    "duplicate": ["works", "fold"],
    "redirect": ["moves"],
    "dead": ["404"],
    "forbidden": ["403"],
    "login": ["401"],
    "failed": ["fails"],
    "skipped": ["exclude"],
    "robots": ["robots"],
    "external": ["outside"],
    "rewritten": ["rewrite"],
    "too far": ["limit"],
    "left": ["works", "leave"],
    "expired": ["works", "leave", "expire"],
    "forgotten": ["works", "forget"],
}
ANSWERS = "works:fetched moves:redirect 404:dead 403:forbidden"
REFUSALS = "exclude:skipped robots:robots outside:external rewrite:rewritten"
ANY = f"{REFUSALS} forget:forgotten leave:left"
VISITED = f"{ANY} {ANSWERS} retract:queued"
# What each event makes of each state. An event that is not named leaves the state as it is.
TABLE = {
    "queued": f"{VISITED} 401:login fails:failed limit:too far leave:expired",
    "fetched": f"{VISITED} 404:doubted 403:doubted 401:login fails:failed fold:duplicate",
    "doubted": f"{VISITED} 401:login fails:failed fold:duplicate",
    "duplicate": f"{VISITED} 404:duplicate 403:duplicate 401:login unfold:fetched",
    "redirect": f"{VISITED} loop:dead 401:login",
    "dead": f"{VISITED} 401:login",
    "forbidden": f"{VISITED} 401:login",
    "login": VISITED,
    "failed": f"{VISITED} 401:login",
    "skipped": f"{ANY} admit:queued ask:queued",
    "robots": f"{ANY} admit:queued ask:queued",
    "external": f"{ANY} {ANSWERS} 401:login fails:failed admit:queued ask:queued",
    "rewritten": f"{ANY} admit:queued ask:queued",
    "too far": f"{ANY} {ANSWERS} 401:login fails:failed ask:queued",
    "left": "forget:forgotten ask:fetched relink:fetched expire:expired",
    "expired": "forget:forgotten ask:queued relink:queued",
    "forgotten": "ask:queued",
}


def lived(*events, url=URL):
    row = UrlRow(0, url, 0, None, NOW, State.QUEUED)
    for event in events:
        (EVENTS | QUIET_EVENTS)[event](row)
    return row


def name_of(row):
    if row.dropped == Dropped.FORGOTTEN:
        return "forgotten"
    if row.dropped == Dropped.AS_ORPHAN:
        return "expired" if row.cause == Cause.ORPHANED else "left"
    if row.state is State.FETCHED and row.doubted:
        return "doubted"
    return {Cause.REWRITTEN: "rewritten", Cause.REDIRECT_LIMIT: "too far"}.get(row.cause, row.state)


@pytest.mark.parametrize("state", WAYS_TO)
def test_every_event_in_this_state(state):
    pairs = TABLE[state].replace("too far", "too_far").split()
    moves = dict(pair.replace("_", " ").split(":") for pair in pairs)
    events = EVENTS | QUIET_EVENTS
    assert name_of(lived(*WAYS_TO[state])) == state
    assert {event: name_of(lived(*WAYS_TO[state], event)) for event in events} == {
        event: moves.get(event, state) for event in events
    }


HISTORIES = st.lists(st.sampled_from([*EVENTS, *QUIET_EVENTS]), max_size=12)


@given(HISTORIES)
def test_only_what_may_be_requested_is_ever_due(history):
    row = lived(*history)
    is_out = row.dropped or row.state in (State.SKIPPED, State.ROBOTS, State.EXTERNAL)
    assert row.due_at is None or not (is_out or row.cause == Cause.REWRITTEN)


@given(HISTORIES)
def test_a_failure_never_stops_a_page_from_counting(history):
    before, after = lived(*history), lived(*history, "fails")
    assert after.counts_as_working >= before.counts_as_working
    assert after.worked_at == before.worked_at


@given(HISTORIES)
def test_only_asking_for_a_forgotten_url_brings_it_back(history):
    row = lived("works", "forget", *(event for event in history if event != "ask"))
    assert (row.dropped, row.due_at, row.worked_at) == (Dropped.FORGOTTEN, None, None)


RULES = [Rule(action="drop", match="/drop"), Rule(action="rewrite", strip="sid")]
GATES = [
    UrlFilter(
        Settings(crawl=CrawlSettings(seeds=[URL], exclude=["/no"], check_external=c), rules=RULES)
    )
    for c in (False, True)
]
URLS = [URL, f"{URL}?sid=1", "http://wiki.test/no", "http://wiki.test/drop", "http://far.test/"]


@given(HISTORIES, st.sampled_from(URLS), st.sampled_from(GATES), st.integers(0, 30))
def test_readmitting_under_unchanged_rules_changes_nothing(history, url, url_filter, hops):
    admitted = would_become(replace(lived(*history, url=url), hops=hops), url_filter)
    assert would_become(admitted, url_filter) == admitted


def test_the_redirect_limit_outlasts_other_rules_and_goes_when_it_is_raised():
    stopped, most = replace(lived("limit"), hops=21), GATES[0].settings.limits
    assert would_become(stopped, GATES[0]) == stopped
    raised = GATES[0].settings.model_copy(
        update={"limits": most.model_copy(update={"redirects": 21})}
    )
    assert would_become(stopped, UrlFilter(raised)).state is State.QUEUED


def test_failures_and_dead_urls_wait_ever_longer_and_asking_goes_first():
    assert [lived(*["fails"] * n).due_at - NOW for n in (1, 2, 3, 30)] == [0.5, 2, 8, 86400]
    assert [lived(*["404"] * n).due_at - NOW for n in (1, 2, 30)] == [900, 3600, 86400]
    assert lived("works", "404").due_at - NOW == 60
    assert lived("works", "ask", "retry").due_at == ASKED_FOR


def test_a_page_that_works_ends_the_chain_of_redirects_that_led_to_it():
    row = replace(lived(), hops=20)
    EVENTS["works"](row)
    assert row.hops == 0


def test_a_page_that_now_wants_a_sign_in_no_longer_counts_as_working():
    assert not lived("works", "401").counts_as_working
    assert not lived("works", "fold", "401").counts_as_working


def test_retries_back_off_to_a_limit():
    def wait(attempts, retry_after=None):
        row = replace(lived(), attempts=attempts - 1)
        failure = Visit(URL, State.FAILED, NOW, 503, retry_after=retry_after)
        life.apply_visit(row, failure, None, RecrawlSettings(interval=100, min_interval=1))
        return row.due_at - NOW

    assert [wait(n) for n in (1, 2, 3, 4, 5, 5000)] == [0.5, 2, 8, 32, 100, 100]
    assert wait(1, retry_after=7) == 7
