"""The graph as GraphML, and the pages as a sitemap."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from html import escape
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote, urlsplit

from frontrank.common.errors import JobError, UsageError
from frontrank.common.logs import log
from frontrank.common.rows import plain
from frontrank.common.text import counted, printable
from frontrank.crawler.urls import origin_of
from frontrank.features.export.rows import Export, ExportedPage
from frontrank.formats.destination import writing

# The limits of sitemaps.org, version 0.9.
MAX_URLS = 50_000
MAX_BYTES = 50 << 20
LONGEST_URL = 2047

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_SITEMAPS = 'xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"'
_GRAPHML_START = f"""{_DECLARATION}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="rank" for="node" attr.name="rank" attr.type="double"/>
<key id="state" for="node" attr.name="state" attr.type="string"/>
<key id="http_status" for="node" attr.name="http_status" attr.type="int"/>
<key id="title" for="node" attr.name="title" attr.type="string"/>
<key id="anchor" for="edge" attr.name="anchor" attr.type="string"/>
<graph edgedefault="directed">
"""
# Browsers send some characters as they are that RFC 3986 allows in no path or query.
_NOT_IN_A_URI = re.compile(r"[^A-Za-z0-9._~!$&'()*+,;=:@/?%-]|%(?![0-9A-Fa-f]{2})")


def _uri(url: str) -> str:
    """Escape a URL as RFC 3986 asks. The brackets of an IPv6 host stay."""
    start = url.index("//") + 2 + len(urlsplit(url).netloc)
    return url[:start] + _NOT_IN_A_URI.sub(lambda found: quote(found[0]), url[start:])


def _xml(text: str) -> str:
    """Escape text, and replace what XML cannot hold at all: most controls, U+FFFE and U+FFFF."""
    return escape(printable(text)).replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd")


async def write_graphml(file: BinaryIO, export: Export) -> str:
    """Write the graph, with URLs as the nodes' ids. Return what was written, in words."""
    file.write(_GRAPHML_START.encode())
    nodes = links = 0
    async for rows in export.ranks(without_aliases=True):
        for row in rows:
            data = _data(row, ["rank", "state", "http_status", "title"])
            file.write(f'<node id="{_xml(row.url)}">{data}</node>\n'.encode())
        nodes += len(rows)
    async for edges in export.links(inner_only=True):
        for edge in edges:
            ends = f'source="{_xml(edge.source)}" target="{_xml(edge.target)}"'
            file.write(f"<edge {ends}>{_data(edge, ['anchor'])}</edge>\n".encode())
        links += len(edges)
    file.write(b"</graph>\n</graphml>\n")
    return f"{counted(nodes, 'URL')} and {counted(links, 'link')}"


def _data(row: object, keys: Iterable[str]) -> str:
    values = ((key, getattr(row, key)) for key in keys)
    return "".join(
        f'<data key="{k}">{_xml(str(v))}</data>' for k, v in values if v not in (None, "")
    )


async def write_sitemap(path: Path | None, export: Export, base_url: str | None) -> str:
    """Write one file if the pages fit, or else an index at `path` and parts beside it.

    Return what was written, in words. One part at a time is held in memory.
    """
    names, entries, urls_by_site = list[str](), list[str](), Counter[str]()
    size = empty_size = len(_sitemap("urlset", []))

    def write_part() -> None:
        if path is None:
            raise UsageError("these pages need several sitemap files. Name the first with -o.")
        stem, dot, suffixes = path.name.partition(".")
        names.append(f"{stem}-{len(names) + 1}{dot}{suffixes}")
        parts.enter_context(writing(path.with_name(names[-1]))).write(_sitemap("urlset", entries))

    # The index appears last, so it never names a part that is not there yet.
    with writing(path) as main, ExitStack() as parts:
        async for pages in export.pages(with_text=False):
            for page in pages:
                if len(url := _uri(page.url)) > LONGEST_URL:
                    continue
                entry = _entry(url, page)
                if len(entries) == MAX_URLS or size + len(entry) > MAX_BYTES:
                    write_part()
                    size, entries = empty_size, []
                entries.append(entry)
                size += len(entry)
                urls_by_site[origin_of(url)] += 1
        if not entries:
            raise JobError("no page is fit for a sitemap. Crawl some, or choose another --host.")
        if names:
            write_part()
            base_url = (base_url or next(iter(urls_by_site))).rstrip("/")
            places = (_xml(_uri(f"{base_url}/{quote(name)}")) for name in names)
            entries = [f"<sitemap><loc>{place}</loc></sitemap>\n" for place in places]
        main.write(_sitemap("sitemapindex" if names else "urlset", entries))
    if len(urls_by_site) > 1:
        fix = "Most search engines read only those of the sitemap's own host: choose it with --host"
        log.warning("These pages are on %d hosts. %s.", len(urls_by_site), fix)
    written = counted(urls_by_site.total(), "URL")
    return f"{written} in {len(names)} parts, and their index," if names else written


def _sitemap(tag: str, entries: list[str]) -> bytes:
    return f"{_DECLARATION}<{tag} {_SITEMAPS}>\n{''.join(entries)}</{tag}>\n".encode()


def _entry(url: str, page: ExportedPage) -> str:
    """Return a page's entry, whose priority follows the logarithm of its rank, from 0.1 to 1."""
    changed = page.modified_at and f"<lastmod>{plain(page.modified_at)}</lastmod>"
    priority = f"<priority>{0.1 + 0.009 * page.score:.2f}</priority>"
    return f"<url><loc>{_xml(url)}</loc>{changed or ''}{priority}</url>\n"
