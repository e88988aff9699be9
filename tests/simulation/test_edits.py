"""Particular histories of edits: how they are announced, and what is no edit."""

from dataclasses import replace

from frontrank.storage.records import State
from tests.simulation.history import DAY
from tests.simulation.promises import read_store
from tests.simulation.scenarios import A, configure, crawl, for_each, scenario

MIN_INTERVAL = 900


def grow(h, count):
    for _ in range(count):
        h.sites.articles[h.sites.new_url(A)] = h.sites.article(list(h.sites.articles))


def articles_of(h):
    return [url for url in h.sites.articles if url.startswith(A)]


async def skip(h, seconds):
    """Let time pass, and return the articles of host A that were requested meanwhile."""
    first = len(h.network.log)
    h.clock.shift += seconds
    await h.wait(3)
    return [url for _, url, _ in h.network.log[first:] if url.startswith(f"{A}/wiki/")]


async def is_up_to_date(h, url):
    _, pages = await read_store(h.db)
    return h.sites.articles[url].text in pages[url].text


@for_each("hints", ["true sitemap", "true feed"])
async def test_an_announced_edit_is_stored_within_minutes_for_one_request(h, hints):
    grow(h, 12)
    h.sites.hints[A] = hints
    h.start()
    await h.wait(3)
    await skip(h, MIN_INTERVAL)
    for url in articles_of(h)[:4]:
        h.sites.edit("edit", url)
        assert await skip(h, MIN_INTERVAL) + await skip(h, MIN_INTERVAL) == [url]
        assert await is_up_to_date(h, url)


@for_each("hints", ["false sitemap", "false feed"])
async def test_a_source_that_is_always_wrong_soon_costs_few_requests(h, hints):
    grow(h, 12)
    h.sites.hints[A] = hints
    h.start()
    await h.wait(3)
    requests = [len(await skip(h, MIN_INTERVAL)) for _ in range(24)]
    assert sum(requests[12:]) <= 4, requests


@for_each("hints", [None, "false sitemap"])
async def test_an_edit_is_found_after_a_trusted_source_has_vanished_or_turned_false(h, hints):
    grow(h, 12)
    configure(h, recrawl={"max_interval": "5d"})
    h.sites.hints[A] = "true sitemap"
    h.start()
    await h.wait(3)
    for url in articles_of(h)[:8]:
        h.sites.edit("edit", url)
        await skip(h, DAY / 2)
        await h.catch_up()
    h.sites.hints[A] = hints
    h.sites.edit("edit", url := articles_of(h)[-1])
    for _ in range(5):
        await skip(h, DAY + 1)
    assert await is_up_to_date(h, url)


@scenario
async def test_clocks_and_templates_cease_to_be_edits_and_hide_no_real_one(h):
    grow(h, 8)
    for url in (urls := articles_of(h)):
        h.sites.articles[url] = replace(h.sites.articles[url], has_clock=True)

    async def night(*edited):
        _, before = await read_store(h.db)
        for url in edited:
            h.sites.edit("edit", url)
        h.clock.shift += DAY + 61
        await crawl(h, "all")
        _, after = await read_store(h.db)
        return [url for url in urls if after[url].changed_at != before[url].changed_at]

    h.sites.edit("template", urls[0])
    await crawl(h)
    for _ in range(3):
        await night()
    assert await night() == []
    assert await night(urls[3]) == [urls[3]]
    h.sites.edit("template", urls[0])
    assert await night(urls[5]) == [urls[5]]


@for_each("change", ["rewrite", "delete", "lock"])
async def test_a_page_with_two_addresses_loses_its_text_at_both(h, change):
    url = articles_of(h)[0]
    old_text = h.sites.articles[url].text
    h.sites.edit("alias", url)
    await crawl(h)
    assert (await h.rows())[f"{url}/index.html"].state is State.DUPLICATE
    h.sites.edit(change, url)
    h.start()
    await h.add(url)
    await skip(h, 61)  # A page that seems dead gets a second look within a minute.
    await skip(h, 61)
    _, pages = await read_store(h.db)
    assert [url for url, page in pages.items() if old_text in (page.text or "")] == []
