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
    stdout: Annotated[bool, typer.Option("--stdout", help="Print it instead.")] = False,
    db: Annotated[str | None, typer.Option(metavar="FILE", help="The crawl to name in it.")] = None,
) -> None:
    """Write a config file that explains every setting. It never overwrites one."""
    text = template([url_as_typed(url) for url in urls or []], db)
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
    flag = f" --config {config}" * (config != DEFAULT_FILE)
    remark(f"Wrote {config}. Edit it, then run `frontrank crawl{flag}`.")
