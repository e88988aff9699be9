"""Sources of hints are found, read and judged by the real engine, in simulated time."""

import time

import pytest

from benchmarks.freshness.nights import DAY, Served, simulate
from frontrank.queries.queue import plan
from frontrank.queries.status import hosts
from frontrank.storage.engines import EngineReport, save_report
from tests.support.small_wiki import XML, SmallWiki, pages_in, settings

FEED = '<link rel="alternate" type="application/atom+xml" href="{}">'


def wiki_with(kind):
    wiki = SmallWiki(40, head=FEED.format("/feed") if kind == "feed" else "")
    if kind == "page":
        wiki.more_links.append("/recent")
    path = {"sitemap": "/sitemap.xml", "feed": "/feed", "page": "/recent"}[kind]
    wiki.files[path] = {"sitemap": wiki.sitemap, "feed": wiki.feed, "page": wiki.recent}[kind]
    return wiki


async def night(runs, wiki, *edits, budget=6, days=1, **tables):
    """Let a day pass, with these edits in it. Return the pages that the next run requests."""
    runs.clock.shift += days * DAY / 2
    wiki.edit(*edits)
    runs.clock.shift += days * DAY / 2
    await runs.run(wiki, settings(wiki, max_pages=budget, **tables), "all")
    return pages_in(runs.requested)


async def sources(runs):
    return (await hosts(runs.db))[0].hint_sources


@pytest.mark.parametrize("kind", ["sitemap", "feed", "page"])
def test_a_true_source_is_found_and_gets_the_budget_first(kind):
    async def story(runs):
        await runs.run(wiki := wiki_with(kind), settings(wiki), "finish")
        await night(runs, wiki, 20, 21)
        for edits in (33, 14, 27), (39, 15, 22), (14, 36, 28):
            assert set(edits) <= set(await night(runs, wiki, *edits))
        [source] = await sources(runs)
        assert (source.kind, source.trusted) == (kind, True)
        assert source.precision > 0.7 and source.recall > 0.6

    simulate(story)


def test_a_sitemap_that_dates_everything_today_loses_its_trust_and_the_budget_goes_round():
    async def story(runs):
        wiki = SmallWiki(40)
        wiki.files["/sitemap.xml"] = lambda _: wiki.sitemap(at=time.time() - 600)
        await runs.run(wiki, settings(wiki), "finish")
        visited = [page for _ in range(7) for page in await night(runs, wiki, budget=8)]
        assert set(visited) == set(range(40))
        assert [source.trusted for source in await sources(runs)] == [False]

    simulate(story)


def test_visits_are_stretched_by_a_source_and_come_back_when_it_vanishes():
    async def story(runs):
        async def due_at():
            rows = (await plan(runs.db, settings(wiki), limit=None, revisit="all")).rows
            row = next(row for row in rows if row.url.endswith("/p/0"))
            return row.due_at

        await runs.run(wiki := wiki_with("feed"), settings(wiki), "finish")
        for first in range(10, 40, 6):
            await night(runs, wiki, *range(first, first + 6))
        stretched = await due_at()
        del wiki.files["/feed"]
        await night(runs, wiki, budget=1)
        assert 0 not in pages_in(runs.requested) and await due_at() < stretched - DAY

    simulate(story)


def test_the_daemon_polls_conditionally_and_fetches_an_edit_and_an_unlinked_page():
    async def story(runs):
        def feed(request):
            tag, started = f'"{wiki.latest(1)}"', polls[0] if polls else time.time()
            polls.append(time.time())
            if time.time() - started > 5 and "/p/99" not in wiki.edited_at:
                wiki.edit(99, 31)
            if request.headers.get("If-None-Match") == tag:
                unchanged.append(tag)
                return Served(status=304)
            return wiki.feed(suffix="?rev=7&do=diff")._replace(headers=XML | {"ETag": tag})

        wiki, polls, unchanged = wiki_with("feed"), [], []
        wiki.files["/feed"], wiki.unlinked = feed, {"/p/99"}
        await runs.run(wiki, settings(wiki), "finish")
        await runs.run(wiki, settings(wiki, recrawl={"min_interval": 2}), "serve", seconds=16)
        assert sorted(pages_in(runs.requested)) == [31, 99]
        assert 4 <= len(polls) <= 9 and len(unchanged) == len(polls) - 2

    simulate(story)


@pytest.mark.parametrize("kind", ["feed", "page"])
def test_an_announced_page_is_no_orphan_for_as_long_as_it_works(kind):
    async def story(runs):
        async def orphans():
            return await runs.db.fetch("SELECT path FROM url_rows WHERE orphaned_at IS NOT NULL")

        await runs.run(wiki := wiki_with(kind), settings(wiki), "finish")
        wiki.unlinked = {"/p/99"}
        await night(runs, wiki, 20, 21)
        assert 99 in await night(runs, wiki, 99)
        await night(runs, wiki, *range(22, 36), budget=50)
        assert await orphans() == []
        del wiki.edited_at["/p/99"]
        for _ in range(2):
            await night(runs, wiki, budget=50)
        assert await orphans() == [("/p/99",)]

    simulate(story)


def test_next_names_the_source_of_a_hint():
    async def story(runs):
        await runs.run(wiki := wiki_with("feed"), settings(wiki), "finish")
        wiki.unlinked = {"/p/98", "/p/99"}
        await night(runs, wiki, 30, 31, 32, 98, 99, budget=1)
        rows = (await plan(runs.db, settings(wiki), limit=4, revisit="all")).rows
        assert {row.kind for row in rows} == {"new", "revisit"}
        assert all(row.hint == f"{wiki.origin}/feed" and row.hint in row.why for row in rows)

    simulate(story)


@pytest.mark.parametrize(
    ("feed", "tables", "robots"),
    [
        ("/feed?key=9f8b6c1d2e3f4a5b6c7d8e9f0a1b2c3d4e5f6a7b", {}, ""),
        ("http://elsewhere.test/feed", {}, ""),
        ("/feed", {"recrawl": {"ignore_sources": ["/feed"]}}, ""),
        ("/feed", {"rules": [{"action": "skip", "match": "/feed"}]}, ""),
        ("/feed", {}, "User-agent: *\nDisallow: /feed"),
    ],
)
def test_a_source_that_is_off_limits_is_never_requested(feed, tables, robots):
    async def story(runs):
        wiki = SmallWiki(5, head=FEED.format(feed))
        wiki.files["/robots.txt"] = Served(robots, headers={"Content-Type": "text/plain"})
        await runs.run(wiki, settings(wiki, **tables), "finish")
        await night(runs, wiki, **tables)
        assert [url for url in runs.requested if "/feed" in url] == []

    simulate(story)


@pytest.mark.parametrize("kind", ["sitemap", "feed", "page"])
def test_a_source_can_be_named_by_hand_and_taken_back(kind):
    async def story(runs):
        wiki = SmallWiki(40)
        wiki.files["/hidden"] = {"sitemap": wiki.sitemap, "feed": wiki.feed, "page": wiki.recent}[
            kind
        ]
        named = {"recrawl": {"sources": [f"{wiki.origin}/hidden"]}}
        await runs.run(wiki, settings(wiki, **named), "finish")
        assert {33, 27} <= set(await night(runs, wiki, 33, 27, budget=3, **named))
        assert [source.kind for source in await sources(runs)] == [kind]
        await night(runs, wiki)
        assert await sources(runs) == []

    simulate(story)


def test_a_run_reads_few_of_many_feeds_and_each_once():
    async def story(runs):
        def serve(request):
            wiki.head = FEED.format(f"/feed?part={sum(request.url.encode()) % 6}")
            return wiki.feed() if "/feed" in request.url else wiki(request)

        wiki = SmallWiki(60)
        await runs.run(serve, settings(wiki), "finish")
        runs.clock.shift += 3600
        await runs.run(serve, settings(wiki), "all")  # It visits everything, so it needs no hints.
        assert not any("/feed" in url for url in runs.requested)
        await runs.run(serve, settings(wiki, max_pages=50), "all")
        feeds = [url for url in runs.requested if "/feed" in url]
        assert len(feeds) == len(set(feeds)) == 4

    simulate(story)


def test_a_feed_that_has_gone_is_given_up():
    async def story(runs):
        await runs.run(wiki := wiki_with("feed"), settings(wiki), "finish")
        wiki.head, wiki.files = "", {}
        for _ in range(7):
            await night(runs, wiki, budget=1)
        assert f"{wiki.origin}/feed" not in runs.requested

    simulate(story)


def test_sitemaps_that_are_named_no_more_are_dropped_with_their_entries():
    async def story(runs):
        def index(name):
            child = f"<sitemap><loc>{wiki.origin}{name}</loc></sitemap>"
            return Served(f"<sitemapindex>{child}</sitemapindex>", headers=XML)

        wiki = SmallWiki(30)
        wiki.files = {"/sitemap.xml": index("/old.xml"), "/old.xml": wiki.sitemap()}
        await runs.run(wiki, settings(wiki), "finish")
        del wiki.edited_at["/p/29"]
        wiki.files |= {"/sitemap.xml": index("/new.xml"), "/new.xml": wiki.sitemap}
        assert 17 in await night(runs, wiki, 17, budget=2)
        assert f"{wiki.origin}/old.xml" not in runs.requested
        assert await runs.db.value("SELECT count(*) FROM url_rows WHERE entry & 2") == 29

    simulate(story)


def test_a_page_that_leaves_the_sitemap_is_looked_at():
    async def story(runs):
        await runs.run(wiki := wiki_with("sitemap"), settings(wiki), "finish")
        del wiki.edited_at["/p/29"]
        assert 29 in await night(runs, wiki, budget=1)

    simulate(story)


def test_an_edit_that_is_published_long_after_its_date_is_still_found():
    async def story(runs):
        await runs.run(wiki := wiki_with("sitemap"), settings(wiki), "finish")
        await night(runs, wiki, budget=1)
        wiki.edited_at["/p/29"] += DAY  # Still weeks before our visit.
        assert await night(runs, wiki, budget=1) == [29]

    simulate(story)


def test_a_night_with_the_clock_a_year_ahead_does_not_spoil_the_plan():
    async def story(runs):
        await runs.run(wiki := wiki_with("sitemap"), settings(wiki), "finish")
        await night(runs, wiki, days=365, budget=100)
        await save_report(runs.db, EngineReport("a", "crawl", "here", 1, time.time(), time.time()))
        runs.clock.shift = DAY
        await night(runs, wiki, budget=100)
        assert 29 in await night(runs, wiki, 29, budget=2)
        assert await runs.db.value("SELECT max(plan_watched) FROM url_rows") < 5 * DAY
        assert await runs.db.value("SELECT max(due_at) FROM url_rows") <= time.time() + 30 * DAY
        assert (await hosts(runs.db))[0].changes_found == 1

    simulate(story)
