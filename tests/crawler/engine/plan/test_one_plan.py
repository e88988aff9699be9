"""The engine, `next` and `POST priority` read one plan."""

import random
import time
from email.utils import formatdate

import pytest

from benchmarks.freshness import schedules
from benchmarks.freshness.history import History
from benchmarks.freshness.nights import DAY, Served, simulate
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.frontier.queue import is_turn_of_a_revisit, new_before
from frontrank.queries.queue import plan, priorities
from frontrank.queries.status import hosts, revisit_summary
from frontrank.service.planning import FreshnessJob
from frontrank.storage.meta import Meta, set_meta
from frontrank.storage.opening import open_store
from frontrank.storage.records import State, Visit
from tests.support.small_wiki import SmallWiki, pages_in, settings


async def rows_by_path(runs, wiki):
    rows = (await plan(runs.db, settings(wiki), limit=None, revisit="all")).rows
    return {row.url.removeprefix(wiki.origin): row for row in rows}


def test_a_budget_waits_for_the_slow_host_that_has_the_best_pages():
    async def story(runs):
        def serve(request):
            return (slow if request.url.startswith(slow.origin) else quick)(request)

        slow, quick = SmallWiki(30, "http://slow.test"), SmallWiki(30, "http://fast.test")
        await runs.run(serve, settings(slow), "finish")
        runs.clock.shift += 20 * DAY
        await runs.run(serve, settings(slow, quick), "finish")
        nightly = settings(slow, quick, max_pages=20, rates=[{"host": "slow.test", "delay": 0.5}])
        planned = {row.url for row in (await plan(runs.db, nightly, limit=20, revisit="all")).rows}
        await runs.run(serve, nightly, "all")
        assert planned <= set(runs.requested)
        assert all(url.startswith(slow.origin) for url in planned)

        closed = settings(slow, quick, max_pages=5, rates=[{"host": "slow.test", "per_host": 0}])
        await runs.run(serve, closed, "all")
        assert len(pages_in(runs.requested)) >= 4
        assert all(url.startswith(quick.origin) for url in runs.requested)

    simulate(story)


def test_the_prior_comes_from_the_host_and_from_last_modified():
    async def story(runs):
        wiki = SmallWiki(30)
        wiki.headers["/p/0"] = {"Last-Modified": formatdate(time.time() - 900 * DAY, usegmt=True)}
        await runs.run(wiki, settings(wiki), "finish")
        runs.clock.shift += DAY
        rows = await rows_by_path(runs, wiki)
        assert rows["/p/0"].chance_changed < 0.01 < 0.2 < rows["/p/1"].chance_changed
        runs.clock.shift += 30 * DAY
        await runs.run(wiki, settings(wiki), "all")
        wiki.edit(30)
        await runs.run(wiki, settings(wiki), "all")
        runs.clock.shift += DAY
        assert (await rows_by_path(runs, wiki))["/p/30"].chance_changed < 0.01

    simulate(story)


def test_redirects_and_dead_urls_back_off():
    async def story(runs):
        wiki = SmallWiki(12)
        wiki.files["/old"] = Served(status=301, headers={"Location": "/p/1"})
        wiki.more_links = ["/old", "/dead"]
        requested = []
        for _ in range(25):
            await runs.run(wiki, settings(wiki), "due")
            requested += runs.requested
            runs.clock.shift += DAY
        assert requested.count(f"{wiki.origin}/old") <= pages_in(requested).count(1)
        assert 3 <= requested.count(f"{wiki.origin}/dead") <= 8

    simulate(story)


def test_broken_urls_do_not_take_a_nightly_budget():
    async def story(runs):
        wiki = SmallWiki(30)
        wiki.more_links = [f"/dead/{n}" for n in range(30)]
        await runs.run(wiki, settings(wiki), "finish")
        visited = set()
        for _ in range(6):
            runs.clock.shift += DAY
            await runs.run(wiki, settings(wiki, max_pages=12), "all")
            visited.update(pages_in(runs.requested))
        assert len(visited) == 30

    simulate(story)


def test_new_settings_give_the_same_plan_before_and_after_it_is_stored():
    async def story(runs):
        await runs.run(wiki := SmallWiki(20), settings(wiki), "finish")
        runs.clock.shift += DAY / 4
        rules = [
            {"action": "revisit", "match": "/p/7", "every": "1h"},
            {"action": "boost", "match": "/p/12", "factor": 100},
        ]
        changed, at = settings(wiki, rules=rules), time.time()
        preview = await plan(runs.db, changed, limit=None, revisit="due", at=at)
        assert pages_in(row.url for row in preview.rows) == [7, 12]
        await (await Planner.load(runs.db, changed)).replan(runs.db, at)
        assert (await plan(runs.db, changed, limit=None, revisit="due", at=at)).rows == preview.rows

    simulate(story)


async def test_a_new_boost_counts_before_it_is_stored_on_either_store(store_location):
    wiki = SmallWiki(0)
    urls, now = [f"{wiki.origin}/p/{n}" for n in range(5)], time.time()
    async with open_store(store_location, create=True) as db:
        registry = Registry(db, UrlFilter(settings(wiki)))
        for at in now - 2 * DAY, now - DAY:
            await record(registry, [Visit(url, State.FETCHED, at, 200) for url in urls])
        await FreshnessJob(db, settings(wiki)).finish()
        await set_meta(db, Meta.BOOSTS, {"/p/3": 1000})
        for _ in range(2):
            rows = (await plan(db, settings(wiki), limit=2, revisit="all")).rows
            assert pages_in(row.url for row in rows) == [3, 0]
            assert [row.place for row in await priorities(db, urls[2:4])] == [4, 1]
            await (await Planner.load(db, settings(wiki))).replan(db, now)
        assert (await revisit_summary(db, since=now))[0] == "Found 0 pages edited, 0 new, 0 gone."
        assert (await hosts(db))[0].freshness > 0.5


def test_priority_gives_each_revisit_its_place_among_the_new_urls_too():
    async def story(runs):
        wiki = SmallWiki(20)
        wiki.files["/old"] = Served(status=301, headers={"Location": "/p/1"})
        wiki.more_links = ["/old"]
        uneven = settings(wiki, max_pages=15, recrawl={"share": 0.3})
        await runs.run(wiki, uneven, "finish")
        runs.clock.shift += DAY
        rows = (await plan(runs.db, uneven, limit=None, revisit="all")).rows
        again = [row for row in rows if row.kind == "revisit"]
        urls = [f"{row.url}?utm_source=mail" for row in again]
        answers = await priorities(runs.db, urls, settings=uneven)
        assert [answer.place for answer in answers] == [row.place for row in again]
        assert len(again) < len(rows) and all(answer.priority > 0 for answer in answers)
        assert [a.leads_to for a in answers if a.leads_to] == [f"{wiki.origin}/p/1"]

    simulate(story)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5, 2 / 3, 0.9])
def test_the_place_of_a_turn_can_be_worked_out(share):
    new, revisits = 0, 0
    for turn in range(2000):
        if is_turn_of_a_revisit(turn, share):
            revisits += 1
            assert new_before(revisits, share) == new
        else:
            new += 1


def test_the_account_covers_seven_days_and_the_summary_one_run():
    async def story(runs):
        await runs.run(wiki := SmallWiki(10), settings(wiki), "finish")
        runs.clock.shift += 8 * DAY
        wiki.edit(2, 3, 10)
        wiki.files["/p/4"] = Served(status=301, headers={"Location": "/p/10"})
        started = time.time()
        await runs.run(wiki, settings(wiki), "all")
        account = (await hosts(runs.db))[0]
        assert (account.requests, account.changes_found) == (len(runs.requested), 4)
        assert account.freshness > 0.9
        summary = await revisit_summary(runs.db, since=started)
        assert summary[0] == "Found 3 pages edited, 1 new, 1 gone."

    simulate(story)


def test_without_hints_the_plan_still_beats_round_robin():
    draw = random.Random(0)
    links = [[n, int(120 * draw.random() ** 3)] for n in range(120) for _ in range(3)]
    busy = draw.sample(range(120), 12)
    edits = [[n * DAY / 3, "edit", draw.choice(busy)] for n in range(1, 90)]
    trial = schedules.Trial(History(120, links, edits), first_day=0, nights=30)
    ours = schedules.frontrank(trial, "nothing", budget=20)
    assert ours.staleness < 0.85 * schedules.round_robin(trial, ours.requests)
