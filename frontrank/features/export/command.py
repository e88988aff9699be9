"""`frontrank export`: the crawl, in forms that other programs read."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from frontrank.cli.options import ask
from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.common.text import counted
from frontrank.config.settings import Settings
from frontrank.features.export.markup import write_graphml, write_sitemap
from frontrank.features.export.rows import Export, ExportedLink, ExportedPage
from frontrank.features.export.writers import write_csv, write_jsonl, write_parquet
from frontrank.formats.destination import writing
from frontrank.queries.params import Host, Ranked
from frontrank.queries.ranks import check_ranking, host_filter, published
from frontrank.queries.top import TopRow
from frontrank.storage.backends.sqlite import SQLite
from frontrank.storage.backends.sqlite_file import PRIVATE_MODE
from frontrank.storage.database import Database


class What(StrEnum):
    PAGES = "pages"
    LINKS = "links"
    RANKS = "ranks"
    GRAPH = "graph"
    SITEMAP = "sitemap"
    CHANGES = "changes"


class FileFormat(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"
    PARQUET = "parquet"
    GRAPHML = "graphml"
    XML = "xml"


_TABLES = {
    FileFormat.CSV: write_csv,
    FileFormat.JSONL: write_jsonl,
    FileFormat.PARQUET: write_parquet,
}
_FORMATS = {
    What.GRAPH: [FileFormat.GRAPHML],
    What.SITEMAP: [FileFormat.XML],
    What.CHANGES: [FileFormat.JSONL],
}
_SUFFIXES = {f".{format}": format for format in FileFormat} | {".ndjson": FileFormat.JSONL}


class ExportParams(Ranked):
    host: Host = None


def export(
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
    host, ranking = params.host, params.ranking
    if to_db and not (what or output or format or host or cursor_file):
        from frontrank.service.backup import copy_to_store

        copied = ask(settings, lambda store: copy_to_store(store, settings, to_db))
        remark(f"Copied the crawl, with {counted(copied, 'URL')}.")
        return
    if to_db or what is None:
        raise UsageError(f"say what to export ({', '.join(What)}), or give --to-db by itself.")
    output = None if output == Path("-") else output
    chosen = _format_of(what, output, format)
    _check_output(output, chosen, settings)
    if base_url and (what is not What.SITEMAP or not base_url.startswith(("http://", "https://"))):
        raise UsageError("--base-url is for a sitemap, and takes a URL such as https://wiki.test/.")
    if (what is What.CHANGES) != (cursor_file is not None):
        raise UsageError("`export changes` and --cursor-file go together. Give both, or neither.")
    if cursor_file and host:
        raise UsageError("changes are of all hosts. Leave out --host.")

    async def write(store: Database) -> str:
        if cursor_file:
            from frontrank.features.changes.feed_file import export_changes

            return await export_changes(store, ranking, output, _private_mode(store), cursor_file)
        async with store.snapshot():
            ranks = await published(store)
            check_ranking(ranks, ranking)
            hosts = await host_filter(store, host)
            source = Export(ranks, ranking, hosts, self_links=settings.rank.keep_self_links)
            if what is What.SITEMAP:  # It holds no text, and is there for a web server to read.
                return await write_sitemap(output, source, base_url)
            with writing(output, mode=_private_mode(store)) as file:
                return await _write(file, source, what, chosen)

    written = ask(settings, write)
    if output:
        remark(f"Wrote {written} to {output}.")


def _format_of(what: What, output: Path | None, given: FileFormat | None) -> FileFormat:
    possible = _FORMATS.get(what, list(_TABLES))
    suffix = Path(output.name.lower().removesuffix(".gz")).suffix if output else ""
    if given is None and (not suffix or (what, suffix) == (What.GRAPH, ".xml")):
        return possible[0]
    format = given or _SUFFIXES.get(suffix)
    if format is None or format not in possible:
        raise UsageError(
            f"{what} can be written as {', '.join(possible)}, but not as {given or suffix}. "
            "Choose with --format, or by the file's name."
        )
    return format


def _check_output(output: Path | None, format: FileFormat, settings: Settings) -> None:
    if output is None:
        if format is FileFormat.PARQUET and sys.stdout.isatty():
            raise UsageError("Parquet is not for a terminal. Name a file with -o.")
    elif output.is_dir():
        raise UsageError(f"{output} is a folder. Give -o a file's name.")
    elif str(output.resolve()).removesuffix("-wal") == str(Path(settings.db).resolve()):
        raise UsageError(f"{output} is the crawl itself. Give -o another name.")


def _private_mode(db: Database) -> int:
    """Return the permissions for a copy of crawled text: at most those of the store's own file."""
    store_mode = db.path.stat().st_mode | 0o600 if isinstance(db, SQLite) else PRIVATE_MODE
    return store_mode & PRIVATE_MODE


async def _write(file: BinaryIO, source: Export, what: What, format: FileFormat) -> str:
    """Write the graph or a table, and return what was written, in words."""
    if what is What.GRAPH:
        return await write_graphml(file, source)
    write_table = _TABLES[format]
    if what is What.PAGES:
        return counted(await write_table(file, ExportedPage, source.pages()), "page")
    if what is What.LINKS:
        return counted(await write_table(file, ExportedLink, source.links()), "link")
    return counted(await write_table(file, TopRow, source.ranks()), "rank")
