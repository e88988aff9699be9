"""Sitemaps in all the forms of sitemaps.org: XML, an index, RSS, Atom and text, gzipped or not."""

import calendar
import html.entities
import re
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from xml.parsers import expat

from frontrank.config.limits import Limits
from frontrank.crawler.parse import charsets
from frontrank.crawler.parse.codings import GZIP_MAGIC, Decoded, Fault, decode
from frontrank.crawler.parse.jobs import Unreadable
from frontrank.crawler.parse.safe_xml import XmlElement, read_xml
from frontrank.crawler.urls import resolve
from frontrank.storage.records import Sitemap, SitemapEntry

_MAX_GZIP_LAYERS = 3
_SMALL_BYTES = 512 * 1024
_MAX_URL = 65_536
_FEED_ENTRIES = {"rss": "item", "RDF": "item", "feed": "entry"}  # By the root's tag.
_ENTRIES = {"urlset": "url", "sitemapindex": "sitemap", **_FEED_ENTRIES}
_DATES = ("lastmod", "updated", "modified", "date", "pubDate", "published")
# RSS borrows its dates of change from Dublin Core and from Atom.
_DATE_NAMESPACES = ("http://purl.org/dc/elements/1.1/", "http://www.w3.org/2005/Atom")
_XML_BASE = "http://www.w3.org/XML/1998/namespace base"
_CDATA_OR_AMPERSAND = re.compile(
    r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!(?:amp|lt|gt|quot|apos|#[0-9]+|#x[0-9a-fA-F]+);)(\w{1,32};)?",
    re.DOTALL,
)


class SitemapJob(NamedTuple):
    url: str
    body: bytes
    limits: Limits

    def is_small(self) -> bool:
        """Return whether reading it is sure to take under a second."""
        return len(self.body) <= _SMALL_BYTES and _unpacked(self.body, _SMALL_BYTES).fault is None


def parse_sitemap(url: str, body: bytes, limits: Limits) -> Sitemap:
    """Read what can be read. This may take minutes, so the crawl asks `ParserPool` for it."""
    reader = _Reader(url, limits)
    body, fault = _unpacked(body, limits.sitemap_bytes)
    problem = fault and f"a gzip file that is {fault.value}"
    if fault is Fault.TOO_LARGE:
        problem = f"larger than {limits.sitemap_bytes} bytes (limits.sitemap_bytes)"
    try:
        encoding = charsets.declared_in_xml(body) or charsets.UTF8
        text = charsets.decode(body, encoding).lstrip("\ufeff \t\r\n")
        if text.startswith("<"):
            read_xml(_CDATA_OR_AMPERSAND.sub(_fix_entity, text), reader.read_element)
        else:
            reader.read_lines(text, whole=problem is None)
    except Unreadable as error:
        problem = problem or str(error)
    except expat.ExpatError as error:
        problem = problem or f"not well-formed XML: {error}"
    entries = list(reader.entries.values())
    if reader.root == "sitemapindex":
        return Sitemap([], [entry.url for entry in entries], problem)
    return Sitemap(entries, [], problem, is_feed=reader.root in _FEED_ENTRIES)


def _unpacked(body: bytes, most: int) -> Decoded:
    first_fault = None
    for _ in range(_MAX_GZIP_LAYERS):
        if body.startswith(GZIP_MAGIC):
            body, fault = decode(body, ["gzip"], most)
            first_fault = first_fault or fault
    return Decoded(body[:most], Fault.TOO_LARGE if len(body) > most else first_fault)


def _fix_entity(found: re.Match[str]) -> str:
    """Escape a bare & or an HTML entity, which are the commonest faults in a sitemap."""
    if found[0].startswith("<"):
        return found[0]
    return html.escape(html.entities.html5.get(found[1], found[0]))


class _Reader:
    """Collects the entries of a sitemap, within the limits."""

    def __init__(self, url: str, limits: Limits) -> None:
        self.entries: dict[str, SitemapEntry] = {}
        self.root = ""
        self._most = limits.sitemap_urls
        self._capacity = limits.sitemap_bytes  # For URLs, which a long xml:base can multiply.
        self._url = url

    def read_lines(self, text: str, *, whole: bool) -> None:
        for line in re.finditer(r"[^\r\n]+", text):
            is_url = line[0].lstrip().lower().startswith(("http://", "https://"))
            if is_url and (whole or line.end() < len(text)):
                self._add(resolve(self._url, line[0]))
        if text and not self.entries:
            raise Unreadable("not a sitemap: it is no XML, and no line is a URL")

    def read_element(
        self, element: XmlElement, text: str, ancestors: list[XmlElement]
    ) -> tuple[str, str] | None:
        """Add an entry, or return the name and value of one of its fields."""
        self.root = (ancestors or [element])[0].tag
        if self.root not in _ENTRIES:
            raise Unreadable(f"not a sitemap: it begins with <{self.root[:40]}>")
        if ancestors and ancestors[-1].tag == _ENTRIES[self.root]:
            return self._field(element, text.strip(), ancestors)
        if element.tag == _ENTRIES[self.root] and len(ancestors) <= 2:  # RSS has a <channel>.
            fields = dict(reversed(element.children))  # The first of each name counts.
            url = fields.get("loc") or fields.get("link") or fields.get("guid")
            self._add(url, next(filter(None, map(fields.get, _DATES)), ""))
        return None

    def _field(
        self, element: XmlElement, text: str, ancestors: list[XmlElement]
    ) -> tuple[str, str] | None:
        """Return a date or a URL. A field counts only in its own entry's namespace."""
        namespace, tag, attributes, _ = element
        if tag in _DATES and namespace in (ancestors[-1].namespace, *_DATE_NAMESPACES):
            return (tag, text) if text else None
        if tag == "link" and attributes.get("rel", "alternate") == "alternate":
            text = attributes.get("href", text)
        is_permalink = text.startswith("http") and attributes.get("isPermaLink") != "false"
        is_url = tag in ("loc", "link") or (tag == "guid" and is_permalink)
        if not (text and is_url and namespace == ancestors[-1].namespace):
            return None
        base = self._url
        for each in (*ancestors, element):
            if _XML_BASE in each.attributes:
                base = resolve(base, each.attributes[_XML_BASE]) or base
        url = resolve(base, text) or ""
        self._capacity -= len(url)
        if self._capacity < 0:
            raise Unreadable("its URLs are too long (limits.sitemap_bytes)")
        return tag, url

    def _add(self, url: str | None, date: str = "") -> None:
        if not url or len(url) > _MAX_URL:
            return
        entry, known = SitemapEntry(url, _timestamp(date) if date else None), self.entries.get(url)
        if known is None and len(self.entries) >= self._most:
            raise Unreadable(f"more than {self._most} URLs (limits.sitemap_urls)")
        if known is None or (entry.modified_at or 0) > (known.modified_at or 0):
            self.entries[url] = entry  # A feed may list a page once for each edit, in any order.


def _timestamp(date: str) -> float | None:
    """Read a W3C date, or the RFC 822 date of RSS.

    A day, month or year counts as its last second, since the change may have come that late.
    """
    for read in (_end_of_period, datetime.fromisoformat, parsedate_to_datetime):
        try:
            moment = read(date)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            continue
    return None


def _end_of_period(date: str) -> datetime:
    year, month, day = (*map(int, date.split("-")), 0, 0)[:3]
    if not day:
        month = month or 12
        day = calendar.monthrange(year, month)[1]
    return datetime(year, month, day, 23, 59, 59)
