"""Requesting pages that cannot exist, to learn how a host responds to missing ones.

A host is probed once before its pages. A narrower kind of URL is probed when a response suggests
that another program serves it, as ASP.NET serves `.aspx` and leaves other files to IIS.
"""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import NamedTuple

import pcre2

from frontrank.crawler.classify.classifier import PERMANENT_REDIRECTS, Classifier, Verdict
from frontrank.crawler.classify.soft404 import (
    Soft404Page,
    Soft404Signature,
    UrlKind,
    application_of,
    without_query,
)
from frontrank.crawler.http.redirects import redirect_chain
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import State

VisitUrl = Callable[[str], Awaitable[Verdict]]
_PROBE_NAME = "frontrank404"
_MAX_REDIRECTS = 5
_MAX_KINDS_PER_HOST = 50
_SCRIPT_EXTENSIONS = (".action", ".ashx", ".asp", ".aspx", ".cfm", ".cgi", ".do", ".jsp", ".php")
# These words only prompt a probe. The verdict comes from comparing pages.
_SOUNDS_MISSING = pcre2.compile(
    r"(?i)\b404\b|not (?:be )?found|(?:n.t|not) (?:find|exist)|no such page|sorry|^error\b"
    r"|nicht gefunden|introuvable|no encontrad"
)
_MAX_ERROR_PAGE_CHARACTERS = 1000


def is_probe(url: str) -> bool:
    return f"/{_PROBE_NAME}" in url


class Trace(NamedTuple):
    """A URL, the targets of the redirects that it led through, and the last verdict."""

    start: str
    hops: list[str]
    end: Verdict

    @property
    def ends_elsewhere(self) -> bool:
        """Return whether it lost its name, unlike a redirect that adds a slash or a language."""
        return bool(self.hops) and not _keeps_name(self.start, self.hops[-1])

    @property
    def landings(self) -> frozenset[str]:
        hops = (hop for hop in self.hops if not _keeps_name(self.start, hop))
        return frozenset(map(without_query, hops))


class Prober:
    """Teaches the classifier each host's soft 404s."""

    def __init__(
        self, classifier: Classifier, visit: VisitUrl, may_request: Callable[[str], bool]
    ) -> None:
        self._classifier, self._visit, self._may_request = classifier, visit, may_request
        self._probed: dict[str, set[UrlKind]] = defaultdict(set)
        self._locks: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def probe_host(self, origin: str, visit_signed_out: VisitUrl | None) -> tuple[str, bool]:
        """Forget what was learned about the host, and probe its root.

        Return a description, and whether it is conclusive, unlike an outage or a sign-in page.
        """
        root = UrlKind(f"{origin}/")
        self._probed[origin] = {root}
        signatures = self._classifier.missing[origin] = {}
        self._classifier.signed_out.pop(origin, None)
        trace = await self.learn(root)
        if trace is None:
            return "not probed: robots.txt or a rule keeps us from asking", True
        visit = trace.end.visit
        is_conclusive = visit.lasting or visit.state not in (State.FAILED, State.LOGIN)
        if visit_signed_out and is_conclusive:
            await self._learn_signed_out(visit_signed_out, root, trace)
        return f"a missing URL {_describe(trace, signatures.get(root))}", is_conclusive

    async def probe_kind_of(self, verdict: Verdict) -> None:
        """Probe the kind of this URL if it is new and may have soft 404s of its own."""
        kind = _kind_to_probe(verdict)
        if kind is None:
            return
        origin, is_route = origin_of(kind.prefix), "#" in kind.prefix
        async with self._locks[origin]:
            probed = self._probed[origin]
            is_new = kind not in probed and len(probed) <= _MAX_KINDS_PER_HOST
            if is_new and (is_route or UrlKind(f"{origin}/") in probed):
                probed.add(kind)
                await self.learn(kind, confirm=not is_route)

    async def learn(
        self, kind: UrlKind, urls: list[str] | None = None, *, confirm: bool = False
    ) -> Trace | None:
        """Request two missing URLs of a kind, and give the classifier what they have in common.

        With `confirm`, that is dropped if the host's root now responds in the same way. That is an
        outage, and says nothing about this kind. Return the last trace, if we may ask at all.
        """
        origin, traces = origin_of(kind.prefix), []
        urls = urls or [_impossible_url(kind), _impossible_url(kind)]
        if not self._may_request(urls[0]):
            return None
        for url in urls:
            traces.append(trace := await self._trace(self._visit, url))
            if trace.end.visit.state is not State.FETCHED:
                return trace
        signature = await self._signature(self._visit, traces, kind)
        if signature is None:
            return trace
        if confirm and self._may_request(control := _impossible_url(UrlKind(f"{origin}/"))):
            visit, parsed, _ = await self._visit(control)
            if signature.matches(visit, parsed):
                return trace
        self._classifier.missing.setdefault(origin, {})[kind] = signature
        return trace

    async def _learn_signed_out(self, visit: VisitUrl, root: UrlKind, missing: Trace) -> None:
        """Learn the host's response without the login, unless it is that for missing pages."""
        traces = []
        for _ in range(2):
            traces.append(trace := await self._trace(visit, _impossible_url(root)))
            if not trace.ends_elsewhere and trace.end.visit.content is None:
                return
        signature, page = await self._signature(visit, traces, root), missing.end.parsed
        if signature and not (page and page.content and signature.is_page(missing.start, page)):
            signature = replace(signature, landings=signature.landings - missing.landings)
            self._classifier.signed_out[origin_of(root.prefix)] = signature

    async def _signature(
        self, visit: VisitUrl, traces: list[Trace], kind: UrlKind
    ) -> Soft404Signature | None:
        """Return what two responses have in common, if that is enough to recognise a third."""
        folder = kind.prefix.removesuffix("/")
        if all(trace.ends_elsewhere for trace in traces):
            landings = traces[0].landings & traces[1].landings
            return Soft404Signature(landings=landings, folder=folder) if landings else None
        ends = [trace.end for trace in traces]
        samples = [(end.visit.url, end.parsed) for end in ends if end.parsed and end.parsed.content]
        page = Soft404Page.learn(samples) if len(samples) == len(traces) else None
        if page is None:
            return None
        # The page may be the home page, which under its own URL is no soft 404.
        homes = {parsed.content.canonical for _, parsed in samples if parsed.content}
        if len(homes) > 1:
            homes.clear()  # Each named itself.
        home = f"{origin_of(kind.prefix)}/" if "#" in kind.prefix else kind.prefix
        if self._may_request(home):
            homes.update((await self._trace(visit, home)).hops)
        return Soft404Signature(page, homes=frozenset(filter(None, homes)), folder=folder)

    async def _trace(self, visit: VisitUrl, start: str) -> Trace:
        chain = await redirect_chain(visit, start, self._may_request, _MAX_REDIRECTS)
        return Trace(start, [each.redirect_to for each in chain if each.redirect_to], chain[-1])


def _describe(trace: Trace, signature: Soft404Signature | None) -> str:
    visit = trace.end.visit
    if visit.state is not State.FETCHED:
        redirect = f"a redirect to {without_query(visit.redirect_to or '')}"
        return f"gets: {visit.reason or redirect}"
    if signature is None:
        return f"answers {visit.http_status}, with nothing to know it by. Scripts may build it"
    if signature.landings:
        return f"redirects to {without_query(trace.hops[-1])}; those count as dead"
    return f"answers {visit.http_status}; pages like that one count as dead (soft 404)"


def _kind_to_probe(verdict: Verdict) -> UrlKind | None:
    """Return the narrowest kind for a response that looks like an error, and else its script's."""
    visit, parsed, _ = verdict
    if application := application_of(visit.url):
        return UrlKind(application)
    if visit.redirect_to:
        is_temporary = visit.http_status not in PERMANENT_REDIRECTS
        is_suspect = is_temporary and not _keeps_name(visit.url, visit.redirect_to)
    elif parsed and visit.content:
        texts = [visit.content.title or "", parsed.excerpt]
        is_short = parsed.text_length <= _MAX_ERROR_PAGE_CHARACTERS
        is_suspect = is_short and any(map(_SOUNDS_MISSING.search, texts))
    else:
        return None
    if is_suspect:
        return UrlKind.narrowest(visit.url)
    if without_query(visit.url).lower().endswith(_SCRIPT_EXTENSIONS):
        return UrlKind.narrowest(visit.url)._replace(prefix=f"{origin_of(visit.url)}/")
    return None


def _keeps_name(url: str, target: str) -> bool:
    name = without_query(url).rstrip("/").rpartition("/")[2]
    return name.lower() in without_query(target).lower()


def _impossible_url(kind: UrlKind) -> str:
    return f"{kind.prefix}{_PROBE_NAME}{secrets.token_hex(6)}{kind.extension}"
