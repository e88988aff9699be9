"""What the ranker publishes as a crawl changes, and what readers see in between."""

import asyncio
import random
import time

import numpy as np
import pytest

from frontrank.queries.links import changed_since, sources_of
from frontrank.queries.ranks import describe
from frontrank.ranker.daemon import loop
from frontrank.ranker.daemon.loop import Publisher
from frontrank.ranker.daemon.replica import load_crawl
from frontrank.storage.opening import open_store
from frontrank.storage.ranks.generations import latest
from tests.support.rot import Story, dead, moved, works

PAGES = [f"/{n}" for n in range(300)]


class Served:
    """A site with one hub and many minor pages, whose ranker runs when it is told to."""

    def __init__(self, story, db, monkeypatch):
        self.story, self.db, self._later = story, db, 0.0
        clock = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: clock() + self._later)
        self.publisher = Publisher(db, story.settings())

    async def after(self, *visits, seconds=40):
        await asyncio.to_thread(self.story.tell, *visits, publish=False)
        self._later += seconds
        await self.publisher.catch_up()
        return await latest(self.db, "ranks")


@pytest.fixture
async def served(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "SMALL_CRAWL", 0)
    story = Story(tmp_path / "crawl.db")
    async with open_store(story.db, create=True) as db:
        served = Served(story, db, monkeypatch)
        await served.after(works("/", *PAGES), *(works(p, "/", *PAGES[:8]) for p in PAGES))
        yield served


async def test_an_edit_that_changes_no_link_publishes_nothing(served, monkeypatch):
    monkeypatch.setattr(loop, "SMALL_CRAWL", 1000)
    queue = await latest(served.db, "queue")
    ranks = await served.after(works("/99", *PAGES[:8], "/", title="Anew"), seconds=9000)
    assert (describe(ranks).number, (await latest(served.db, "queue")).id) == (1, queue.id)
    assert describe(ranks).drift_bound <= 1e-8
    assert not len(await changed_since(ranks))


async def test_a_minor_change_is_bounded_and_waits_for_an_hour(served):
    minor = works("/99", "/", *PAGES[:8], "/gone"), dead("/gone")
    ranks = await served.after(*minor)
    info, earlier = describe(ranks), await ranks.read("rank:default")
    assert info.number == 1
    assert describe(await served.after(seconds=3000)).number == 1
    fresh = await served.after(seconds=600)
    assert describe(fresh).number == 2
    distance = np.abs(await fresh.read("rank:default") - np.append(earlier, 0)).sum()
    assert 1e-5 < distance <= info.drift_bound < 0.01


async def test_a_major_change_is_published_at_the_next_turn(served):
    early = describe(await served.after(works("/", *PAGES[:100]), seconds=2))
    assert (early.number, early.drift_bound > 0.01) == (1, True)
    assert describe(await served.after(seconds=30)).number == 2


async def test_a_small_crawl_follows_every_change(served, monkeypatch):
    monkeypatch.setattr(loop, "SMALL_CRAWL", 1000)
    assert describe(await served.after(works("/99", "/", *PAGES[:9]))).number == 2


async def test_more_changes_than_can_be_listed_are_published(served, monkeypatch):
    monkeypatch.setattr(loop, "_MAX_LISTED", 1)
    await served.after(works("/", *PAGES[:100]))
    edits = [works(page, "/", *PAGES[:9]) for page in PAGES[200:202]]
    early = await served.after(*edits, seconds=2)
    assert (describe(early).drift_bound, len(await changed_since(early))) == (None, 2)
    assert describe(await served.after(seconds=30)).number == 3


async def test_a_run_ends_with_exact_ranks(served):
    await served.after(works("/99", "/", *PAGES[:9]))
    await served.publisher.catch_up(wholly=True)
    info = describe(await latest(served.db, "ranks"))
    assert (info.number, info.drift_bound <= 1e-8) == (2, True)


async def test_backlinks_are_as_of_now_whatever_has_happened_since_the_ranks(served):
    rng, paths = random.Random(1), PAGES[:8] + PAGES[290:] + ["/new", "/newer"]
    for _ in range(22):
        page, other = rng.sample(paths, 2)
        visit = rng.choice(
            [works(page, *rng.sample(paths, 3))] * 2 + [dead(page), moved(page, other)]
        )
        ranks = await served.after(visit, seconds=1)
        graph = (await load_crawl(served.db, served.story.settings().rank))[0].graph
        starts, sources = graph.backlinks()
        found = await sources_of(ranks, range(graph.size))
        assert [ids.tolist() for ids in found] == [
            s.tolist() for s in np.split(sources, starts[1:-1])
        ]
    assert describe(ranks).number == 1
