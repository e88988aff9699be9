"""Asking a host for pages that cannot exist, to learn what it answers."""

import secrets
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import NamedTuple

from frontrank.crawler.classify.classifier import Judged
from frontrank.crawler.classify.soft404 import Soft404Page, Soft404Signature, without_query
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import State

Look = Callable[[str], Awaitable[Judged]]
_MAX_HOPS = 5
_PROBE_PATH = "/frontrank404"


def is_probe(url: str) -> bool:
    return url.startswith(_PROBE_PATH, len(origin_of(url)))


class Trace(NamedTuple):
    """A URL, the redirects that it led through, and the last answer."""

    start: str
    hops: list[str]
    end: Judged

    @property
    def left_its_name_behind(self) -> bool:
        """Unlike a redirect that adds a slash, a language or https."""
        return bool(self.hops) and not self._is_named(self.hops[-1])

    @property
    def landings(self) -> frozenset[str]:
        return frozenset(without_query(hop) for hop in self.hops if not self._is_named(hop))

    def _is_named(self, url: str) -> bool:
        return self.start.rpartition("/")[2] in without_query(url).lower()


class Finding(NamedTuple):
    description: str
    signature: Soft404Signature = Soft404Signature()
    conclusive: bool = True


class Prober:
    def __init__(self, origin: str, may_ask: Callable[[str], bool]) -> None:
        self._origin, self._may_ask = origin, may_ask
        self._traces: list[Trace] = []

    async def missing_page(self, look: Look, urls: list[str] | None = None) -> Finding:
        """An honest host costs one request. One that is not is asked twice, to compare."""
        urls = urls or [self._impossible_url(), self._impossible_url()]
        if not self._may_ask(urls[0]):
            return Finding("not probed: robots.txt or a rule keeps us from asking")
        for asked in urls:
            self._traces.append(await self._trace(look, asked))
            visit = self._traces[-1].end.visit
            if visit.state is not State.FETCHED:
                answer = visit.reason or f"a redirect to {without_query(visit.redirect_to or '')}"
                conclusive = visit.lasting or visit.state not in (State.FAILED, State.LOGIN)
                return Finding(f"a missing URL gets: {answer}", conclusive=conclusive)
        signature = await self._learn(look, self._traces)
        if signature.landings:
            landing = without_query(self._traces[0].hops[-1])
            return Finding(f"a missing URL redirects to {landing}; those count as dead", signature)
        start = f"a missing URL answers {visit.http_status}"
        if signature.page:
            return Finding(f"{start}; pages like that one count as dead (soft 404)", signature)
        return Finding(f"{start}, with nothing to know it by. Scripts may build the pages")

    async def missing_route(self, look: Look, application: str) -> Soft404Signature:
        """What a rendered application shows for a route that it does not have."""
        urls = [f"{application}{_PROBE_PATH[1:]}{secrets.token_hex(6)}" for _ in range(2)]
        return (await self.missing_page(look, urls)).signature

    async def signed_out_page(self, look: Look) -> Soft404Signature:
        """What the host answers without the login, if that is not its answer for missing pages."""
        traces = []
        for _ in range(2):
            traces.append(await self._trace(look, self._impossible_url()))
            if not traces[-1].left_its_name_behind and traces[-1].end.visit.content is None:
                return Soft404Signature()
        signature = await self._learn(look, traces)
        missing = self._traces[-1]
        page, parsed = signature.page, missing.end.parsed
        if page and parsed and parsed.content and page.matches(missing.start, parsed):
            return Soft404Signature()
        return replace(signature, landings=signature.landings - missing.landings)

    async def _learn(self, look: Look, traces: list[Trace]) -> Soft404Signature:
        if all(trace.left_its_name_behind for trace in traces):
            return Soft404Signature(landings=traces[0].landings & traces[1].landings)
        ends = [trace.end for trace in traces]
        samples = [(visit.url, parsed) for visit, parsed in ends if parsed and parsed.content]
        page = Soft404Page.learn(samples) if len(samples) == len(traces) else None
        if page is None:
            return Soft404Signature()
        # The page may be the home page, which under its own URL is no soft 404.
        homes = {parsed.content.canonical for _, parsed in samples if parsed.content}
        if len(homes) > 1:
            homes.clear()  # Each named itself.
        if self._may_ask(f"{self._origin}/"):
            homes.update((await self._trace(look, f"{self._origin}/")).hops)
        return Soft404Signature(page, homes=frozenset(filter(None, homes)))

    async def _trace(self, look: Look, start: str) -> Trace:
        hops: list[str] = []
        end = await look(start)
        while (target := end.visit.redirect_to) and len(hops) < _MAX_HOPS:
            hops.append(target)
            if not self._may_ask(target):
                break
            end = await look(target)
        return Trace(start, hops, end)

    def _impossible_url(self) -> str:
        return f"{self._origin}{_PROBE_PATH}{secrets.token_hex(6)}"
