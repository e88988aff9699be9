"""Which broken links a query is about, and which pages pass its filter."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from frontrank.common.dates import parse_since
from frontrank.config.report import ReportSettings
from frontrank.features.linkrot.sql import urls_of
from frontrank.queries.filters import PageFilter, owner_lookup
from frontrank.queries.params import Date, Flag, Ranked, Text
from frontrank.storage.database import Database
from frontrank.storage.urls import ids_in

Grouping = Literal["host", "directory", "owner"]


class LinkFilter(Ranked, PageFilter):
    """The host, the directory and the owner are those of the page that holds a link."""

    state: Literal["dead", "forbidden"] | None = Field(None, description="Only such targets.")
    since: Date | None = Field(
        None, description="Only what broke, or was mended, since 2026-03-01, say, or 7d."
    )
    muted: bool = Field(False, description="List the muted links, and no others.")
    on: Annotated[Text | None, Flag(hidden=True)] = Field(None, description="Only on this page.")
    to: Annotated[Text | None, Flag(hidden=True)] = Field(None, description="Only to this URL.")

    @property
    def since_at(self) -> float:
        return parse_since(self.since) if self.since else 0.0


def optional_owner_lookup(report: ReportSettings) -> Callable[[str], str | None]:
    """Return a function that names a page's owner, or gives None if no owners are set."""
    return owner_lookup(report) if report.owners else lambda url: None


async def selected_pages(
    db: Database, report: ReportSettings, only: PageFilter, pages: NDArray[np.int32]
) -> NDArray[np.bool_]:
    """Return which of the pages pass the filter. Ids are compared first, since URLs cost more."""
    kept = np.ones(len(pages), np.bool_)
    if (hosts := await only.host_ids(db)) is not None:
        kept = np.isin(pages, await ids_in(db, None, hosts))
    if only.directory or only.owner:
        fits, urls = only.matcher(report), await urls_of(db, pages[kept].tolist())
        kept = np.isin(pages, [id for id, url in urls.items() if fits(url)])
    return kept
