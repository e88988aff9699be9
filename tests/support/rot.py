"""A crawl whose visits a test dictates, stored and ranked by the product's own code."""

import asyncio
import time
import zlib

import numpy as np

from frontrank.config.loading import load_settings
from frontrank.crawler.engine.admission import enter, enter_seeds
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.features.linkrot.tracking import track_links
from frontrank.ranker.daemon.publication import publish_ranks
from frontrank.ranker.daemon.replica import GraphReplica
from frontrank.service.orphans import mark_orphans
from frontrank.storage.opening import open_store
from frontrank.storage.records import Content, Entry, State, Visit
from tests.support.crawling import Crawl

HOME = "http://wiki.test/"
OWNERS = """
[[report.owners]]
name = "People"
match = "/hr/"
[[report.owners]]
name = "IT"
match = ["it.test", "/hr/laptops"]
"""
IT = "http://it.test/"


def at(target):
    return target if "://" in target else HOME + target.lstrip("/")


def works(target, *links, title=True, body=None, last_modified=None, **content):
    """A link is a target, or a (target, anchor text) pair."""
    pairs = [link if isinstance(link, tuple) else (link, "link") for link in links]
    title = f"About {target}" if title is True else title
    digest = zlib.crc32((body or repr((target, links, title))).encode())
    found = Content(
        title,
        [at(t) for t, _ in pairs],
        [a for _, a in pairs],
        body_hash=digest,
        content_hash=digest,
        **content,
    )
    return Visit(
        at(target),
        State.FETCHED,
        0,
        200,
        media_type="text/html",
        last_modified=last_modified,
        content=found,
    )


def dead(target):
    return Visit(at(target), State.DEAD, 0, 404, "404 Not Found")


def forbidden(target):
    return Visit(at(target), State.FORBIDDEN, 0, 403, "403 Forbidden")


def moved(target, to):
    return Visit(at(target), State.REDIRECT, 0, 301, redirect_to=at(to))


class Story(Crawl):
    def settings(self):
        flags = {"db": self.db, "crawl.seeds": [HOME], "crawl.allow": ["*.test"]}
        return load_settings(None, flags)

    def tell(self, *visits, days_ago=0, publish=True, sitemap=(), track=None):
        """Unless `track` says otherwise, broken links are stored whenever ranks are published."""
        when = time.time() - days_ago * 86400
        asyncio.run(self._tell(visits, when, publish, sitemap))
        if publish if track is None else track:
            asyncio.run(self._track(when))

    async def _track(self, now):
        async with open_store(self.db) as db:
            await track_links(db, self.settings(), now)

    async def _tell(self, visits, when, publish, sitemap):
        settings = self.settings()
        async with open_store(self.db, create=True) as db:
            registry = Registry(db, await UrlFilter.load(db, settings))
            await enter_seeds(registry, [HOME], [])
            async with registry.editing() as ledger:
                await enter(registry, ledger, list(map(at, sitemap)), Entry.SITEMAP)
            for n, visit in enumerate(visits):
                visit.at = when + n * 1e-6
                await record(registry, [visit])
            if publish:
                mirror = GraphReplica(settings.rank)
                await mirror.follow(db)
                await publish_ranks(db, settings, mirror, np.zeros(mirror.live.size, np.float32))
                await mark_orphans(db, registry.url_filter.policy, when)

    def column(self, name, *arguments):
        """One field of each row, with this wiki's origin left off."""
        values = [row[name] for row in self.ask(*arguments)]
        return [v.replace(HOME, "/") if isinstance(v, str) else v for v in values]


def rotten(location):
    story = Story(location)
    story.configure(OWNERS)
    story.tell(
        works("/", "/hr/", "/hr/pay", IT, ("/legal", "Terms")),
        works("/hr/", "/", "/hr/pay", ("/legal", "Terms"), ("/hr/secret", "Salaries")),
        works("/hr/pay", "/", ("/legal", "Terms"), ("/hr/old", "Pay day")),
        works(IT, "/", ("/legal", "Terms"), (IT + "vpn", "VPN"), "/later", "/hr/"),
        dead("/legal"),
        forbidden("/hr/secret"),
        moved("/hr/old", "/hr/gone"),
        dead("/hr/gone"),
        works(IT + "vpn"),
        days_ago=20,
    )
    story.tell(dead(IT + "vpn"), dead(IT + "vpn"), days_ago=2)
    return story
