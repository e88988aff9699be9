"""The ranker's copy of the graph, and what it works out from it."""

import numpy as np
import pytest

from frontrank.config.settings import Settings
from frontrank.ranker.daemon import priorities
from frontrank.ranker.daemon import replica as replica
from frontrank.storage.content.documents import OutLinks, save_links
from frontrank.storage.hosts import host_ids
from frontrank.storage.ledger import editing
from frontrank.storage.meta import Meta, set_meta
from frontrank.storage.opening import open_store
from frontrank.storage.ranks import graph_changes
from frontrank.storage.records import Entry, State


@pytest.fixture
async def db(store_location):
    async with open_store(store_location, create=True) as db:
        yield db


async def grow(db, links):
    """Fetch pages with these links. URL n is /n, and is added when it is first named."""
    async with editing(db) as ledger:
        [host] = (await host_ids(db, ["http://a.test"])).values()
        known = (await graph_changes.current_cursor(db)).size
        for id in range(known, max(max(page, *to) for page, to in links.items()) + 1):
            ledger.add(f"http://a.test/{id}", host, None, 1.0)
        for row in await ledger.load(links):
            row.state, row.visited_at = State.FETCHED, 2.0
            ledger.announce(row)
        await save_links(db, {page: OutLinks(to, [""] * len(to)) for page, to in links.items()})


async def test_pages_that_change_during_a_long_reading_are_not_missed(db, monkeypatch):
    await grow(db, {0: [1, 2], 1: [2]})
    found_between, meanwhile = graph_changes.found_between, [{1: [3], 2: [0, 4]}]

    async def while_the_crawl_goes_on(*arguments):
        async for rows in found_between(*arguments):
            yield rows
        if meanwhile:
            await grow(db, meanwhile.pop())

    monkeypatch.setattr(graph_changes, "found_between", while_the_crawl_goes_on)
    monkeypatch.setattr(replica, "_FAR_BEHIND", 0)
    graph = (await replica.load_crawl(db, Settings().rank))[0].graph
    links = list(zip(graph.sources().tolist(), graph.indices.tolist(), strict=True))
    assert links == [(0, 1), (0, 2), (1, 3), (2, 0), (2, 4)]


async def test_a_host_is_one_host_under_both_schemes(db):
    origins = ["http://a.test", "http://b.test", "https://a.test"]
    async with editing(db) as ledger:
        hosts = await host_ids(db, origins)
        for origin in origins:
            ledger.add(f"{origin}/", hosts[origin], None, 1.0)
    web, _ = await replica.load_crawl(db, Settings().rank)
    assert sorted(web.host_names) == ["a.test", "b.test"]
    assert [web.host_names[host] for host in web.graph.hosts] == ["a.test", "b.test", "a.test"]


async def test_priorities_are_the_same_after_the_solvers_have_made_room(db, monkeypatch):
    monkeypatch.setattr(priorities, "_MANY_URLS", 0)
    kept, freed = (priorities.Priorities(Settings()) for _ in range(2))
    for links in ({0: [1, 2], 1: [2, 3]}, {2: [0, 4], 1: [5]}):
        await grow(db, links)
        freed.free_memory()
        for each in (kept, freed):
            await each.replica.follow(db)
            await each.publish(db, None)
    assert freed.latest == pytest.approx(kept.latest, abs=1e-3)
    assert freed.latest.sum() == pytest.approx(1)


async def test_a_boost_reaches_its_own_urls_alone_whenever_they_are_found(db):
    rules = [{"action": "boost", "match": "re:/3$", "factor": 8}]
    plain = priorities.Priorities(Settings())
    boosted = priorities.Priorities(Settings.model_validate({"rules": rules}))
    for links in ({0: [1]}, {1: [2, 3]}, {2: [4]}):
        await grow(db, links)
        for each in (plain, boosted):
            await each.replica.follow(db)
            await each.publish(db, None)
    assert boosted.latest == pytest.approx(plain.latest * np.array([1, 1, 1, 8, 1]))
    async with db.transaction():
        await set_meta(db, Meta.BOOSTS, {"re:/4$": 2})
    assert [await boosted.follow_boosts(db) for _ in range(2)] == [True, False]
    await boosted.publish(db, None)
    assert boosted.latest == pytest.approx(plain.latest * np.array([1, 1, 1, 8, 2]), rel=1e-2)


async def test_opic_hands_cash_on_in_the_order_of_the_visits(db):
    opic = priorities.Priorities(Settings.model_validate({"crawl": {"order": "opic"}}))
    await grow(db, {0: [1, 2]})
    async with editing(db) as ledger:
        [seed] = await ledger.load([0])
        seed.entry = Entry.SEED
        ledger.announce(seed)
    await grow(db, {1: [2, 3]})
    await opic.replica.follow(db)
    await opic.publish(db, None)
    assert opic.latest.tolist() == [0, 0, 0.75, 0.25]


def test_a_host_a_thousand_times_smaller_has_a_tenth_of_the_weight_once_it_is_explored():
    weights = priorities.host_weights(np.array([500, 1, 0]), np.array([1500, 1, 1]))
    assert weights == pytest.approx([1, 0.1, 1])
