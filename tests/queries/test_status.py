import asyncio
import time

import pytest

from frontrank.storage.opening import open_store
from tests.support.crawling import Crawl
from tests.support.rot import IT, Story, works
from tests.support.site import Reply, Site, page


def with_it_down(location, minutes):
    story = Story(location)
    story.tell(works("/", IT, "/a"), works("/a", "/"), works(IT, "/"))

    async def fail():
        async with open_store(location) as db, db.transaction():
            await db.execute(
                "UPDATE hosts SET phase = 'down', trouble = '503', trouble_at = ? WHERE name = ?",
                time.time() - 60 * minutes,
                "it.test",
            )

    asyncio.run(fail())
    return story


def test_status_leads_with_the_host_that_is_down(tmp_path):
    story = with_it_down(tmp_path / "crawl.db", minutes=10)
    first = story.run("status").out.splitlines()[0]
    assert first.split(None, 1) == ["Trouble", "it.test has been down for 10 min: 503"]
    now = story.ask("status", "-n", 1)
    assert (now["trouble"], now["hosts"][0]["host"]) == ("it.test is down", "it.test")


@pytest.mark.parametrize(("minutes", "exit_status"), [(59, 0), (61, 1)])
def test_check_fails_once_a_host_has_been_down_for_an_hour(tmp_path, minutes, exit_status):
    story = with_it_down(tmp_path / "crawl.db", minutes)
    assert story.run("status", "--check", "-n", 1).status == exit_status
    story.do("pause", "it.test")
    assert story.run("status", "--check").status == 0


def test_status_has_each_hosts_accounts_and_hint_sources(tmp_path):
    with Site({"/": page("/a"), "/a": page(title="A")}) as site:
        sitemap = f"<urlset><url><loc>{site.url('/a')}</loc></url></urlset>"
        site.pages["/sitemap.xml"] = Reply(sitemap, headers={"Content-Type": "text/xml"})
        crawl = Crawl(tmp_path / "crawl.db")
        crawl.crawl(site.url())
    [host] = crawl.ask("status")["hosts"]
    assert 2 <= host["requests"] <= len(site.requests)
    assert [source["url"] for source in host["hint_sources"]] == [site.url("/sitemap.xml")]
    assert site.url("/sitemap.xml") in crawl.run("status").out


def test_status_lists_the_rankings_as_the_help_of_the_ranking_flag_says(tmp_path):
    story = Story(tmp_path / "crawl.db")
    story.tell(works("/", "/a"), works("/a", "/"))
    assert "Rankings default, content" in " ".join(story.run("status").out.split())
