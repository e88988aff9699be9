"""`frontrank init`."""

from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.output import remark
from frontrank.common.errors import JobError
from frontrank.config.loading import DEFAULT_FILE
from frontrank.config.template import template
from frontrank.crawler.urls import url_as_typed


def init(
    urls: Annotated[list[str] | None, typer.Argument(metavar="[URL]...", help="The seeds.")] = None,
    config: Annotated[Path, typer.Option(metavar="FILE", help="Where to write it.")] = DEFAULT_FILE,
    whole: Annotated[bool, typer.Option("--all", help="List every setting in it.")] = False,
    stdout: Annotated[
        bool, typer.Option("--stdout", help="Print every setting, and write no file.")
    ] = False,
    db: Annotated[str | None, typer.Option(metavar="FILE", help="The crawl to name in it.")] = None,
) -> None:
    """Write a short config file to start from. It never overwrites one."""
    text = template([url_as_typed(url) for url in urls or []], db, whole=whole or stdout)
    if stdout:
        print(text, end="")
        return
    try:
        with config.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise JobError(
            f"{config} exists, and was left alone. Name another with --config."
        ) from None
    except OSError as error:
        raise JobError(
            f"cannot write {config}: {error.strerror}. Choose another place with --config."
        ) from None
    flag = "" if config == DEFAULT_FILE else f" --config {config}"
    remark(f"Wrote {config}. Edit it, then run `frontrank crawl{flag}`.")
