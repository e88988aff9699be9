"""Particular histories of revisits, budgets and orders."""

from frontrank.queries.queue import plan
from frontrank.ranker.daemon.loop import Publisher
from frontrank.service import steering
from frontrank.service.orphans import OrphanJob
from frontrank.service.planning import PlanJob
from frontrank.storage.records import State
from tests.simulation.history import DAY
from tests.simulation.scenarios import A, B, configure, crawl, grow, scenario, states
from tests.simulation.sites import CALENDAR, Article


@scenario
async def test_the_plan_follows_a_runs_first_ranks_without_a_rest(h):
    grow(h, 200)
    await crawl(h)
    job = PlanJob(h.db, h.settings)
    await job.step()
    before = [row.due_at for row in (await h.rows()).values()]
    await Publisher(h.db, h.settings).catch_up(wholly=True)
    await job.step()
    assert [row.due_at for row in (await h.rows()).values()] != before


@scenario
async def test_revisits_follow_the_plan_once_each_and_find_new_links(h):
    grow(h, 20)
    await crawl(h)
    await Publisher(h.db, h.settings).catch_up(wholly=True)
    assert await crawl(h, "due") == []
    h.clock.shift += DAY / 4
    await steering.boost(h.db, boosted := f"{A}/wiki/xbb", 1000)
    configure(h, crawl={"max_pages": 10, "concurrency": 1})
    planned = await plan(h.db, h.settings, limit=10, revisit="all")
    assert (planned.rows[0].url, planned.total) == (boosted, 30)
    assert "boosted ×1000" in planned.rows[0].why
    assert planned.freshness < planned.freshness_after < 1
    assert set(first := await crawl(h, "all")) == {row.url for row in planned.rows}
    configure(h)
    h.sites.edit("new")
    asked = await crawl(h, "all")
    assert sorted(asked) == sorted({*first, *h.sites.articles, f"{A}/", f"{B}/"})


@scenario
async def test_rechecks_under_a_budget_go_round_the_host(h):
    grow(h, 15)
    await crawl(h)
    configure(h, crawl={"max_pages": 10})
    nights = []
    for _ in range(2):
        await steering.recheck(h.db, h.settings, [f"{A}/*"])
        nights += await crawl(h)
    assert len(set(nights)) == len(nights) == 20


@scenario
async def test_a_days_requests_are_spread_over_it_and_outlast_kills(h):
    grow(h, 300, varied=True)
    configure(h, serve={"requests_per_day": 100})
    h.start()
    await h.wait(30)
    await steering.recheck(h.db, h.settings, [f"{B}/"])
    fetched = []
    for hours in (0, 6, 5.5, 12):  # From noon, by a clock in any zone.
        await h.daemon.kill()
        h.clock.shift += hours * 3600
        h.start()
        await h.wait(30)
        fetched.append((await states(h, "http"))[State.FETCHED])
    assert fetched == sorted(fetched)
    assert fetched[0] < fetched[-1] <= 200


@scenario
async def test_a_slow_host_leaves_room_for_a_quick_one(h):
    configure(h, crawl={"concurrency": 4, "per_host": 4})
    await crawl(h)
    h.start()
    await h.wait(1)
    h.sites.seconds[A] = 60
    await steering.recheck(h.db, h.settings, [f"{A}/*"])
    await h.wait(1)
    await steering.recheck(h.db, h.settings, [f"{B}/*"])
    before = len(h.network.log)
    await h.wait(6)
    assert sum(url.startswith(f"{B}/wiki/") for _, url, _ in h.network.log[before:]) == 4


@scenario
async def test_what_has_long_been_unlinked_is_deleted_and_can_come_back(h):
    await crawl(h)
    h.sites.articles[url := f"{A}/wiki/lonely"] = article = Article("Lonely", "Unloved", ())
    await crawl(h, "all")
    del h.sites.articles[url]
    h.sites.ever_gone.add(url)
    await crawl(h, "all")
    kept = []
    for days in (0, 8, 80, 10):
        h.clock.shift += days * DAY
        await OrphanJob(h.db, h.settings).finish()
        kept.append(await h.db.value("SELECT count(*) FROM texts WHERE body LIKE 'Unloved%'"))
    assert kept == [1, 1, 1, 0]
    h.sites.articles[url] = article
    await crawl(h, "all")
    await OrphanJob(h.db, h.settings).finish()
    assert await crawl(h) == [url]


@scenario
async def test_revisits_get_their_share_of_a_busy_host(h):
    grow(h, 60)
    configure(h, crawl={"seeds": [A], "max_pages": 30, "per_host": 1})
    known = set(await crawl(h))
    assert 9 <= len(known.intersection((await crawl(h, "all"))[:20])) <= 11


@scenario
async def test_a_paused_host_keeps_no_other_from_its_robots_file(h):
    configure(h, crawl={"concurrency": 1})
    await crawl(h)
    await steering.pause(h.db, A)
    h.clock.shift += 2 * DAY
    before = len(h.network.log)
    h.start()
    await h.wait(5)
    assert sum(url.startswith(f"{B}/wiki/") for _, url, _ in h.network.log[before:]) == 4


@scenario
async def test_with_a_parked_calendar_runs_end_and_orders_are_carried_out(h):
    h.sites.with_calendar.add(A)
    configure(h, crawl={"per_host": 8})
    await crawl(h)
    parked = [url for url, row in (await h.rows()).items() if row.state is State.SKIPPED]
    assert CALENDAR in parked[-1]
    assert len(await crawl(h)) < 10
    h.start()
    await h.wait(3)
    await h.add(parked[-1])


@scenario
async def test_the_hops_of_many_years_moves_do_not_add_up(h):
    configure(h, limits={"redirects": 2})
    await crawl(h)
    url = next(iter(h.sites.articles))
    for _ in range(5):
        h.sites.edit("move", url)
        url = h.sites.moved[url]
        h.sites.unlisted.add(url)
        await crawl(h, "all")
    assert (await h.rows())[url].state is State.FETCHED
