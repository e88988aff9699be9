"""Write an export's rows as CSV, JSON Lines, Parquet, GraphML or a sitemap."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import ExitStack
from datetime import datetime
from html import escape
from operator import attrgetter
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, get_type_hints
from urllib.parse import quote, urlsplit

from frontrank.common.errors import JobError, UsageError
from frontrank.common.logs import log
from frontrank.common.rows import plain
from frontrank.common.text import counted, printable, spreadsheet_safe
from frontrank.crawler.urls import origin_of
from frontrank.features.export.rows import Export, ExportedPage
from frontrank.formats.destination import writing
from frontrank.storage.records import State

Batches: TypeAlias = AsyncIterator[Sequence[Any]]
_ROW_GROUP_BYTES = 32 << 20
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


async def write_csv(file: BinaryIO, kind: type, batches: Batches) -> int:
    names, count = list(get_type_hints(kind)), 0
    file.write(",".join(names).encode() + b"\n")
    async for rows in batches:
        columns = [_csv_column(name, list(map(attrgetter(name), rows))) for name in names]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
        file.write(text.getvalue().encode())
        count += len(rows)
    return count


def _csv_column(name: str, values: list[Any]) -> Iterable[object]:
    """Convert a column's values to cells. Links repeat theirs, so each is converted only once."""
    if name == "meta":
        return map(json.dumps, values)
    convert = _lines_cell if name in ("text", "markdown") else _cell
    cells = {value: convert(value) for value in set(values)}
    return map(cells.__getitem__, values)


def _cell(value: object) -> object:
    return spreadsheet_safe(value) if isinstance(value, str) else plain(value)


def _lines_cell(text: Any) -> object:
    """Like `_cell`, but keep the line breaks and tabs that give a text its structure."""
    if text is None:
        return None
    text = text.lstrip()
    if "\ufffd" in printable(text):  # Few texts have a character to replace, and this is slow.
        text = re.sub("[^\n\t]+", lambda run: printable(run[0]), text)
    return spreadsheet_safe(text[:1]) + str(text[1:])


async def write_jsonl(file: BinaryIO, kind: type, batches: Batches) -> int:
    encode, count = json.JSONEncoder(default=plain).encode, 0
    async for rows in batches:
        file.write("".join(f"{encode(vars(row))}\n" for row in rows).encode())
        count += len(rows)
    return count


async def write_parquet(file: BinaryIO, kind: type, batches: Batches) -> int:
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        message = "Parquet needs pyarrow. Install frontrank with its `parquet` extra."
        raise UsageError(message) from None
    types: dict[Any, Any] = {
        str: pa.string(),
        State: pa.string(),
        int: pa.int64(),
        float: pa.float64(),
        datetime: pa.timestamp("ms", "UTC"),
        dict[str, str]: pa.map_(pa.string(), pa.string()),
    }
    types |= {python_type | None: arrow_type for python_type, arrow_type in types.items()}
    schema = pa.schema([(name, types[hint]) for name, hint in get_type_hints(kind).items()])
    count, group = 0, schema.empty_table()
    with ParquetWriter(file, schema, compression="zstd") as writer:
        async for rows in batches:
            group = pa.concat_tables([group, pa.Table.from_pylist(list(map(vars, rows)), schema)])
            count += len(rows)
            if group.nbytes > _ROW_GROUP_BYTES:
                writer.write_table(group)
                group = schema.empty_table()
        writer.write_table(group)
    return count


# Each takes batches of one dataclass, and returns the number of rows.
TABLE_WRITERS = {"csv": write_csv, "jsonl": write_jsonl, "parquet": write_parquet}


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


def _uri(url: str) -> str:
    """Escape a URL as RFC 3986 asks. The brackets of an IPv6 host stay."""
    start = url.index("//") + 2 + len(urlsplit(url).netloc)
    return url[:start] + _NOT_IN_A_URI.sub(lambda found: quote(found[0]), url[start:])


def _xml(text: str) -> str:
    return escape(printable(text))
