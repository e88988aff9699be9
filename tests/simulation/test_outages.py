"""Particular outages, and the changes of a site that must not be taken for one."""

import asyncio
from collections import Counter

import pytest

from frontrank.crawler.engine.engine import Engine
from frontrank.service import steering
from frontrank.storage.content.documents import documents_by_id, titles_of
from frontrank.storage.hosts import host_at
from frontrank.storage.records import State
from tests.simulation.history import DAY
from tests.simulation.promises import picture
from tests.simulation.replies import OUTAGE_WORD, OUTAGES, Reply, letters
from tests.simulation.scenarios import A, B, configure, crawl, for_each, grow, scenario, states
from tests.simulation.sites import Article


@for_each("outage", ["refused", "silent", "500", "503", "sign-in"])
async def test_a_host_that_fails_from_the_start_is_down_until_it_works(h, outage):
    h.sites.outages[A] = outage
    h.start()
    await h.wait(10)
    assert [await h.health(A), await h.health(B)] == ["down", "ok"]
    await h.wait(230)
    del h.sites.outages[A]
    await h.wait(35)
    assert await h.health(A) == "ok"
    assert await states(h, f"{A}/wiki/") == {State.FETCHED: 4}


@for_each("outage", list(OUTAGES))
async def test_a_first_crawl_outlasts_any_outage_and_goes_on_soon_after_it(h, outage):
    grow(h, 40)
    configure(h, crawl={"delay": 0.25})
    h.start()
    await h.wait(4)
    h.sites.outages[A] = outage
    await h.wait(30)
    assert await h.health(A) == "down"
    assert set(await states(h, f"{A}/wiki/")) - {State.FAILED} == {State.FETCHED, State.QUEUED}
    del h.sites.outages[A]
    await h.wait(25)
    assert await states(h, f"{A}/wiki/") == {State.FETCHED: 44}
    rows = await h.rows()
    ids = [row.id for url, row in rows.items() if "/wiki/" in url]
    assert "Maintenance" not in (await titles_of(h.db, ids)).values()


@pytest.fixture
def large_batches(monkeypatch):
    monkeypatch.setattr(Engine, "_batch_size", lambda self: 60)


@pytest.mark.usefixtures("large_batches")
@for_each("outage", list(OUTAGES))
async def test_an_outage_that_begins_in_the_middle_of_a_batch_is_not_stored(h, outage):
    grow(h, 300, varied=True)
    configure(h, crawl={"per_host": 8})
    h.start()
    while len(h.network.log) < 110:
        await asyncio.sleep(0.005)
    h.sites.outages[A] = outage
    await h.wait(15)
    assert await h.health(A) == "down"
    del h.sites.outages[A]
    await h.wait(25)
    assert await states(h, f"{A}/wiki/") == {State.FETCHED: 304}
    ids = [row.id for url, row in (await h.rows()).items() if "/wiki/" in url]
    assert "Maintenance" not in (await titles_of(h.db, ids)).values()


@for_each("outage", list(OUTAGES))
async def test_a_nightly_crawl_ends_in_an_outage_and_has_lost_nothing(h, outage):
    await crawl(h)
    before = await states(h, A + "/wiki/")
    h.sites.outages[A] = outage
    for _ in range(2):
        await crawl(h, "all")
        assert await h.health(A) == "down"
    assert await states(h, A + "/wiki/") == before
    del h.sites.outages[A]
    assert {url for url in h.sites.articles if url.startswith(A)} <= set(await crawl(h, "all"))
    assert await h.health(A) == "ok"


@scenario
async def test_an_outage_is_accepted_in_the_end(h):
    await crawl(h)
    h.sites.ever_gone |= {f"{A}/", *h.sites.articles}
    h.sites.outages[A] = "404"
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
    for n, url in enumerate(url for url in h.sites.articles if "/wiki/x" in url):
        if n % 8:
            h.sites.articles[url] = Article("Uses", "Nothing uses this class", ())
    configure(h, crawl={"concurrency": 1})
    asked = await crawl(h)
    assert len(set(asked)) == 250 >= len(asked) - 3


@scenario
async def test_a_page_that_is_new_at_every_request_is_accepted_at_the_third(h):
    class Fickle(dict):
        def get(self, url):
            if url == tip:
                h.sites.articles[tip] = h.sites.article([A + "/", B + "/"])
            return super().get(url)

    await crawl(h)
    tip, h.sites.articles = next(iter(h.sites.articles)), Fickle(h.sites.articles)
    assert (await crawl(h, "all")).count(tip) == 3


@scenario
async def test_an_outage_keeps_a_page_whose_first_response_was_a_failure(h):
    url, reply = next(iter(h.sites.articles)), h.sites.reply
    failures = [Reply(500)]
    h.sites.reply = lambda u, now: failures.pop() if u == url and failures else reply(u, now)
    h.start()
    await h.wait(3)
    h.sites.outages[A] = "500"
    await steering.recheck(h.db, h.settings, [f"{A}/*"])
    await h.wait(5)
    assert (await h.health(A), (await h.rows())[url].state) == ("down", State.FETCHED)


@scenario
async def test_a_host_whose_only_page_fails_is_down(h):
    h.sites.robots[A] = "/wiki/"
    h.start()
    await h.wait(2)
    h.sites.outages[A] = "refused"
    await steering.recheck(h.db, h.settings, [f"{A}/"])
    await h.wait(10)
    assert await h.health(A) == "down"


@scenario
async def test_a_host_that_comes_back_closed_to_robots_is_not_down(h):
    h.sites.outages[A], h.sites.robots[A] = "refused", "/"
    h.start()
    await h.wait(5)
    del h.sites.outages[A]
    await h.wait(10)
    assert await h.health(A) == "ok"


@for_each("outage", list(OUTAGES))
async def test_a_hosts_only_page_outlasts_an_outage(h, outage):
    h.sites.robots[A] = "/wiki/"
    await crawl(h)
    h.sites.outages[A] = outage
    for _ in range(2):
        h.clock.shift += DAY
        await crawl(h, "all")
    assert (await picture(h.db))[f"{A}/"][2][0] == "Home of a"


@scenario
async def test_a_hosts_only_page_is_replaced_once_that_has_lasted(h):
    h.sites.robots[A] = "/wiki/"
    await crawl(h)
    reply, moved = h.sites.reply, Reply(200, "<title>Closed</title><p>This team has left.</p>")
    h.sites.reply = lambda url, now: moved if url == f"{A}/" else reply(url, now)
    h.sites.ever_gone.add(f"{A}/")
    for _ in range(3):
        h.clock.shift += DAY
        await crawl(h, "all")
    assert (await picture(h.db))[f"{A}/"][2][0] == "Closed"
    assert await h.health(A) == "ok"


@for_each("outage", list(OUTAGES))
async def test_a_daemon_that_starts_during_an_outage_finds_the_site_soon_after_it(h, outage):
    h.sites.outages[A] = outage
    h.start()
    await h.wait(20)
    del h.sites.outages[A]
    if outage in ("404", "403"):  # A dead seed is retried after min_interval.
        h.clock.shift += 900
    await h.wait(40)
    assert await states(h, f"{A}/wiki/") == {State.FETCHED: 4}


@for_each("outage", ["503", "404", "redirect to 200"])
async def test_probes_are_few_and_go_on_when_the_budget_is_spent(h, outage):
    grow(h, 20)
    await crawl(h)
    configure(h, serve={"requests_per_day": 4})
    h.sites.outages[A] = outage
    await steering.recheck(h.db, h.settings, [f"{A}/*", f"{B}/*"])
    h.start()
    await h.wait(240)
    assert await h.health(A) == "down"
    assert h.network.outage_requests[A] <= 35
    del h.sites.outages[A]
    await h.wait(130)
    assert await h.health(A) == "ok"


@for_each("outage", ["holding page", "404"])
async def test_weekly_runs_do_not_add_up_to_weeks_of_downtime(h, outage):
    await crawl(h)
    before, h.sites.outages[A] = await picture(h.db), outage
    for _ in range(8):
        h.clock.shift += 7 * DAY
        await crawl(h, "all")
    assert await picture(h.db) == before


@pytest.mark.parametrize("urls", [2, 3, 4, 6])
@pytest.mark.parametrize("outage", [name for name in OUTAGES if name.startswith("holding page")])
def test_a_holding_page_that_only_a_few_new_urls_meet_is_taken_back(outage, urls):
    @scenario
    async def run(h):
        def briefly_down(url, now):
            requested.extend([url] if "/wiki/" in url else [])
            is_down = 5 < len(requested) <= 5 + urls
            return OUTAGES[outage](url.removeprefix(A), now) if is_down else reply(url, now)

        grow(h, 12)
        configure(h, crawl={"seeds": [A], "per_host": 4})
        requested, reply, h.sites.reply = [], h.sites.reply, briefly_down
        await crawl(h)
        stored = await picture(h.db)
        for url in filter(lambda url: url.startswith(A), h.sites.articles):
            assert stored[url][2][0] == h.sites.articles[url].title

    run()


def notice_under_own_title(h, url):
    page = h.sites.page_at(url)
    text = f"We are {OUTAGE_WORD} the system, and will be back soon. Thank you for your patience."
    return Reply(200, f"<title>{page.title if page else 'Error'}</title><p>{text}</p>")


@for_each("outage", list(OUTAGES))
async def test_a_home_page_that_a_cache_still_serves_hides_no_outage(h, outage):
    grow(h, 8)
    await crawl(h)
    before, reply = await picture(h.db), h.sites.reply
    home = reply(f"{A}/", 0)
    h.sites.reply = lambda url, now: home if url == f"{A}/" else reply(url, now)
    h.sites.outages[A] = outage
    for _ in range(2):
        h.clock.shift += DAY + 1
        await crawl(h, "all")
    assert await picture(h.db) == before
    assert await h.health(A) == "down"
    del h.sites.outages[A]
    await crawl(h, "all")
    assert await h.health(A) == "ok"


@for_each("kept", [0, 1, 3, 30])
async def test_the_deletion_of_most_pages_is_stored_in_one_night(h, kept):
    grow(h, 60)
    await crawl(h)
    deleted = [url for url in h.sites.articles if url.startswith(A)][: 64 - kept]
    for url in deleted:
        del h.sites.articles[url]
    h.sites.ever_gone |= set(deleted)
    h.clock.shift += 2 * DAY
    h.start()
    await h.wait(70)
    assert await states(h, f"{A}/wiki/") == Counter(dead=len(deleted), fetched=kept)


@scenario
async def test_a_refresh_to_a_status_page_elsewhere_is_an_outage(h):
    await crawl(h)
    before, reply = await picture(h.db), h.sites.reply
    refresh = Reply(200, '<meta http-equiv="refresh" content="0;url=http://status.test/">')
    h.sites.reply = lambda url, now: refresh if url.startswith(A) else reply(url, now)
    await crawl(h, "all")
    assert await picture(h.db) == before
    assert await h.health(A) == "down"


@scenario
async def test_a_notice_under_each_pages_own_title_is_one_outage(h):
    for n in range(8):
        h.sites.articles[f"{A}/wiki/x{n}"] = Article(f"x{n}", f"All about {letters(n) * 3}", ())
    await crawl(h)
    reply, first = h.sites.reply, len(h.network.log)
    h.sites.reply = lambda u, now: notice_under_own_title(h, u) if A in u else reply(u, now)
    h.clock.shift += DAY + 1
    h.start()
    await steering.recheck(h.db, h.settings, [f"{A}/*"])
    await h.wait(60)
    assert await h.health(A) == "down"
    assert sum(url == f"{A}/robots.txt" for _, url, _ in h.network.log[first:]) <= 2
    assert "soft 404" not in (await host_at(h.db, A)).trouble


@scenario
async def test_a_deleted_section_that_the_home_page_still_lists_is_no_outage(h):
    grow(h, 60)
    await crawl(h)
    deleted, reply = [url for url in h.sites.articles if url.startswith(A)][:40], h.sites.reply
    h.sites.reply = lambda url, now: Reply(404) if url in deleted else reply(url, now)
    h.sites.ever_gone |= set(deleted)
    h.clock.shift += 2 * DAY
    h.start()
    for _ in range(70):
        await h.wait(1)
        assert await h.health(A) == "ok"
    assert await states(h, f"{A}/wiki/") == {State.DEAD: 40, State.FETCHED: 24}


@scenario
async def test_a_document_that_is_still_served_hides_no_outage(h):
    document, reply = next(iter(h.sites.articles)), h.sites.reply
    notes = Reply(200, "The minutes of the last meeting", media_type="text/plain")
    h.sites.reply = lambda url, now: notes if url == document else reply(url, now)
    configure(h, content={"documents": True})
    await crawl(h)
    before, h.sites.outages[A] = await picture(h.db), "holding page"
    await crawl(h, "all")
    assert await picture(h.db) == before


@scenario
async def test_an_edit_that_a_canary_finds_is_stored(h):
    await crawl(h)
    gone, *others = [url for url in h.sites.articles if url.startswith(A)]
    del h.sites.articles[gone]
    h.sites.ever_gone.add(gone)
    for url in others:
        h.sites.edit("edit", url)
    first = len(h.network.log)
    await steering.recheck(h.db, h.settings, [gone])
    await crawl(h)
    [canary] = {url for _, url, _ in h.network.log[first:]}.intersection(others)
    rows = await h.rows()
    documents = await documents_by_id(h.db, [rows[url].id for url in others])
    assert {id for id, page in documents.items() if page.changes} == {rows[canary].id}
