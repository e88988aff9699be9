"""`frontrank check`: try a site before crawling it."""

import asyncio
from typing import Annotated

import typer

from frontrank.cli.options import ConfigOption, DbOption, Format, FormatOption
from frontrank.cli.output import Column, print_rows
from frontrank.common.errors import JobError
from frontrank.config.loading import load_settings
from frontrank.crawler.preflight import Preflight
from frontrank.crawler.urls import url_as_typed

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
    db: DbOption = None,
    config: ConfigOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Try a URL as a crawl would: DNS, TLS, robots.txt, the login, missing pages and the rules.

    Nothing is stored. The exit status is 1 if a crawl could not fetch the page.
    """
    url = url_as_typed(url)
    settings = load_settings(config, {"db": db, "crawl.allow": allow or None})
    seeds = [url, *map(url_as_typed, settings.crawl.seeds)]
    crawl = settings.crawl.model_copy(update={"seeds": seeds, "warc": None})
    preflight = Preflight(settings.model_copy(update={"crawl": crawl}))
    asyncio.run(preflight.run(url))
    if not markdown:
        print_rows(preflight.results, _COLUMNS, format)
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
