"""What one site, or a full disk, can cost the rest of a crawl."""

import asyncio
import errno
import gzip
import os
import random
import resource
import shutil
import signal
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
from warcio.archiveiterator import ArchiveIterator

from frontrank.config import substrings
from frontrank.config.limits import Limits
from frontrank.crawler.http import bodies, connections
from frontrank.crawler.http.failures import describe
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.parse import process
from frontrank.crawler.parse.jobs import ParseJob
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.parse.sitemaps import SitemapJob, parse_sitemap
from frontrank.crawler.policy import robots
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.warc import writer
from tests.support.site import Reply, Site, page, redirect
from tests.support.visiting import visiting

MIB = 1 << 20
PAGE = ParseJob("http://a/", b"<title>Home</title>")


async def test_the_connections_that_were_idle_longest_are_closed(monkeypatch):
    monkeypatch.setattr(connections, "_MAX_IDLE", 3)
    with ExitStack() as stack:
        sites = [stack.enter_context(Site({"/": page()})) for _ in range(6)]
        async with visiting(*sites) as visitor:
            for site in [*sites, sites[3], sites[0]]:
                assert (await visitor.fetch(site.url())).succeeded
            await asyncio.sleep(0.05)
            ends = {
                f"http://127.0.0.1:{c.raddr.port}"
                for c in psutil.Process().net_connections()
                if c.raddr
            }
            assert [n for n, site in enumerate(sites) if site.origin in ends] == [0, 3, 5]


def test_a_lack_of_open_files_is_not_blamed_on_the_server():
    assert "ulimit -n" in describe(OSError(errno.EMFILE, ""), url="http://a/", seconds=1).reason


@pytest.mark.parametrize("packed", [False, True])
async def test_a_large_body_waits_for_room_without_using_up_its_time(monkeypatch, packed):
    monkeypatch.setattr(bodies, "_BUDGET_BYTES", 3 * MIB)
    body = b"<p>" * MIB
    large = Reply(gzip.compress(body), 200, {"Content-Encoding": "gzip"}) if packed else Reply(body)
    with Site({"/": page(), "/large": large}) as site:
        async with visiting(site, limits={"fetch_seconds": 1}) as visitor:
            first = await visitor.fetch(site.url("/large"))
            second = asyncio.create_task(visitor.fetch(site.url("/large")))
            assert (await visitor.fetch(site.url())).succeeded
            assert not (await asyncio.wait([second], timeout=1.2))[0]
            del first
            assert (await asyncio.wait_for(second, 20)).body == body


async def test_a_frozen_parser_is_replaced_and_no_page_is_blamed(monkeypatch):
    async with ParserPool() as pool:
        await pool.parse(PAGE)
        os.kill(pool.pids[0], signal.SIGSTOP)
        with monkeypatch.context() as patch:
            patch.setattr(process, "_FROZEN_EXTRA_SECONDS", 0)
            patch.setattr(process, "_FROZEN_FACTOR", 0)
            answer = asyncio.create_task(pool.parse(PAGE))
            while not pool.restarts:
                await asyncio.sleep(0.02)
        assert (await answer).content.title == "Home"


async def test_a_page_waits_for_only_one_of_another_hosts_slow_pages(monkeypatch):
    monkeypatch.setattr("frontrank.crawler.parse.pool._MAX_PROCESSES", 1)
    async with ParserPool(parse_seconds=0.3) as pool:
        body = b"<aside>" * 400 + b"<a href=x>x</a>" * 60_000
        jobs = [ParseJob(f"http://slow/{n}", body) for n in range(5)]
        slow = [asyncio.create_task(pool.parse(job)) for job in jobs]
        await asyncio.sleep(0)
        assert (await pool.parse(PAGE)).content.title == "Home"
        assert sum(task.done() for task in slow) == 1


async def test_a_sitemap_bomb_is_cut_off_while_pages_and_other_sitemaps_are_read():
    urls = [f"http://a/{n:0100}" for n in range(6000)]
    bomb = gzip.compress(b"<urlset><url><loc>" + b"&" * (30 * MIB), 1)
    async with ParserPool(parse_seconds=0.25) as pool:
        slow, large = (
            asyncio.create_task(pool.read_sitemap(SitemapJob("http://a/map", body, Limits())))
            for body in (bomb, "\n".join(urls).encode())
        )
        assert (await pool.parse(PAGE)).content.title == "Home"
        assert not slow.done()
        assert "limits.parse_seconds" in (await slow).problem
        assert [entry.url for entry in (await large).pages] == urls


def test_a_long_base_cannot_multiply_a_sitemap():
    entries = "".join(f"<url><loc>{n}</loc></url>" for n in range(1000))
    text = f'<urlset xml:base="/{"x" * 10_000}/">{entries}</urlset>'
    sitemap = parse_sitemap("http://a/", text.encode(), Limits(sitemap_bytes=100_000))
    assert len(sitemap.pages) == 9
    assert "limits.sitemap_bytes" in sitemap.problem


def test_a_long_robots_file_decides_as_if_every_rule_were_tried(monkeypatch):
    draw = random.Random(0)

    def path(letters, most):
        return "/" + "".join(draw.choices(letters, k=draw.randint(1, most)))

    rules = [f"{draw.choice(['Allow', 'Disallow'])}: {path('abcde/*$', 12)}" for _ in range(600)]
    indexed = RobotsRules(text := "\n".join(["User-agent: *", *rules]))
    monkeypatch.setattr(substrings, "FEW_PATTERNS", 10**6)
    monkeypatch.setattr(robots, "MAX_STEPS", 10**6)
    plain, urls = RobotsRules(text), [f"http://a.test{path('abcde/', 14)}" for _ in range(500)]
    assert list(map(indexed.why, urls)) == list(map(plain.why, urls))
    assert len(set(map(plain.why, urls))) > 20


def test_thousands_of_rules_are_obeyed_and_those_built_to_be_slow_close_the_url():
    many = RobotsRules("User-agent: *\n" + "".join(f"Disallow: /*-{n}z\n" for n in range(9000)))
    assert [many.allows(f"http://a.test/p-4711{end}") for end in "yz"] == [True, False]
    slow = RobotsRules("User-agent: *\n" + f"Disallow: /{'*a' * 20}*b\n" * 2000)
    assert "too many" in slow.why(f"http://a.test/b{'a' * 20}")


@pytest.mark.parametrize(
    "tables",
    [
        {"crawl": {"exclude": ["/static/*"]}},
        {"rules": [{"action": "drop", "match": "*.txt"}]},
        {"rules": [{"action": "dead", "segments": "static"}]},
    ],
)
async def test_no_rule_about_pages_keeps_robots_txt_from_being_read(tables):
    rules = "User-agent: *\nDisallow: /private\n"
    pages = {"/robots.txt": redirect("/static/rules.txt"), "/static/rules.txt": Reply(rules)}
    with Site(pages) as site:
        async with visiting(site, **tables) as visitor:
            assert (await visitor.robots(site.origin)).text == rules


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def archived(folder):
    [file] = Path(folder).iterdir()
    with file.open("rb") as stream:
        records = ArchiveIterator(stream, check_digests="raise")
        return [r.rec_headers["WARC-Target-URI"] for r in records if r.rec_type == "response"]


async def test_the_archive_waits_for_room_and_holds_only_whole_records(monkeypatch):
    def add(url):
        response = Response.received(url, 200, [], random.Random(0).randbytes(3 * MIB))
        return archive.add(Request(url), {}, response, mask_keys=True)

    monkeypatch.setattr(writer, "_RETRY_SECONDS", 0.02)
    archive = writer.Archive(Path("warc"))
    await add("http://a/1")
    with files_of_at_most(4 * MIB):
        waiting = asyncio.create_task(add("http://a/2"))
        while not archive.problem:
            await asyncio.sleep(0.01)
    await waiting
    assert archive.problem is None
    shutil.move("warc", "elsewhere")
    await add("http://a/3")
    assert [archived("elsewhere"), archived("warc")] == [
        ["http://a/1", "http://a/2"],
        ["http://a/3"],
    ]
