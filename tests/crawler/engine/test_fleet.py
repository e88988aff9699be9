"""Several engines on one PostgreSQL store, and moving a crawl between the stores."""

import signal
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.leases import HostLeases
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.frontier.queue import Frontier
from frontrank.storage.hosts import host_ids
from frontrank.storage.opening import open_store
from tests.support.crawling import Crawl, eventually
from tests.support.postgres import PostgresServer
from tests.support.site import Site, linked, page, redirect

DELAY = 0.1


@pytest.fixture
def sites():
    with ExitStack() as stack:
        sites = [stack.enter_context(Site()) for _ in range(4)]
        for n, site in enumerate(sites):
            for k in range(60):
                links = f"/{2 * k + 1}", f"/{2 * k + 2}", sites[(n + 1) % 4].url(f"/{k}")
                site.pages[f"/{k}"] = page(*(links if k < 32 else links[2:]), title=f"Page {n} {k}")
        yield sites


def outcome(crawl):
    rows = crawl.ask("top", "--all")
    return {row["url"]: row["state"] for row in rows}, {row["url"]: row["rank"] for row in rows}


def owners(crawl):
    leased = "SELECT lease_owner FROM hosts WHERE lease_until > extract(epoch FROM now())"
    return {owner for (owner,) in crawl.sql(leased)}


def test_a_fleet_outlives_a_kill_a_freeze_and_a_restart_of_the_database(sites):
    seeds, alone = [site.url("/0") for site in sites], Crawl("alone.db")
    alone.crawl(*seeds)
    for site in sites:
        site.requests.clear()
    with PostgresServer() as server, ExitStack() as stack:
        fleet = Crawl(server.new_database())
        fleet.crawl(*seeds, "--max-pages", 1, "--delay", DELAY)
        fleet.configure("[fleet]\nlease = 3\n[priority]\npublish_every = 1")
        fleet.do("pause")
        killed, frozen, steady = (
            stack.enter_context(fleet.running("serve", "--delay", DELAY)) for _ in range(3)
        )
        eventually(lambda: fleet.ask("status")["engines"] == 3 and len(owners(fleet)) > 1)
        fleet.do("resume")
        eventually(lambda: all(len(site.requests) > 10 for site in sites))
        killed.send(signal.SIGKILL)
        frozen.send_to_all(signal.SIGSTOP)
        try:
            eventually(
                lambda: [o.rpartition(":")[2] for o in owners(fleet)] == [str(steady.process.pid)]
            )
        finally:
            frozen.send_to_all(signal.SIGCONT)
        server.stop()
        eventually(lambda: "Paused" in steady.log)
        server.start()
        eventually(lambda: fleet.ask("status")["condition"] == "idle")
        assert (frozen.stop(), steady.stop()) == (0, 0)
        states, ranks = outcome(fleet)
        assert fleet.graph() == alone.graph()
    assert states == outcome(alone)[0]
    assert ranks == pytest.approx(outcome(alone)[1], abs=1e-8)
    for site in sites:
        # A busy test machine can make one request arrive late, but not a whole run of them.
        times = [request.at for request in site.requests]
        assert min(b - a for a, b in pairwise(times[::10])) > 8 * DELAY


async def test_a_lease_is_one_engines_until_it_runs_out(postgres):
    location = postgres.new_database()
    async with open_store(location, create=True) as one, open_store(location) as two:
        async with one.transaction():
            ids = await host_ids(one, ["http://a.test", "http://b.test"])
        hosts = Hosts(Frontier(), UrlFilter(Settings()))
        first, second = HostLeases(one, hosts, {}, "one"), HostLeases(two, hosts, {}, "two")
        assert await first.claim(ids.values(), 1, 60) == {"http://a.test": 0}
        assert await second.claim(ids.values(), 2, 60) == {"http://b.test": 1}
        assert await first.hold(ids) == {"http://a.test"}
        await first.extend(-1)
        assert await first.hold(ids) == set()
        assert await first.extend(60) == {}
        assert await second.claim(ids.values(), 2, 60) == {"http://a.test": 0}


def test_a_crawl_moves_to_postgres_and_back_whole(postgres):
    first, there, back = Crawl("first.db"), Crawl(postgres.new_database()), Crawl("back.db")
    pages = linked({"/": ["/a", "/gone", "/later"], "/a": ["/"], "/later": []})
    pages["/a"] = page("/", title="Canteen", text="soup on Fridays")
    with Site(pages) as site:
        first.crawl(site.url(), "--max-pages", 3, "--per-host", 1)
        first.do("export", "--to-db", there.db)
        there.do("export", "--to-db", back.db)
        for table in ("urls", "documents", "out_links", "texts", "history", "hosts"):
            query = f"SELECT * FROM {table} ORDER BY 1, 2"
            assert back.sql(query) == first.sql(query) != []
        assert there.ranks() == first.ranks()
        assert there.ask("search", "soup")[0]["url"] == site.url("/a")
        assert "left alone" in first.run("export", "--to-db", there.db).err
        there.crawl()
    assert there.states()["/later"] == "fetched"
    assert site.targets.count("/a") == 1


def test_every_question_has_the_same_answer_on_both_stores(postgres):
    here, there = Crawl("here.db"), Crawl(postgres.new_database())
    graph = {"/": ["/a", "/b", "/gone", "/old", "/skip"], "/a": ["/", "/b", "/gone"], "/b": ["/c"]}
    with Site(linked(graph) | {"/old": redirect("/a")}) as site:
        here.crawl(site.url(), "--exclude", "/skip", "--max-pages", 5, "--per-host", 1)
    here.do("export", "--to-db", there.db)
    there.do("backup", "copy.db")
    Path("new.toml").write_text('[crawl]\nexclude = ["/a"]')
    listing = [
        "top --all",
        "top --state dead --host 127.0.0.*",
        "next",
        f"explain {site.url('/a')}",
        f"backlinks {site.url('/a')}",
        "broken",
        "broken --by page",
        "health",
        "search about",
        "rank --penalty bhits",
        "compare default content",
        "analyze",
        "rules",
        "rules --preview new.toml",
    ]
    exports = [f"export {what}" for what in ("pages", "links", "ranks", "graph", "sitemap")]
    for command in [f"{line} --format json" for line in listing] + exports:
        first, *others = (each.run(*command.split()) for each in (here, there, Crawl("copy.db")))
        assert first.status == 0, first.err
        assert [other.out for other in others] == [first.out] * 2, command
