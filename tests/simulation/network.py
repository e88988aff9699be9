"""The transport that the engine is given. It judges each request as a site's owner would."""

import asyncio
import math
from collections import Counter

from frontrank.crawler.engine.plan.budget import local_day
from frontrank.crawler.http.client import Client
from frontrank.crawler.http.messages import Response
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.visitor import Transport
from tests.simulation.sites import EXCLUDED, ORIGINS

GRACE = 0.6  # Seconds in which the engine must have heard of a command or a new robots.txt.
_OVERHEAD = ("/robots.txt", "/sitemap.xml", "/frontrank404", "/maintenance", "/login")


class Parser(ParserPool):
    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        pass

    async def parse(self, job):
        await asyncio.sleep(0.001)
        return parse(job)


class Network:
    def __init__(self, sites, clock, draw):
        self.settings = None
        self.log = []  # (time, URL, status)
        self.lies = Counter()  # By origin, in the present spell.
        self.paused_at, self.forgotten_at = {}, {}
        self._sites, self._clock, self._draw = sites, clock, draw
        self._open, self._started_at, self._by_day = Counter(), {}, Counter()
        self._robots = {}  # By origin: the rule as last given, and when that changed.
        self.transport = Transport(self._client(), Parser)

    def note_restart(self):
        """A new engine cannot know when the last request was."""
        self._started_at.clear()

    def _client(network):
        class InMemory(Client):
            async def send(self, request, jar, session=None):
                async with self._connection(request.url[:13]):
                    return await network._exchange(request.url)

        return InMemory

    async def _exchange(self, url):
        origin, sites, now = url[:13], self._sites, self._clock.monotonic()
        self._judge(url, now)
        reply, at = sites.reply(url, now), self._clock.wall()
        if origin in sites.spells:
            self.lies[origin] += 1
        elif (
            url.endswith("/robots.txt") and self._robots.get(origin, [0])[0] != sites.robots[origin]
        ):
            self._robots[origin] = sites.robots[origin], now
        self.log.append((round(now, 2), url.partition("/frontrank404")[0], reply.status))
        self._open[origin] += 1
        try:
            seconds = reply.seconds or sites.seconds.get(origin) or self._draw.uniform(0.002, 0.03)
            await asyncio.sleep(seconds)
        finally:
            self._open[origin] -= 1
        if reply.status is None:
            return Response(url, at=at, problem="cannot connect", live=True)
        headers = {"Content-Type": "text/plain" if url.endswith(".txt") else "text/html"}
        headers |= {"Location": reply.location} if reply.location else {}
        response = Response.received(url, reply.status, headers.items(), reply.html.encode(), at)
        response.seconds, response.live, response.may_peek = seconds, True, True
        return response

    def _judge(self, url, now):
        origin, path, crawl = url[:13], url[13:], self.settings.crawl
        assert origin in ORIGINS, f"{url} is out of scope"
        assert path != EXCLUDED, f"{url} is excluded"
        if not path.endswith("/robots.txt"):  # Its redirects are followed, by RFC 9309.
            assert origin in self._robots or self._sites.spells or self.lies, (
                f"{url} before robots.txt"
            )
            rule, since = self._robots.get(origin, ("?", now))
            assert not (path.startswith(rule) and now - since > GRACE), f"robots.txt excludes {url}"
        assert now - self.paused_at.get(origin, now) < GRACE, f"{origin} is paused"
        assert now - self.forgotten_at.get(url, now) < GRACE, f"{url} is forgotten"
        assert self._open[origin] < crawl.per_host, f"too many requests at a time to {origin}"
        gap = now - self._started_at.get(origin, -math.inf)
        assert gap >= crawl.delay - 1e-3, f"{url} came {gap:.3f} s after the last"
        self._started_at[origin] = now
        if (limit := self.settings.serve.requests_per_day) and not path.startswith(_OVERHEAD):
            self._by_day[day := local_day(self._clock.wall())[0]] += 1
            assert self._by_day[day] <= limit, f"more than {limit} requests on {day}"
