"""`frontrank export`: the crawl, in forms that other programs read."""

import sys
from pathlib import Path
from typing import Annotated, BinaryIO, Literal, get_args

import typer

from frontrank.cli.flags import output_file
from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.common.text import counted
from frontrank.config.settings import Settings
from frontrank.features.export.rows import Export, ExportedLink, ExportedPage
from frontrank.features.export.writers import TABLE_WRITERS, write_graphml, write_sitemap
from frontrank.formats.destination import writing
from frontrank.queries.params import Host, Ranked
from frontrank.queries.ranks import check_ranking, host_filter, published
from frontrank.queries.top import TopRow
from frontrank.storage.backends.sqlite import SQLite
from frontrank.storage.backends.sqlite_file import PRIVATE_MODE
from frontrank.storage.database import Database

What = Literal["pages", "links", "ranks", "graph", "sitemap", "changes"]
FileFormat = Literal["csv", "jsonl", "parquet", "graphml", "xml"]
_ONLY_FORMAT = {"graph": "graphml", "sitemap": "xml", "changes": "jsonl"}  # The others are tables.


class ExportParams(Ranked):
    host: Host = None


async def export(
    db: Database,
    params: ExportParams,
    settings: Settings,
    what: Annotated[
        What | None, typer.Argument(case_sensitive=False, help="What to write.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Where to write. A name that ends in .gz is compressed.",
            show_default="stdout",
        ),
    ] = None,
    format: Annotated[
        FileFormat | None,
        typer.Option(case_sensitive=False, show_default="by the file's name, or csv"),
    ] = None,
    base_url: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Where the parts of a large sitemap will be served.",
            show_default="the root of the best page's host",
        ),
    ] = None,
    cursor_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For changes: where the feed's place is kept."),
    ] = None,
    to_db: Annotated[
        str | None,
        typer.Option(metavar="STORE", help="Copy the whole crawl to an empty file or PostgreSQL."),
    ] = None,
) -> None:
    """Write pages with their text, links or ranks as a table, the graph as GraphML, or a sitemap.

    `changes` is what a copy of the pages needs to stay in step. It is appended to the file.

    A file appears only once it is whole. The crawl may go on meanwhile.
    """
    if to_db and not (what or output or format or params.host or cursor_file):
        from frontrank.service.backup import copy_to_store

        remark(
            f"Copied the crawl, with {counted(await copy_to_store(db, settings, to_db), 'URL')}."
        )
        return
    if to_db or what is None:
        choices = ", ".join(get_args(What))
        raise UsageError(f"say what to export ({choices}), or give --to-db by itself.")
    output = output_file(output, settings)
    chosen = _format_of(what, output, format)
    if chosen == "parquet" and output is None and sys.stdout.isatty():
        raise UsageError("Parquet is not for a terminal. Name a file with -o.")
    if base_url and (what != "sitemap" or not base_url.startswith(("http://", "https://"))):
        raise UsageError("--base-url is for a sitemap, and takes a URL such as https://wiki.test/.")
    if (what == "changes") != (cursor_file is not None):
        raise UsageError("`export changes` and --cursor-file go together. Give both, or neither.")
    if cursor_file and params.host:
        raise UsageError("changes are of all hosts. Leave out --host.")
    if cursor_file:
        from frontrank.features.changes.feed_file import export_changes

        written = await export_changes(db, params.ranking, output, _private_mode(db), cursor_file)
    else:
        async with db.snapshot():
            ranks, hosts = await published(db), await host_filter(db, params.host)
            check_ranking(ranks, params.ranking)
            source = Export(ranks, params.ranking, hosts, self_links=settings.rank.keep_self_links)
            if what == "sitemap":  # It holds no text, and is there for a web server to read.
                written = await write_sitemap(output, source, base_url)
            else:
                with writing(output, mode=_private_mode(db)) as file:
                    written = await _write(file, source, what, chosen)
    if output:
        remark(f"Wrote {written} to {output}.")


def _format_of(what: What, output: Path | None, given: FileFormat | None) -> str:
    """Return the format that --format or else the file's name asks for, if it suits the export."""
    possible = [_ONLY_FORMAT[what]] if what in _ONLY_FORMAT else list(TABLE_WRITERS)
    suffix = Path(output.name.lower().removesuffix(".gz")).suffix if output else ""
    if given is None and (not suffix or (what, suffix) == ("graph", ".xml")):
        return possible[0]
    format = given or ("jsonl" if suffix == ".ndjson" else suffix[1:])
    if format not in possible:
        raise UsageError(
            f"{what} can be written as {', '.join(possible)}, but not as {given or suffix}. "
            "Choose with --format, or by the file's name."
        )
    return format


def _private_mode(db: Database) -> int:
    """Return the permissions for a copy of crawled text: at most those of the store's own file."""
    store_mode = db.path.stat().st_mode | 0o600 if isinstance(db, SQLite) else PRIVATE_MODE
    return store_mode & PRIVATE_MODE


async def _write(file: BinaryIO, source: Export, what: What, format: str) -> str:
    """Write the graph or a table, and return what was written, in words."""
    if what == "graph":
        return await write_graphml(file, source)
    write_table = TABLE_WRITERS[format]
    if what == "pages":
        return counted(await write_table(file, ExportedPage, source.pages()), "page")
    if what == "links":
        return counted(await write_table(file, ExportedLink, source.links()), "link")
    return counted(await write_table(file, TopRow, source.ranks()), "rank")
