"""Crawl one site with a Python peer, and print the URL of each HTML page that it fetched.

Each has as many requests in flight as frontrank, obeys robots.txt, stores nothing and logs nothing.
None may request a URL that does not start with the site's, whether by a link or by a redirect.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from urllib.parse import urljoin

import uvloop

IN_FLIGHT = 16
SCRAPY_SETTINGS = {
    "CONCURRENT_REQUESTS": IN_FLIGHT,
    "CONCURRENT_REQUESTS_PER_DOMAIN": IN_FLIGHT,
    "CONCURRENT_ITEMS": 1,  # The default starts 100 tasks for each page.
    "ASYNCIO_EVENT_LOOP": "uvloop.Loop",
    "DOWNLOAD_DELAY": 0,
    "ROBOTSTXT_OBEY": True,
    "LOG_LEVEL": "ERROR",
    "REFERER_ENABLED": False,
    "RETRY_ENABLED": False,
    "COOKIES_ENABLED": False,  # Cookies would have it download the public suffix list.
    "HTTPPROXY_ENABLED": False,
    "REMOTE_CONTROL_ENABLED": False,
    "TELNETCONSOLE_ENABLED": False,
}


def _scrapy(site: str, links: Callable[[Any], Iterable[str]]) -> None:
    from scrapy import Request, Spider
    from scrapy.crawler import CrawlerProcess
    from scrapy.exceptions import IgnoreRequest
    from scrapy.http import HtmlResponse

    class Fence:
        def process_request(self, request: Request) -> None:
            if not request.url.startswith(site):
                raise IgnoreRequest

    class Site(Spider):
        name, start_urls = "site", [site]

        def parse(self, response: Any) -> Iterator[Request]:
            if isinstance(response, HtmlResponse):
                print(response.url)
                yield from (Request(url) for url in links(response) if url.startswith(site))

    process = CrawlerProcess({**SCRAPY_SETTINGS, "DOWNLOADER_MIDDLEWARES": {Fence: 1}})
    process.crawl(Site)
    process.start()


def scrapy(site: str) -> None:
    """As its manual teaches: LinkExtractor, and the scheduler's filter for repeats."""
    from scrapy.linkextractors import LinkExtractor

    extractor = LinkExtractor()
    _scrapy(site, lambda response: (link.url for link in extractor.extract_links(response)))


def scrapy_tuned(site: str) -> None:
    """One XPath on the bare tree. Repeats are cut before they are resolved or become requests."""
    seen, resolved = {site}, set()

    def links(response: Any) -> Iterator[str]:
        folder = response.url.rpartition("/")[0]
        hrefs = response.selector.root.xpath("//a/@href | //area/@href", smart_strings=False)
        for href in {href.partition("#")[0] for href in hrefs}:
            if href and (folder, href) not in resolved:
                resolved.add((folder, href))
                if (url := urljoin(response.url, href.strip())) not in seen:
                    seen.add(url)
                    yield url

    _scrapy(site, links)


def crawlee(site: str) -> None:
    """Its quickest parser, a queue in memory, no sessions, and full concurrency from the start."""
    from crawlee import ConcurrencySettings
    from crawlee.crawlers import ParselCrawler
    from crawlee.http_clients import ImpitHttpClient
    from crawlee.storage_clients import MemoryStorageClient

    async def handle(context: Any) -> None:
        url, headers = context.request.url, context.http_response.headers
        if "location" in headers:
            if (target := urljoin(url, headers["location"])).startswith(site):
                await context.add_requests([target])
        elif "html" in headers.get("content-type", ""):
            print(url)
            await context.enqueue_links(selector="a, area", strategy="same-origin")

    async def crawl() -> None:
        await ParselCrawler(
            request_handler=handle,
            http_client=ImpitHttpClient(follow_redirects=False),
            storage_client=MemoryStorageClient(),
            concurrency_settings=ConcurrencySettings(
                min_concurrency=IN_FLIGHT, desired_concurrency=IN_FLIGHT, max_concurrency=IN_FLIGHT
            ),
            respect_robots_txt_file=True,
            max_request_retries=0,
            use_session_pool=False,
            retry_on_blocked=False,
            configure_logging=False,
        ).run([site])

    uvloop.run(crawl())


if __name__ == "__main__":
    {"scrapy": scrapy, "scrapy-tuned": scrapy_tuned, "crawlee": crawlee}[sys.argv[1]](sys.argv[2])
