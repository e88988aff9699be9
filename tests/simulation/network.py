"""The transport that the engine is given. It judges each request as a site's owner would."""

import asyncio
import math
import zlib
from collections import Counter

from frontrank.crawler.engine.plan.budget import local_day
from frontrank.crawler.http.client import HttpClient
from frontrank.crawler.http.messages import Response
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.visitor import Transport
from tests.simulation.hints import FEED, SITEMAP
from tests.simulation.sites import EXCLUDED, ORIGINS, origin_of

GRACE = 0.6  # Seconds in which the engine must have heard of a command or a new robots.txt.
_OUTSIDE_THE_BUDGET = ("/robots.txt", SITEMAP, FEED, "/frontrank404", "/maintenance", "/login")
_CANARIES_OVER_THE_BUDGET = 12  # The day's last responses may still have to be checked.


def _is_outside_the_budget(url):
    return any(part in url for part in _OUTSIDE_THE_BUDGET)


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
        self.outage_requests = Counter()  # By origin.
        self.outage_page_requests = Counter()  # In the present outage, without robots.txt etc.
        self.paused_at, self.forgotten_at = {}, {}
        self._sites, self._clock, self._draw = sites, clock, draw
        self._open, self._started_at, self._by_day = Counter(), {}, Counter()
        self._robots = {}  # By origin: the rule as last given, and when that changed.
        self._to_recover = set()  # Origins whose last request met an outage.
        self.transport = Transport(self._client(), Parser)

    def note_restart(self):
        """A new engine cannot know when the last request was."""
        self._started_at.clear()

    def _client(network):
        class InMemory(HttpClient):
            async def send(self, request, jar, session=None):
                async with self._connection(origin_of(request.url)):
                    return await network._exchange(request.url, request.headers)

        return InMemory

    async def _exchange(self, url, request_headers):
        origin, sites, now = origin_of(url), self._sites, self._clock.monotonic()
        self._judge(url, now)
        reply, at = sites.reply(url, now), self._clock.wall()
        headers = {"Content-Type": reply.media_type}
        if reply.location:
            headers["Location"] = reply.location
        if reply.status == 200 and origin in sites.with_etags:
            headers["ETag"] = f'"{zlib.crc32(reply.body.encode())}"'
            if request_headers.get("If-None-Match") == headers["ETag"]:
                reply = reply._replace(status=304, body="")
        if origin in sites.outages:
            self.outage_requests[origin] += 1
            if not _is_outside_the_budget(url):
                self.outage_page_requests[origin] += 1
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
        response = Response.received(url, reply.status, headers.items(), reply.body.encode(), at)
        response.seconds, response.live = seconds, True
        return response

    def _judge(self, url, now):
        origin, path, crawl = origin_of(url), url.removeprefix(origin_of(url)), self.settings.crawl
        assert origin in ORIGINS, f"{url} is out of scope"
        assert path != EXCLUDED, f"{url} is excluded"
        if not path.endswith("/robots.txt"):  # Its redirects are followed, by RFC 9309.
            assert origin in self._robots or self._sites.outages or self.outage_requests, (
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
        is_probe = origin in self._sites.outages or origin in self._to_recover
        self._to_recover.discard(origin)
        if origin in self._sites.outages:
            self._to_recover.add(origin)
        is_counted = not (is_probe or _is_outside_the_budget(url))
        if (limit := self.settings.serve.requests_per_day) and is_counted:
            self._by_day[day := local_day(self._clock.wall())[0]] += 1
            most = limit + _CANARIES_OVER_THE_BUDGET
            assert self._by_day[day] <= most, f"more than {limit} requests on {day}"
