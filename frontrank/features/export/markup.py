"""The graph as GraphML, and the pages as a sitemap."""

import re
from collections import Counter
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote, urlsplit

from frontrank.common.errors import JobError, UsageError
from frontrank.common.logs import log
from frontrank.common.text import printable, timestamp
from frontrank.crawler.urls import origin_of
from frontrank.features.export.rows import Export, ExportedPage
from frontrank.formats.destination import Destination

# The limits of sitemaps.org, version 0.9.
MAX_URLS = 50_000
MAX_BYTES = 50 << 20
LONGEST_URL = 2047

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_SITEMAPS = 'xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"'
_SET_START, _SET_END = f"{_DECLARATION}<urlset {_SITEMAPS}>\n".encode(), b"</urlset>\n"
_NODE_KEYS = {"rank": "double", "state": "string", "http_status": "int", "title": "string"}
# Browsers send some characters as they are that RFC 3986 allows in no path or query.
_NOT_IN_A_URI = re.compile(r"[^A-Za-z0-9._~!$&'()*+,;=:@/?%-]|%(?![0-9A-Fa-f]{2})")


def _uri(url: str) -> str:
    """Escape a URL as RFC 3986 asks. The brackets of an IPv6 host stay."""
    start = url.index("//") + 2 + len(urlsplit(url).netloc)
    return url[:start] + _NOT_IN_A_URI.sub(lambda found: quote(found[0]), url[start:])


def _xml(text: str) -> str:
    """Escape text, and replace what XML cannot hold at all: most controls, U+FFFE and U+FFFF."""
    return escape(printable(text)).replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd")


def _write(file: BinaryIO, lines: Iterable[str]) -> None:
    file.write("".join(lines).encode())


async def write_graphml(file: BinaryIO, export: Export) -> tuple[int, int]:
    """Write the graph, with URLs as the nodes' ids. Return the numbers of nodes and of links."""
    keys = [("node", *key) for key in _NODE_KEYS.items()] + [("edge", "anchor", "string")]
    _write(file, [_DECLARATION, '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'])
    for owner, name, kind in keys:
        _write(file, [f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n'])
    file.write(b'<graph edgedefault="directed">\n')
    nodes = links = 0
    async for rows in export.ranks(without_aliases=True):
        _write(file, (f'<node id="{_xml(r.url)}">{_data(r, _NODE_KEYS)}</node>\n' for r in rows))
        nodes += len(rows)
    async for edges in export.links(inner_only=True):
        for edge in edges:
            ends = f'source="{_xml(edge.source)}" target="{_xml(edge.target)}"'
            file.write(f"<edge {ends}>{_data(edge, ['anchor'])}</edge>\n".encode())
        links += len(edges)
    file.write(b"</graph>\n</graphml>\n")
    return nodes, links


def _data(row: object, keys: Iterable[str]) -> str:
    values = ((key, getattr(row, key)) for key in keys)
    return "".join(
        f'<data key="{k}">{_xml(str(v))}</data>' for k, v in values if v not in (None, "")
    )


async def write_sitemap(
    destination: Destination, path: Path | None, export: Export, base_url: str | None
) -> tuple[int, int]:
    """Write one file if the pages fit, or else an index at `path` and parts beside it.

    Return the numbers of URLs and of parts. One part at a time is held in memory.
    """
    main, names = destination.open(path), list[str]()
    entries: list[bytes] = []
    size, urls_by_site = 0, Counter[str]()

    def write_part() -> None:
        if path is None:
            raise UsageError("these pages need several sitemap files. Name the first with -o.")
        stem, dot, suffixes = path.name.partition(".")
        names.append(f"{stem}-{len(names) + 1}{dot}{suffixes}")
        destination.open(path.with_name(names[-1])).writelines([_SET_START, *entries, _SET_END])

    async for pages in export.pages(with_text=False):
        for page in pages:
            if len(url := _uri(page.url)) > LONGEST_URL:
                continue
            entry = _entry(url, page)
            if len(entries) == MAX_URLS or len(_SET_START + entry + _SET_END) + size > MAX_BYTES:
                write_part()
                size, entries = 0, []
            entries.append(entry)
            size += len(entry)
            urls_by_site[origin_of(url)] += 1
    if not entries:
        raise JobError("no page is fit for a sitemap. Crawl some first, or choose another --host.")
    if len(urls_by_site) > 1:
        fix = "Most search engines read only those of the sitemap's own host: choose it with --host"
        log.warning("These pages are on %d hosts. %s.", len(urls_by_site), fix)
    if not names:
        main.writelines([_SET_START, *entries, _SET_END])
        return len(entries), 1
    write_part()
    base_url = (base_url or next(iter(urls_by_site))).rstrip("/")
    places = (_xml(_uri(f"{base_url}/{quote(name)}")) for name in names)
    listed = (f"<sitemap><loc>{place}</loc></sitemap>\n" for place in places)
    _write(main, [_DECLARATION, f"<sitemapindex {_SITEMAPS}>\n", *listed, "</sitemapindex>\n"])
    return urls_by_site.total(), len(names)


def _entry(url: str, page: ExportedPage) -> bytes:
    """Return a page's entry, whose priority follows the logarithm of its rank, from 0.1 to 1."""
    changed = page.modified_at and f"<lastmod>{timestamp(page.modified_at.timestamp())}</lastmod>"
    priority = f"<priority>{0.1 + 0.009 * page.score:.2f}</priority>"
    return f"<url><loc>{_xml(url)}</loc>{changed or ''}{priority}</url>\n".encode()
