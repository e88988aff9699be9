"""Replaying a crawl from its archive, with the same verdicts and without any request."""

from collections.abc import Iterator

from frontrank.config.limits import Limits
from frontrank.crawler.classify.classifier import Classifier, Verdict
from frontrank.crawler.classify.probe import Prober, is_probe
from frontrank.crawler.classify.soft404 import UrlKind
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.site_files import fetch_robots, fetch_source, named_sitemaps
from frontrank.crawler.urls import origin_of
from frontrank.crawler.warc.reader import Capture, Captures
from frontrank.storage.records import RobotsFile, SitemapEntry

_PARTS_OF_PAGES = ("image/", "font/", "audio/", "video/", "css", "script", "json", "font-", "/xml")


def stands_alone(capture: Capture) -> bool:
    """Return whether it is a page or a document in its own right, unlike an icon or a script."""
    url, media_type = capture.url, capture.media_type or ""
    if is_probe(url) or url.endswith(("/robots.txt", "/sitemap.xml", ".xml.gz")):
        return False
    return 200 <= capture.status < 300 and not any(part in media_type for part in _PARTS_OF_PAGES)


def starting_points(captures: Captures) -> Iterator[str]:
    """Yield the first URL of each host with a page: that page, or a redirect before it."""
    hosts = {origin_of(url) for url, capture in captures.by_url.items() if stands_alone(capture)}
    for url, capture in captures.by_url.items():
        as_if_it_worked = capture._replace(status=200) if 300 <= capture.status < 400 else capture
        if origin_of(url) in hosts and stands_alone(as_if_it_worked):
            hosts.remove(origin_of(url))
            yield url


class Replay:
    def __init__(
        self, captures: Captures, policy: Policy, pool: ParserPool, limits: Limits
    ) -> None:
        self._captures, self._policy, self._limits = captures, policy, limits
        self._pool = pool
        self._classifier = Classifier(policy, pool, self._send, self._has)

    async def look(self, captured_url: str, known_as: str | None = None) -> Verdict:
        response = await self._send(Request(captured_url, wants=self._policy.parsed_type))
        response.url = known_as or captured_url
        return await self._classifier.classify(response)

    async def robots(self, origin: str) -> RobotsFile | None:
        if not self._has(f"{origin}/robots.txt"):
            return None
        file = await fetch_robots(self._send, origin, self._has)
        return None if file.problem else file

    async def sitemap_pages(self, origin: str, robots: RobotsRules) -> list[SitemapEntry]:
        pages: list[SitemapEntry] = []
        level, seen = named_sitemaps(origin, robots.sitemaps), set[str]()
        for _ in range(self._limits.sitemap_depth + 1):
            urls, level = [url for url in dict.fromkeys(level) if url not in seen], []
            seen.update(urls)
            for url in filter(self._has, urls):
                file = await fetch_source(self._send, url, {}, self._has, self._limits, self._pool)
                if file:
                    pages += file.pages
                    level += file.sitemaps
        return [page for page in pages if self._policy.in_scope(page.url)]

    async def learn_from_probes(self) -> None:
        """Learn soft 404s from the probes that an archive of our own holds."""
        probes: dict[UrlKind, list[str]] = {}
        for url in filter(is_probe, self._captures.by_url):
            probes.setdefault(UrlKind.narrowest(url), []).append(url)
        prober = Prober(self._classifier, self.look, self._has)
        for kind, urls in probes.items():
            if len(urls) >= 2:
                await prober.learn(kind, urls[-2:])

    def _has(self, url: str) -> bool:
        return url in self._captures.by_url

    async def _send(self, request: Request) -> Response:
        return self._captures.response(request, self._limits)
