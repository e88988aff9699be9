"""The outage rule, event by event."""

from dataclasses import replace
from itertools import accumulate, count

import pytest

from frontrank.crawler.lifecycle.breaker import (
    Actions,
    Breaker,
    CanaryFailed,
    CanarySkipped,
    CanaryWorked,
    Phase,
    Received,
    step,
)
from frontrank.crawler.lifecycle.responses import Impact, ResponseSummary
from frontrank.storage.records import State

HOUR, DAY = 3600, 86400


def page(id, title, text):
    url, digest = f"http://wiki.test/{id}", hash((title, text))
    return ResponseSummary(url, State.FETCHED, 200, None, "text/html", 500, title, digest, text)


def article(id):
    return page(id, "x" * id, "y" * id)


def notice(id):
    return page(id, "Maintenance", f"We are back soon. Reference {'q' * id}")


def missing(id):
    return ResponseSummary(f"http://wiki.test/{id}", State.DEAD, 404)


def redirect(id):
    return ResponseSummary(f"http://wiki.test/{id}", State.REDIRECT, 302, f"http://wiki.test/9{id}")


class Host:
    def __init__(self):
        self.breaker, self._ticks = Breaker(), count()

    @property
    def phase(self):
        return self.breaker.host.phase

    def tell(self, event, now=DAY):
        self.breaker, actions = step(self.breaker, event, now=now, accept_after=7 * DAY)
        return actions

    def gives(self, make, id, impact=Impact.NEW, **more):
        started = next(self._ticks)
        return self.tell(Received(id, make(id), impact, started, started + 0.5, **more))

    def holds(self, *response):
        """Return whether the response is held back, with a canary due at once."""
        is_held = self.gives(*response) == Actions() and self.phase is Phase.CHECKING
        return is_held and self.breaker.next_canary.is_due(DAY)


def host_in(phase, **failure):
    host = Host()
    if phase is Phase.FAILING:
        host.gives(missing, 1, outage_cause="refused", host_has_pages=False)
    elif phase is not Phase.OK:
        host.gives(missing, 1, Impact.SUSPICIOUS)
    if phase is Phase.DOWN:
        host.tell(CanaryFailed("404", missing(2), **failure))
    assert host.phase is phase
    return host


@pytest.mark.parametrize(
    ("phase", "after"),
    [
        (Phase.OK, "ok checking ok ok ok"),
        (Phase.CHECKING, "checking checking ok down ok"),
        (Phase.DOWN, "down down ok down down"),
        (Phase.FAILING, "ok failing ok failing failing"),
    ],
)
def test_every_event_in_this_phase(phase, after):
    events = [Received(5, article(5), Impact.NONE), Received(5, missing(5), Impact.SUSPICIOUS)]
    events += [CanaryWorked(), CanaryFailed("why"), CanarySkipped()]
    for event, expected in zip(events, after.split(), strict=True):
        host = host_in(phase)
        host.tell(event)
        assert host.phase == expected, event


def test_held_responses_are_committed_if_the_canary_works_and_requeued_if_not():
    for canary, action in (CanaryWorked(), "commit"), (CanaryFailed("404"), "requeue"):
        host = Host()
        assert host.holds(missing, 1, Impact.SUSPICIOUS)
        assert host.holds(article, 2)
        assert getattr(host.tell(canary), action) == [1, 2]


def test_a_replaced_page_is_committed_only_once_a_second_response_agrees():
    host = Host()
    host.gives(notice, 1, Impact.DRASTIC)
    assert host.tell(CanaryWorked()) == Actions(commit=[], repeat=[1])
    assert host.holds(article, 1, Impact.DRASTIC)
    assert host.tell(CanaryWorked()) == Actions(commit=[], repeat=[1])
    assert host.gives(article, 1, Impact.DRASTIC) == Actions(commit=[1])


@pytest.mark.parametrize("outage", [notice, missing, redirect])
def test_new_urls_that_got_the_outages_response_are_retracted(outage):
    host = Host()
    host.gives(missing, 1)
    host.gives(redirect, 2)
    host.gives(article, 3)
    for id in range(4, 8):
        assert host.gives(outage, id) == Actions(commit=[id])
    assert host.holds(outage, 8)
    assert host.tell(CanaryFailed("why", outage(3))) == Actions(requeue=[8], retract=[4, 5, 6, 7])


def test_the_holding_page_does_not_end_a_run_of_redirects_to_it():
    host = Host()
    for id in range(1, 5):
        host.gives(redirect, id)
        host.gives(notice, 90 + id)
    assert host.holds(redirect, 5)


def test_a_run_that_is_real_needs_ever_fewer_canaries():
    host, checked = Host(), []
    for id in range(1, 200):
        if host.holds(missing, id):
            checked.append(id)
            host.tell(CanaryWorked())
    assert checked == [5, 15, 35, 75, 155]


def probes_until_accepted(gap, **failure):
    host = host_in(Phase.DOWN, **failure)
    for probes in range(1, 100):
        host.tell(CanaryFailed("404", missing(2), **failure), now=DAY + probes * gap)
        if host.phase is Phase.FAILING:
            return probes
    return None


def test_only_watched_downtime_counts_in_full():
    assert probes_until_accepted(DAY + 60) == 7
    assert probes_until_accepted(7 * DAY) == 29
    assert probes_until_accepted(HOUR, had_no_other_page=True) == 37


def test_an_outage_cannot_have_begun_in_the_future():
    host = host_in(Phase.DOWN)
    host.tell(CanaryFailed("404"), now=5)
    assert (host.breaker.host.since, host.breaker.host.downtime) == (5, 0)


def test_probes_back_off_and_obey_retry_after():
    host = host_in(Phase.DOWN)
    delays = []
    for _ in range(30):
        host.tell(CanaryFailed("404"))
        delays.append(host.breaker.next_canary.delay)
    assert sum(at < 240 for at in accumulate(delays)) == 10
    assert max(delays) == 600
    host.tell(CanaryFailed("503", retry_after=900))
    assert (host.breaker.next_canary.delay, host.breaker.next_canary.retry_after) == (900, 900)
    assert host.tell(CanaryWorked()) == Actions(recover=True)


def test_a_failed_sign_in_retracts_nothing():
    host = Host()
    host.gives(notice, 1)
    host.gives(notice, 2, cannot_sign_in=True)
    assert host.tell(CanaryFailed("the password is refused")) == Actions(requeue=[2], retract=[])


def test_two_like_pages_without_links_need_a_canary_until_that_has_been_a_false_alarm():
    def dead_end(id):
        return replace(page(id, "x" * (id // 10), "Nothing here"), is_dead_end=True)

    host = Host()
    assert not host.holds(dead_end, 10)
    assert host.holds(dead_end, 11)
    host.tell(CanaryWorked())
    assert not any(host.holds(dead_end, id) for id in (20, 21, 30, 31))


def test_a_streak_of_dead_links_does_not_make_a_common_page_suspicious_again():
    host = Host()
    for make, first in (notice, 10), (missing, 20):
        assert [host.holds(make, first + n) for n in range(5)] == [False] * 4 + [True]
        host.tell(CanaryWorked())
    assert [host.holds(notice, 30 + n) for n in range(10)] == [False] * 9 + [True]
