"""The commands that come before a first crawl: `check` and `init`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.flags import ConfigOption, DbOption, Output
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.errors import JobError
from frontrank.config.loading import DEFAULT_FILE, load_settings
from frontrank.config.template import template
from frontrank.crawler.preflight import Preflight
from frontrank.crawler.urls import url_as_typed
from frontrank.queries.scope import seeds_in

_COLUMNS = [Column("check"), Column("result"), Column("detail")]


def check(
    url: Annotated[str, typer.Argument(metavar="URL", help="A page of the site.")],
    allow: Annotated[
        list[str] | None,
        typer.Option("--allow", metavar="HOST-GLOB[:PORT]", help="More hosts in scope."),
    ] = None,
    markdown: Annotated[
        bool,
        typer.Option(
            "--markdown", help="Print the Markdown that a crawl would keep, in place of the steps."
        ),
    ] = False,
    *,
    output: Output,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Try a URL as a crawl would: DNS, TLS, robots.txt, the login, missing pages and the rules.

    Nothing is stored. The exit status is 1 if a crawl could not fetch the page.
    """
    url = url_as_typed(url)
    settings = load_settings(config, {"db": db})
    more_hosts = load_settings(config, {"crawl.allow": allow}).crawl.allow if allow else []
    scope = {"seeds": [url, *seeds_in(settings)], "allow": settings.crawl.allow + more_hosts}
    crawl = settings.crawl.model_copy(update=scope | {"warc": None})
    preflight = Preflight(settings.model_copy(update={"crawl": crawl}))
    asyncio.run(preflight.run(url))
    if not markdown:
        print_rows(preflight.results, _COLUMNS, output.format)
    if failed := next((each for each in preflight.results if each.result == "failed"), None):
        raise JobError(f"{url} cannot be crawled yet. {failed.check}: {failed.detail}")
    if markdown:
        body = preflight.content and preflight.content.body
        if not body:
            raise JobError(
                f"a crawl would keep no text of {url}. See content.full_text and "
                "content.documents, and whether the page is marked noindex."
            )
        print(body.markdown())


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
