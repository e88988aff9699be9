"""Particular histories, under the same checks as the random ones."""

import asyncio
from collections import Counter

import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.engine.engine import Engine
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.queries.queue import plan
from frontrank.ranker.daemon.loop import Publisher
from frontrank.service import steering
from frontrank.service.orphans import OrphanJob
from frontrank.service.planning import PlanJob
from frontrank.storage.documents import titles_of
from frontrank.storage.records import State
from tests.simulation.history import DAY, simulate
from tests.simulation.sites import LIES_THAT_VARY, ORIGINS, SPELLS, Article, Reply

A, B = ORIGINS


def scenario(script):
    """`h` is the history, with the default settings but for the delay. Nothing runs yet."""

    def test(**arguments):
        async def run(h):
            configure(h)
            await script(h, **arguments)

        simulate(0, run)

    return test


def configure(h, **tables):
    crawl = {"seeds": ORIGINS, "exclude": ["/private"], "delay": 0, "order": "bfs"}
    crawl |= tables.pop("crawl", {})
    h.settings = Settings.model_validate({"db": h.db.location, "crawl": crawl, **tables})
    h.ruled = None


def grow(h, count, *, varied=False):
    for n in range(count):
        name = "x" + "".join("abcdefghik"[int(digit)] for digit in str(n))
        h.sites.articles[f"{A}/wiki/{name}"] = Article(name, f"All about {name * (1 + varied)}", ())


async def crawl(h, mode="finish"):
    """Return the pages that it asked for."""
    first = len(h.network.log)
    if mode != "finish":
        await (await Planner.load(h.db, h.settings)).replan(h.db, h.clock.wall())
    h.start(mode)
    await h.daemon.running
    await h.daemon.kill()
    return [url for _, url, _ in h.network.log[first:] if "/wiki/" in url or url.endswith("/")]


async def states(h, prefix):
    return Counter(row.state for url, row in (await h.rows()).items() if url.startswith(prefix))


def for_each(name, values):
    def decorate(script):
        test = scenario(script)

        @pytest.mark.parametrize("value", values)
        def each(value):
            test(**{name: value})

        return each

    return decorate


@for_each("spell", ["refused", "silent", "500", "503", "sign-in"])
async def test_a_host_that_fails_from_the_start_is_down_until_it_works(h, spell):
    h.sites.spells[A] = spell
    h.start()
    await h.wait(10)
    assert [await h.health(A), await h.health(B)] == ["down", "ok"]
    await h.wait(230)
    del h.sites.spells[A]
    await h.wait(35)
    assert await h.health(A) == "ok"
    assert await states(h, f"{A}/wiki/") == {State.FETCHED: 4}


@for_each("spell", [spell for spell in SPELLS if spell not in LIES_THAT_VARY])
async def test_a_first_crawl_outlasts_any_lie_and_goes_on_soon_after_it(h, spell):
    grow(h, 40)
    configure(h, crawl={"delay": 0.25})
    h.start()
    await h.wait(4)
    h.sites.spells[A] = spell
    await h.wait(30)
    assert await h.health(A) == "down"
    assert set(await states(h, f"{A}/wiki/")) - {State.FAILED} == {State.FETCHED, State.QUEUED}
    del h.sites.spells[A]
    await h.wait(25)
    assert await states(h, f"{A}/wiki/") == {State.FETCHED: 44}
    rows = await h.rows()
    ids = [row.id for url, row in rows.items() if "/wiki/" in url]
    assert "Maintenance" not in (await titles_of(h.db, ids)).values()


@pytest.fixture
def large_batches(monkeypatch):
    monkeypatch.setattr(Engine, "_batch_size", lambda self: 60)


@pytest.mark.usefixtures("large_batches")
@for_each("spell", [spell for spell in SPELLS if spell not in LIES_THAT_VARY])
async def test_a_lie_that_begins_in_the_middle_of_a_batch_is_not_stored(h, spell):
    grow(h, 300, varied=True)
    configure(h, crawl={"per_host": 8})
    h.start()
    while len(h.network.log) < 110:
        await asyncio.sleep(0.005)
    h.sites.spells[A] = spell
    await h.wait(15)
    assert await h.health(A) == "down"
    del h.sites.spells[A]
    await h.wait(25)
    assert await states(h, f"{A}/wiki/") == {State.FETCHED: 304}
    ids = [row.id for url, row in (await h.rows()).items() if "/wiki/" in url]
    assert "Maintenance" not in (await titles_of(h.db, ids)).values()


@for_each("spell", list(SPELLS))
async def test_a_nightly_crawl_ends_in_an_outage_and_has_lost_nothing(h, spell):
    await crawl(h)
    before = await states(h, A + "/wiki/")
    h.sites.spells[A] = spell
    for _ in range(2):
        await crawl(h, "all")
        assert await h.health(A) == "down"
    assert await states(h, A + "/wiki/") == before
    del h.sites.spells[A]
    assert {url for url in h.sites.articles if url.startswith(A)} <= set(await crawl(h, "all"))
    assert await h.health(A) == "ok"


@scenario
async def test_an_outage_is_believed_in_the_end(h):
    await crawl(h)
    h.sites.ever_gone |= {f"{A}/", *h.sites.articles}
    h.sites.spells[A] = "404"
    h.start()
    for _ in range(10):
        h.clock.shift += DAY + 1
        await h.wait(15)
    assert await states(h, f"{A}/wiki/") == {State.DEAD: 4}


@scenario
async def test_a_site_that_moves_is_never_down_and_its_old_urls_die(h):
    grow(h, 30)
    await crawl(h)
    h.sites.migrate(A)
    h.clock.shift += 2 * DAY
    h.start()
    for _ in range(70):
        await h.wait(1)
        assert await h.health(A) == "ok"
    assert await states(h, f"{A}/wiki/") == {State.DEAD: 34}
    assert await states(h, A + h.sites.folders[A]) == {State.FETCHED: 34}


@scenario
async def test_a_new_design_is_stored_for_less_than_one_more_request_a_page(h):
    grow(h, 60)
    await crawl(h)
    for url, article in h.sites.articles.items():
        h.sites.articles[url] = Article(f"{article.title} | New", article.text, article.links)
    asked = await crawl(h, "all")
    assert len(set(asked)) == 70 >= len(asked) - 30
    ids = [row.id for url, row in (await h.rows()).items() if "/wiki/" in url]
    assert all(title.endswith("New") for title in (await titles_of(h.db, ids)).values())


@scenario
async def test_a_page_that_many_urls_really_have_needs_ever_fewer_canaries(h):
    grow(h, 240)
    for url in h.sites.articles:
        if "/wiki/x" in url:
            h.sites.articles[url] = Article("Uses", "Nothing uses this class", ())
    configure(h, crawl={"concurrency": 1})
    asked = await crawl(h)
    assert len(set(asked)) == 250 >= len(asked) - 6


@scenario
async def test_the_plan_follows_a_runs_first_ranks_without_a_rest(h):
    grow(h, 200)
    await crawl(h)
    job = PlanJob(h.db, h.settings)
    await job.step()
    before = (await h.rows())[f"{A}/"].due_at
    await Publisher(h.db, h.settings, serving=True).catch_up(wholly=True)
    await job.step()
    assert (await h.rows())[f"{A}/"].due_at != before


@scenario
async def test_revisits_follow_the_plan_once_each_and_find_new_links(h):
    grow(h, 20)
    await crawl(h)
    await Publisher(h.db, h.settings, serving=False).catch_up(wholly=True)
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
async def test_a_page_that_is_new_at_every_look_is_believed_at_the_third(h):
    class Fickle(dict):
        def get(self, url):
            if url == tip:
                h.sites.articles[tip] = h.sites.article([A + "/", B + "/"])
            return super().get(url)

    await crawl(h)
    tip, h.sites.articles = next(iter(h.sites.articles)), Fickle(h.sites.articles)
    assert (await crawl(h, "all")).count(tip) == 3


@scenario
async def test_an_outage_keeps_a_page_whose_first_answer_was_a_failure(h):
    url, reply = next(iter(h.sites.articles)), h.sites.reply
    failures = [Reply(500)]
    h.sites.reply = lambda u, now: failures.pop() if u == url and failures else reply(u, now)
    h.start()
    await h.wait(3)
    h.sites.spells[A] = "500"
    await steering.recheck(h.db, h.settings, [f"{A}/*"])
    await h.wait(5)
    assert (await h.health(A), (await h.rows())[url].state) == ("down", State.FETCHED)


@scenario
async def test_revisits_get_their_share_of_a_busy_host(h):
    grow(h, 60)
    configure(h, crawl={"seeds": [A], "max_pages": 30, "per_host": 1})
    known = set(await crawl(h))
    assert 9 <= len(known.intersection((await crawl(h, "all"))[:20])) <= 11


@scenario
async def test_a_host_whose_only_page_fails_is_down(h):
    h.sites.robots[A] = "/wiki/"
    h.start()
    await h.wait(2)
    h.sites.spells[A] = "refused"
    await steering.recheck(h.db, h.settings, [f"{A}/"])
    await h.wait(10)
    assert await h.health(A) == "down"


@scenario
async def test_a_host_that_comes_back_closed_to_robots_is_not_down(h):
    h.sites.spells[A], h.sites.robots[A] = "refused", "/"
    h.start()
    await h.wait(5)
    del h.sites.spells[A]
    await h.wait(10)
    assert await h.health(A) == "ok"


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
