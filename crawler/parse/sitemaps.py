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
from frontrank.crawler.parse.safe_xml import RefusedXml, read_xml
from frontrank.crawler.urls import resolve
from frontrank.storage.records import Sitemap, SitemapEntry

_MAX_GZIP_LAYERS = 3
_SMALL_BYTES = 512 * 1024
_MAX_URL = 65_536
_ENTRIES_BY_ROOT = {
    "urlset": ("url",),
    "sitemapindex": ("sitemap",),
    "rss": ("item",),
    "RDF": ("item",),
    "feed": ("entry",),
}
_DATES = ("lastmod", "updated", "modified", "date", "pubDate", "published")
# RSS borrows its dates of change from Dublin Core and from Atom.
_DATE_NAMESPACES = ("http://purl.org/dc/elements/1.1/", "http://www.w3.org/2005/Atom")
_XML_BASE = "http://www.w3.org/XML/1998/namespace base"
_CDATA_OR_AMPERSAND = re.compile(
    r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!(?:amp|lt|gt|quot|apos|#[0-9]+|#x[0-9a-fA-F]+);)(\w{1,32};)?",
    re.DOTALL,
)


class _Unreadable(Exception):
    """The rest of the sitemap cannot be read. The message says why."""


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
            read_xml(
                _CDATA_OR_AMPERSAND.sub(_fix_entity, text), reader.start, reader.end, reader.text
            )
        else:
            reader.read_lines(text, whole=problem is None)
    except (_Unreadable, RefusedXml) as error:
        problem = problem or str(error)
    except expat.ExpatError as error:
        problem = problem or f"not well-formed XML: {error}"
    entries = list(reader.entries.values())
    if reader.root == "sitemapindex":
        return Sitemap([], [entry.url for entry in entries], problem)
    return Sitemap(entries, [], problem, is_feed=reader.root in ("rss", "RDF", "feed"))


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
    """Collects entries from XML events. A field counts only in its own entry's namespace."""

    def __init__(self, url: str, limits: Limits) -> None:
        self.entries: dict[str, SitemapEntry] = {}
        self.root = ""
        self._most = limits.sitemap_urls
        self._capacity = limits.sitemap_bytes  # For URLs, which a long xml:base can multiply.
        self._bases = [url]  # One for each open element.
        self._entry_depth = 0
        self._namespace = ""
        self._fields: dict[str, str] = {}
        self._text: list[str] = []

    def read_lines(self, text: str, *, whole: bool) -> None:
        for line in re.finditer(r"[^\r\n]+", text):
            is_url = line[0].lstrip().lower().startswith(("http://", "https://"))
            if is_url and (whole or line.end() < len(text)):
                self._add(line[0], "")
        if text and not self.entries:
            raise _Unreadable("not a sitemap: it is no XML, and no line is a URL")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        base = self._bases[-1]
        if _XML_BASE in attributes:
            base = resolve(base, attributes[_XML_BASE]) or base
        self._bases.append(base)
        self._text.clear()
        if not self.root:
            if tag not in _ENTRIES_BY_ROOT:
                raise _Unreadable(f"not a sitemap: it begins with <{tag[:40]}>")
            self.root = tag
        elif not self._entry_depth and tag in _ENTRIES_BY_ROOT[self.root]:
            self._entry_depth, self._namespace, self._fields = len(self._bases), namespace, {}
        elif (
            tag == "link"
            and self._is_field(namespace)
            and attributes.get("rel", "alternate") == "alternate"
            and "href" in attributes
        ):
            self._fields.setdefault("link", resolve(base, attributes["href"]) or "")
        elif tag == "guid" and attributes.get("isPermaLink") == "false":
            self._fields["guid"] = ""

    def text(self, text: str) -> None:
        if self._entry_depth:
            self._text.append(text)

    def end(self, name: str) -> None:
        namespace, _, tag = name.rpartition(" ")
        fields = self._fields
        if len(self._bases) == self._entry_depth:
            self._entry_depth = 0
            guid = fields.get("guid", "")
            permalink = guid if guid.startswith("http") else ""
            location = fields.get("loc") or fields.get("link") or permalink
            self._add(location, next(filter(None, map(fields.get, _DATES)), ""))
        elif value := "".join(self._text).strip():
            is_borrowed_date = tag in _DATES and namespace in _DATE_NAMESPACES
            if self._is_field(self._namespace if is_borrowed_date else namespace):
                fields.setdefault(tag, value)
        self._bases.pop()

    def _is_field(self, namespace: str) -> bool:
        return namespace == self._namespace and len(self._bases) == self._entry_depth + 1

    def _add(self, location: str, date: str) -> None:
        url = location and resolve(self._bases[-1], location)
        self._capacity -= len(url or "")
        if self._capacity < 0:
            raise _Unreadable("its URLs are too long (limits.sitemap_bytes)")
        if not url or len(url) > _MAX_URL:
            return
        entry, known = SitemapEntry(url, _timestamp(date) if date else None), self.entries.get(url)
        if known is None and len(self.entries) >= self._most:
            raise _Unreadable(f"more than {self._most} URLs (limits.sitemap_urls)")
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
