"""Fetching the files in which a site describes itself: robots.txt, sitemaps and feeds."""

import codecs
import re
from collections.abc import Callable, Mapping

from frontrank.config.limits import Limits
from frontrank.config.rules import PresetSettings
from frontrank.config.settings import Settings
from frontrank.crawler.classify.statuses import tls_complaint, verdict_by_status
from frontrank.crawler.http.messages import Request, Response, Send
from frontrank.crawler.http.redirects import follow
from frontrank.crawler.parse.media import PAGES
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.parse.sitemaps import SitemapJob
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.urls import resolve
from frontrank.storage.records import RobotsFile, Sitemap, State

ROBOTS_BYTES = 1024 * 1024  # RFC 9309 2.5 asks for at least 500 KiB.
_ROBOTS_REDIRECTS = 5
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


async def fetch_robots(send: Send, origin: str, may_request: Callable[[str], bool]) -> RobotsFile:
    """Fetch a host's robots.txt as RFC 9309 2.3.1 says.

    We depart from it in two ways: a redirect out of scope counts as no file, and 429 as an outage.
    """
    request = Request(f"{origin}/robots.txt", {"Accept": "*/*"}, first_bytes=ROBOTS_BYTES)
    response = await follow(send, request, may_request, _ROBOTS_REDIRECTS)
    if response.succeeded:
        return RobotsFile(_robots_text(response), response.at)
    status = response.status or 0
    if 300 <= status < 500 and status not in (407, 408, 429) and not tls_complaint(response):
        return RobotsFile("", response.at)
    return RobotsFile("", response.at, verdict_by_status(response).reason)


def where_robots_may_lead(settings: Settings) -> Callable[[str], bool]:
    """Return the test for redirects of robots.txt: any URL in scope but a sign-out or the like.

    Exclusions and rules are about pages. If they stopped this redirect, they would lift the
    site's own.
    """
    crawl = settings.crawl.model_copy(update={"exclude": [], "traps": False})
    rules = [rule for rule in settings.rules if rule.action == "login"]
    presets = PresetSettings(any_site=settings.presets.any_site)
    changes = {"crawl": crawl, "rules": rules, "presets": presets}
    return Policy(settings.model_copy(update=changes)).may_request


def _robots_text(response: Response) -> str:
    body = response.body or b""
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = body.decode("utf-16", "replace")
    else:
        # Rules are compared octet by octet, so a stray Latin-1 byte must keep its value.
        text = body.decode("utf-8-sig", "surrogateescape")
        text = _NOT_UTF8.sub(lambda found: f"%{ord(found[0]) & 0xFF:02X}", text)
    if response.cut_short:  # Half a rule would say something else.
        text = text[: max(text.rfind("\n"), text.rfind("\r"), 0)]
    return text.replace("\0", "")


def named_sitemaps(origin: str, hrefs: list[str]) -> list[str]:
    """Return the sitemaps that robots.txt names, or else the usual place."""
    urls = (resolve(f"{origin}/robots.txt", href) for href in hrefs or ["/sitemap.xml"])
    return list(filter(None, urls))


async def fetch_source(
    send: Send,
    url: str,
    headers: Mapping[str, str],
    may_request: Callable[[str], bool],
    limits: Limits,
    pool: ParserPool,
) -> Sitemap | None:
    """Fetch and parse a sitemap or a feed. Return None if `headers` show it to be unmodified."""
    # One byte more than the limit, so that the reader sees the excess and reports it.
    request = Request(url, {"Accept": "*/*", **headers}, first_bytes=limits.sitemap_bytes + 1)
    response = await follow(send, request, may_request, limits.redirects)
    if headers and response.status == 304:
        return None
    if response.succeeded:
        sitemap = await pool.read_sitemap(SitemapJob(response.url, response.body or b"", limits))
        is_html = bool(sitemap.problem) and response.media_type in PAGES
        etag, last_modified = response.headers.get("ETag"), response.headers.get("Last-Modified")
        return sitemap._replace(etag=etag, last_modified=last_modified, is_html=is_html)
    visit = verdict_by_status(response)
    temporary = visit.state is State.FAILED and not visit.lasting
    problem = visit.reason or "its redirects could not be followed"
    return Sitemap([], [], problem, temporary)
