"""The queue's order, replayed on webs small enough to reason about."""

import asyncio

import numpy as np
import pytest

from benchmarks.crawl_order.replay import replaying
from benchmarks.crawl_order.scoring import BOUND, Variant, study
from benchmarks.crawl_order.webs import Web, stored_crawl
from frontrank.storage.records import Content, State, Visit
from tests.support.crawling import Crawl, path_of
from tests.support.site import Reply, Site, linked, redirect


def two_hosts(small, large):
    """Each host has a list of `small` or `large` items, and a series of six parts."""
    graph, seeds = {}, []
    for root, size in ("http://small.test/", small), ("http://large.test/", large):
        seeds += [f"{root}list", f"{root}part0"]
        graph[f"{root}list"] = [f"{root}item{n}" for n in range(size)]
        graph |= {f"{root}part{n}": [f"{root}part{n + 1}"] for n in range(5)}

    def visit(url, at):
        links = graph.get(url, [])
        content = Content(links=links, anchors=[""] * len(links))
        return Visit(url, State.FETCHED, at, 200, content=content)

    return Web("web", seeds, ["http://*.test"], visit)


async def fetch_order(web):
    async with replaying(web, "rank", {}) as replay:
        await replay.run_until(1000)
        return replay.fetched


async def test_of_two_like_pages_the_one_on_the_larger_host_comes_first():
    fetched = await fetch_order(two_hosts(4, 60))
    assert fetched.index("http://large.test/part5") < fetched.index("http://small.test/part5")


async def test_a_large_host_does_not_hold_back_a_small_one():
    fetched = await fetch_order(two_hosts(4, 60))
    assert all("large" in url for url in fetched[-55:])


async def test_rank_beats_breadth_first_and_nothing_beats_the_bound():
    found = await study(two_hosts(4, 30), [Variant(order, order, {}) for order in ("rank", "bfs")])
    rank, bfs, bound = (found[name].gathered[:20] for name in ("rank", "bfs", BOUND))
    assert rank.sum() > bfs.sum()
    assert np.all(np.maximum(rank, bfs) <= bound + 1e-12)


async def test_a_replay_ends_with_the_ranks_of_the_real_crawl(tmp_path):
    pages = linked({"/": ["/a", "/old", "/no", "/gone"], "/a": ["/b", "/copy"], "/b": ["/"]})
    pages |= {"/old": redirect("/b"), "/copy": pages["/b"]}
    pages["/robots.txt"] = Reply(
        "User-agent: *\nDisallow: /no", 200, {"Content-Type": "text/plain"}
    )
    crawl = Crawl(tmp_path / "real.db")
    with Site(pages) as site:
        crawl.crawl(site.url())
    [web] = await stored_crawl(tmp_path / "real.db", {})
    async with replaying(web, "rank", {}) as replay:
        await replay.run_until(100)
        ranks = {path_of(url): rank for url, rank in (await replay.ranks()).items()}
    assert sorted(map(path_of, replay.fetched)) == ["/", "/a", "/b", "/copy", "/gone", "/old"]
    assert ranks == pytest.approx(await asyncio.to_thread(crawl.ranks), abs=1e-6)
