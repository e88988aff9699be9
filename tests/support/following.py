"""A store that changes without a network, and a follower of its feed."""

import time

import numpy as np

from frontrank.common.rows import plain
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.features.changes.feed import FeedCursor, read_part
from frontrank.features.export.rows import Export
from frontrank.queries.ranks import published
from frontrank.ranker.daemon.publication import publish_ranks
from frontrank.ranker.daemon.replica import GraphReplica
from frontrank.storage.records import Content, State, Visit

ORIGIN = "http://a.test"
SETTINGS = Settings(crawl={"seeds": [f"{ORIGIN}/"]})


def working(path, text="", links=(), anchor="more", menu=(), noindex=False):
    """A visit to a page, whose menu is no part of its content."""
    urls = [ORIGIN + link for link in dict.fromkeys([*links, *menu])]
    main = hash((path, text, *links))
    content = Content(path, urls, [anchor] * len(urls), text=text, noindex=noindex)
    content.body_hash, content.content_hash = hash((main, *menu)), main
    return Visit(ORIGIN + path, State.FETCHED, time.time(), 200, content=content)


def answering(path, state, status, to=None):
    return Visit(ORIGIN + path, state, time.time(), status, redirect_to=to and ORIGIN + to)


async def store(db, *visits):
    await record(Registry(db, await UrlFilter.load(db, SETTINGS)), visits)


async def lose(db, path, state=State.DEAD, status=404):
    for _ in range(2):  # A page that worked gets a second look.
        await store(db, answering(path, state, status))


async def publish(db):
    mirror = GraphReplica(SETTINGS.rank)
    await mirror.follow(db)
    await publish_ranks(db, SETTINGS, mirror, np.zeros(mirror.live.size, np.float32))


async def exported_pages(db):
    async with db.snapshot():
        export = Export(await published(db), DEFAULT, None, self_links=False)
        return [vars(page) async for pages in export.pages() for page in pages]


def differences(copy, exported):
    """The URLs on which a copy of the pages breaks the feed's promise."""
    ours, theirs = ({page["url"]: page for page in pages} for pages in (copy, exported))
    return sorted(ours.keys() ^ theirs.keys()) + [
        url
        for url in ours.keys() & theirs.keys()
        if abs(ours[url]["score"] - theirs[url]["score"]) > 2
        or any(ours[url][name] != theirs[url][name] for name in ("title", "text", "media_type"))
    ]


class Follower:
    def __init__(self):
        self.pages, self.cursor = {}, None

    def apply(self, rows):
        for row in rows:
            match row["op"]:
                case "reset":
                    self.pages.clear()
                case "upsert":
                    self.pages[row["id"]] = row
                case "delete":
                    self.pages.pop(row["id"], None)
                case "rank":
                    self.pages[row["id"]] |= {"score": row["score"], "anchors": row["anchors"]}

    async def read(self, db, limit=1000):
        part = await read_part(db, self.cursor and FeedCursor.parse(self.cursor), limit)
        self.apply(rows := plain(part.rows))
        self.cursor = str(part.cursor)
        return rows

    async def catch_up(self, db, limit=1000):
        rows = []
        while part := await self.read(db, limit):
            rows += part
        return rows

    async def differences(self, db):
        return differences(self.pages.values(), await exported_pages(db))
