"""The day's budget, and what is said to hold requests back."""

import os
import socket
from datetime import datetime

import pytest

from benchmarks.freshness.nights import DAY, simulate
from frontrank.crawler.engine.plan.budget import DailyBudget, spent_today
from frontrank.queries.holds import current_hold, daily_limit, next_budget
from frontrank.queries.status import status
from frontrank.storage.engines import EngineReport, save_report
from frontrank.storage.meta import Meta, set_meta
from tests.support.small_wiki import SmallWiki, settings


def set_time(runs, hour):
    now = runs.clock.wall()
    runs.clock.shift += (
        datetime.fromtimestamp(now + DAY).replace(hour=hour, minute=0, second=1).timestamp() - now
    )


def shown(unix_time):
    return datetime.fromtimestamp(round(unix_time)).strftime("%H:%M")


def test_what_is_left_counts_requests_made_and_a_crash_cannot_add_to_it():
    async def story(runs):
        set_time(runs, 23)
        budget = DailyBudget(runs.db, 2000)
        await budget.renew(2000, has_work=True, hurry=False)
        budget.spent += 3
        await budget.renew(2000, has_work=False, hurry=False)
        assert (await spent_today(runs.db, runs.clock.wall()), budget.left) == (3, 1997)
        after_a_crash = DailyBudget(runs.db, 2000)
        await after_a_crash.renew(2000, has_work=True, hurry=False)
        await after_a_crash.close()
        assert await spent_today(runs.db, runs.clock.wall()) == budget.limit

    simulate(story)


def test_each_hold_says_until_when():
    async def story(runs):
        async def spend(hour, count):
            set_time(runs, hour)
            now, day = runs.clock.wall(), datetime.fromtimestamp(runs.clock.wall()).date()
            await set_meta(runs.db, Meta.SPENT_TODAY, [day.isoformat(), count])
            report = EngineReport("a", "serve", "here", 1, now, now, requests_per_day=100)
            await save_report(runs.db, report)

        db, wiki = runs.db, SmallWiki(20)
        await runs.run(wiki, settings(wiki, max_pages=5), "finish")
        plain = settings(wiki)
        by_night = settings(wiki, rates=[{"hours": "06:00-22:00", "per_host": 0}])
        await spend(12, 10)
        assert await current_hold(db, plain) is None
        hold = await current_hold(db, by_night)
        assert (hold.cause, shown(hold.until)) == ("hours", "22:00") and "22:00" in hold.why
        assert (await next_budget(db, by_night, hold))[:3] == (90, "due", hold.until)
        await spend(12, 85)
        hold = await current_hold(db, plain)
        assert (hold.cause, shown(hold.until)) == ("pace", "18:00")
        assert await current_hold(db, plain, origin=wiki.origin, asked_for=True) is None
        await spend(12, 100)
        hold = await current_hold(db, by_night, origin=wiki.origin, asked_for=True)
        assert (hold.cause, shown(hold.until)) == ("budget", "00:00")
        assert (await next_budget(db, plain, hold)).requests == 100
        await set_meta(db, Meta.PAUSED, True)
        assert (await current_hold(db, plain)).cause == "pause"

    simulate(story)


@pytest.mark.parametrize("gone", ["killed", "silent"])
def test_a_daemon_that_status_counts_as_gone_has_no_budget(gone):
    async def story(runs):
        now = runs.clock.wall()
        report = EngineReport("a", "serve", socket.gethostname(), os.getpid(), now, now)
        report.requests_per_day = 100
        await save_report(runs.db, report)
        assert await daily_limit(runs.db) == (await status(runs.db)).requests_per_day == 100
        if gone == "killed":
            report.pid = 2**22 + 1  # Above Linux's highest.
        else:
            report.beat_at -= 45
        await save_report(runs.db, report)
        assert await daily_limit(runs.db) is (await status(runs.db)).requests_per_day is None

    simulate(story)
