"""One figure has one value: under every ranking, and in the command, the API and the screen."""

import asyncio
import random
import re
from urllib.parse import quote

import pytest

from frontrank.common.text import share, visits
from frontrank.queries.totals import totals
from frontrank.storage.opening import open_store
from tests.support.rot import IT, Story, at, dead, moved, works
from tests.support.web import web_server

CONFIG = """
[rankings.usage]
links = "usage"
penalty = "none"
[rankings.even]
penalty = "none"
alpha = 0.6
[rankings.hosts]
links = "cross-host"
penalty = "none"
[rankings.authors]
links = "content"
penalty = "none"
[rankings.mix]
blend = { even = 1, hosts = 2 }
[rankings.hubs]
method = "hits"
"""
WITHOUT_PENALTY = ["usage", "even", "hosts", "authors"]
RANKINGS = ["default", "content", "mix", "hubs", *WITHOUT_PENALTY]


def random_site(location, seed):
    """Two hosts with one menu, which has a dead link, and a few random links on each page."""
    rng, story = random.Random(seed), Story(location)
    story.configure(CONFIG)
    pages = [f"/p/{n}" for n in range(8)] + [f"{IT}{n}" for n in range(6)]
    menu, others = ["/", "/privacy", "/gone"], [*pages, "/old", "/lost", "/queued"]
    story.tell(
        works("/", *pages, *menu[1:], "/old", "/lost", "/queued"),
        *(works(page, *menu, *rng.sample(others, rng.randrange(4))) for page in pages),
        works("/privacy", "/", "/gone"),
        moved("/old", pages[0]),
        dead("/gone"),
        dead("/lost"),
    )
    return story


def drawn_rank(web, url, ranking):
    """Add up the parts of a URL's rank that its screen lists. Each has three figures."""
    html = web.ask(f"/url?url={quote(url)}&ranking={ranking}").text
    gains = list(map(float, re.findall(r'<span class="num">([\d.]+)%</span>', html)))
    losses = list(map(float, re.findall(r"Less ([\d.]+)%", html)))
    return pytest.approx((sum(gains) - sum(losses)) / 100, abs=0.006 * sum(gains + losses) / 100)


@pytest.mark.parametrize("seed", range(3))
def test_a_pages_flows_add_up_to_its_rank(tmp_path, seed):
    story = random_site(tmp_path / "crawl.db", seed)
    with web_server(story.db, rankings=story.settings().rankings) as web:
        api = web.client()
        assert set(api.status()["rankings"]) == set(RANKINGS)
        for ranking in RANKINGS:
            rows = [r for r in api.top(limit=None, ranking=ranking) if r["state"] != "redirect"]
            jumps = []
            for row in rows:
                inflow = sum(link["flow"] for link in api.backlinks(row["url"], ranking=ranking))
                assert row["rank"] == drawn_rank(web, row["url"], ranking), (ranking, row)
                if row["state"] == "fetched":
                    jumps.append(row["rank"] - inflow)
                elif ranking not in ("mix", "hubs"):  # No jump lands on a URL without links.
                    assert inflow == pytest.approx(row["rank"], rel=1e-5), (ranking, row)
            if ranking in WITHOUT_PENALTY:  # Every page gets the same from jumps.
                assert jumps == pytest.approx([jumps[0]] * len(jumps), rel=1e-4), ranking
                assert jumps[0] > 0


@pytest.mark.parametrize("ranking", ["default", "content"])
def test_under_push_back_the_flows_and_what_is_returned_give_the_rank(tmp_path, ranking):
    """A page keeps 1 - b/d of what reaches it, and returns the rest along its backlinks."""
    with web_server(random_site(tmp_path / "crawl.db", seed=5).db) as web:
        api = web.client()
        rows = api.top(limit=None, ranking=ranking, state="fetched")
        ranks = {row["url"]: row["rank"] for row in rows}
        links = {url: list(api.backlinks(url, ranking=ranking)) for url in ranks}
        dead = {url: api.explain(url, ranking=ranking)["penalty"]["dead_share"] for url in ranks}
    inflows = {url: sum(link["flow"] for link in links[url]) for url in ranks}
    jump = (sum(ranks.values()) - sum(inflows.values())) / len(ranks)
    expected = {url: (1 - dead[url]) * (inflows[url] + jump) for url in ranks}
    for url in ranks:
        chances = {link["url"]: link["flow"] / ranks[link["url"]] for link in links[url]}
        for source, chance in chances.items():
            expected[source] += dead[url] * (inflows[url] + jump) * chance / sum(chances.values())
    assert all(dead.values())
    assert ranks == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("ranking", RANKINGS)
def test_the_command_the_api_and_the_screen_agree(tmp_path, ranking):
    story = random_site(tmp_path / "crawl.db", seed=7)
    with web_server(story.db, rankings=story.settings().rankings) as web:
        api = web.client()
        for url in map(at, ["/p/3", "/privacy", "/gone"]):
            told = story.ask("explain", url, "--ranking", ranking)
            answered = api.explain(url, ranking=ranking)
            for name in ("rank", "unpenalised_rank", "score", "place", "penalty", "backlinks"):
                assert told[name] == answered[name]
            html = web.ask(f"/url?url={quote(url)}&ranking={ranking}").text
            drawn = re.findall(r'<span class="num">(.*?)</span>', html)
            flows = [share(link["flow"]) for link in told["backlinks"]]
            assert drawn[: len(flows)] == flows
            assert f'<div class="node">{share(told["rank"])}</div>' in html
            if told["penalty"]:
                assert f"costing {visits(told['penalty']['own_loss'])} visits" in html
            for link in told["backlinks"]:
                own = api.backlinks(link["url"], out=True, ranking=ranking)
                passed = sum(out["flow"] for out in own if out["url"] == url)
                assert passed == pytest.approx(link["flow"])


@pytest.mark.parametrize("ranking", ["default", "content", "usage"])
def test_broken_links_and_a_urls_own_figures_agree(tmp_path, ranking):
    story = random_site(tmp_path / "crawl.db", seed=7)
    for row in story.ask("broken", "--ranking", ranking):
        told = story.ask("explain", row["url"], "--ranking", ranking)
        assert row["rank"] == pytest.approx(told["unpenalised_rank"], rel=1e-5)
    for row in story.ask("broken", "--by", "page", "--ranking", ranking, "-n", 3):
        told = story.ask("explain", row["url"], "--ranking", ranking)
        assert row["own_loss"] == pytest.approx(told["penalty"]["own_loss"], rel=1e-5)


@pytest.mark.parametrize("ranking", WITHOUT_PENALTY)
def test_no_host_is_passed_more_rank_than_it_holds(tmp_path, ranking):
    story = random_site(tmp_path / "crawl.db", seed=7)

    async def read():
        async with open_store(story.db) as db:
            return await totals(db, ranking)

    found = asyncio.run(read())
    held = {host.name: host.rank for host in found.hosts}
    assert len(found.host_links) == 2
    assert all(0 < link.flow < held[link.target] for link in found.host_links)
