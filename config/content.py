"""The `[content]` and `[render]` tables: how a page is read, and what is kept of it."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from frontrank.config.patterns import UrlPattern
from frontrank.config.rules import Patterns
from frontrank.config.section import Seconds, Section


def _checked_selector(selector: str) -> str:
    from turbohtml import SelectorSyntaxError, parse

    try:
        parse("<p>").select(selector)
    except SelectorSyntaxError:
        raise ValueError(
            f"{selector!r} is not a CSS selector. Write one such as #content"
        ) from None
    return selector


Selector = Annotated[str, AfterValidator(_checked_selector)]


class ContentSelector(Section):
    """Where the main content is on the pages that match."""

    match: Patterns = Field(description="URL patterns.")
    main: Selector | None = Field(
        default=None, description="CSS selector of the elements that hold the content."
    )
    ignore: Selector | None = Field(
        default=None, description="CSS selector of elements to leave out, beside the menus."
    )


class ContentSettings(Section):
    """What is read from each page."""

    full_text: bool = Field(
        default=True, description="Keep the text of pages, for search, feeds and differences."
    )
    without_full_text: Patterns = Field(
        default=[], description="URL patterns of pages whose text is never kept."
    )
    selectors: list[ContentSelector] = Field(
        default=[],
        description='Where the content is: [{match = "/wiki/*", main = "#body", ignore = ".toc"}].',
    )
    documents: bool = Field(
        default=False,
        description="Read PDF, Office, Markdown and text files. Needs the `documents` extra.",
    )
    images: bool = Field(default=False, description="Check images, so that health lists dead ones.")
    fragments: bool = Field(
        default=False, description="Note each #fragment, so that health lists broken ones."
    )


class RenderSettings(Section):
    """Pages that show their content only after their scripts have run."""

    patterns: list[UrlPattern] = Field(
        [], description="The URLs to render in Chromium. This needs the render extra."
    )
    chromium: Path | None = Field(
        None, description="The browser to start. By default Chromium or Chrome is found on PATH."
    )
    sandbox: bool = Field(
        True,
        description="Run Chromium in its sandbox, which needs user namespaces. Chromium has none "
        "when it runs as root.",
    )
    timeout: Seconds = Field(
        30, gt=0, description="How long one page may take to settle, its own requests included."
    )
    tabs: int = Field(2, ge=1, description="How many pages are rendered at a time.")
    max_requests: int = Field(200, ge=0, description="How many requests one page may make.")
