"""The options that commands share, and opening the crawl that they name."""

import asyncio
from collections.abc import Awaitable, Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from frontrank.common.errors import UsageError
from frontrank.config.settings import Settings
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store

Result = TypeVar("Result")


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    JSONL = "jsonl"
    CSV = "csv"


DbOption = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="FILE",
        help="The crawl: a file or a postgresql:// URL.",
        show_default="frontrank.db",
    ),
]
ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The settings.", show_default="frontrank.toml"),
]
AllOption = Annotated[bool, typer.Option("--all", help="List every row.")]
RankingOption = Annotated[
    str, typer.Option("--ranking", metavar="NAME", help="A named ranking, such as content.")
]


def ask(settings: Settings, query: Callable[[Database], Awaitable[Result]]) -> Result:
    """Open the crawl, which must exist, and run one query on it."""

    async def run() -> Result:
        async with open_store(settings.db, threaded=False) as db:
            return await query(db)

    return asyncio.run(run())


def output_file(given: Path | None, settings: Settings) -> Path | None:
    """Return the file that -o names, or None for stdout. Refuse a folder, and the crawl itself."""
    if given is None or given == Path("-"):
        return None
    if given.is_dir():
        raise UsageError(f"{given} is a folder. Give -o a file's name.")
    if str(given.resolve()).removesuffix("-wal") == str(Path(settings.db).resolve()):
        raise UsageError(f"{given} is the crawl itself. Give -o another name.")
    return given
