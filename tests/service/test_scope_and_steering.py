"""The remembered scope, `forget` on a folder, holds, and what makes an orphan."""

import asyncio
import shlex
import time

import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.queries.rules import url_filter_for
from frontrank.service.orphans import mark_orphans, would_orphan
from frontrank.storage.opening import open_store
from frontrank.storage.records import Content, State, Visit
from tests.support.crawling import Crawl
from tests.support.model_crawl import HOST, ModelCrawl
from tests.support.site import Site, linked, redirect

GRAPH = {"/": ["/hr/"], "/hr/": ["/hr/pay", "/it"], "/hr/pay": [], "/it": []}


@pytest.fixture
def crawl(tmp_path):
    model = ModelCrawl(tmp_path)
    model.run(lambda target: linked(GRAPH)[target].body)
    crawl = Crawl(model.location)
    crawl.configure(f'[crawl]\nseeds = ["{HOST}/"]')
    return crawl


def with_store(crawl, work):
    async def run():
        async with open_store(crawl.db) as db:
            return await work(db, Settings(crawl={"seeds": [f"{HOST}/"]}))

    return asyncio.run(run())


def test_forget_refuses_a_folder_and_names_two_forms_that_work(crawl):
    refused = crawl.run("forget", "a/hr/")
    assert refused.status == 2
    folder, page = (word for word in shlex.split(refused.err) if word.endswith(("*", "$")))
    assert crawl.do("forget", "--dry-run", folder).split() == [f"{HOST}/hr/", f"{HOST}/hr/pay"]
    assert "Forgot 1 URL" in crawl.do("forget", page)
    assert "/hr/" not in crawl.do("rules") + str(crawl.ask("rules"))


def test_a_preview_tells_how_many_pages_would_be_cut_off(crawl):
    async def counts(db, settings):
        return [await would_orphan(db, settings, [id]) for id in range(4)]

    assert with_store(crawl, counts) == [3, 2, 0, 0]


def test_add_and_recheck_say_what_holds_requests_back(crawl):
    assert "paused" not in crawl.do("add", "a/new")
    crawl.do("pause")
    for command in ("add", "recheck"):
        assert "is paused until" in crawl.do(command, "a/it")


@pytest.mark.parametrize("field", ["images", "entry_points"])
def test_what_no_page_names_any_more_is_an_orphan(crawl, field):
    async def show_one_and_then_another(db, settings):
        registry = Registry(db, await url_filter_for(db, settings))
        for name in ("old", "new?utm_source=x"):
            content = Content(
                "IT", text=name, content_hash=len(name), **{field: [f"{HOST}/{name}"]}
            )
            visit = Visit(f"{HOST}/it", State.FETCHED, time.time(), 200, content=content)
            await record(registry, [visit])
        await mark_orphans(db, registry.url_filter.policy, time.time())

    with_store(crawl, show_one_and_then_another)
    assert crawl.sql("SELECT url FROM urls WHERE orphaned_at IS NOT NULL") == [(f"{HOST}/old",)]


def test_the_scope_is_listed_and_one_seed_can_be_removed(store_location):
    crawl = Crawl(store_location)
    with Site(linked(GRAPH)) as site, Site({"/": redirect("http://new.invalid/")}) as moved:
        crawl.configure(f'[crawl]\nseeds = ["{site.url()}"]')
        crawl.crawl(moved.url(), "--exclude", "/hr/pay")
        assert [tuple(row.values()) for row in crawl.ask("rules", "--scope")] == [
            ("seed", site.url(), "config file"),
            ("seed", moved.url(), "command line"),
            ("exclude", "/hr/pay", "command line"),
        ]
        assert "has moved to new.invalid" in crawl.do("status")
        assert crawl.run("forget", site.url("/hr/")).status == 2
        assert "Delete it there" in crawl.run("crawl", "--remove", site.url()).err
        assert "does not remember" in crawl.run("crawl", "--remove", "/nothing").err

        crawl.crawl("--remove", moved.origin, "--remove", "/hr/pay")
    assert [row["value"] for row in crawl.ask("rules", "--scope")] == [site.url()]
    assert "/hr/pay" in site.targets
    assert "has moved" not in crawl.do("status")
