"""Which broken links a question is about: their state and age, and whose pages they are on."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from frontrank.common.errors import UsageError
from frontrank.config.patterns import matcher
from frontrank.config.ranking import DEFAULT
from frontrank.config.report import UNOWNED, ReportSettings
from frontrank.config.section import parse_duration
from frontrank.crawler.errors import CrawlError
from frontrank.crawler.urls import directory_of, origin_of, url_as_typed
from frontrank.queries.links import Ids
from frontrank.queries.ranks import host_filter
from frontrank.storage.database import Database
from frontrank.storage.hosts import host_at
from frontrank.storage.records import State
from frontrank.storage.urls import ids_in, urls_by_id

Grouping = Literal["host", "directory", "owner"]
_LATEST = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class Selection:
    state: State | None = None
    host: str | None = None  # This and the next two are of the page that holds the link.
    directory: str | None = None
    owner: str | None = None
    since: float | None = None
    muted: bool = False  # The muted URLs in place of the others.
    page: str | None = None  # Only the links on this page, or to that URL.
    target: str | None = None
    ranking: str = DEFAULT  # By which they are weighed.

    @property
    def narrows_pages(self) -> bool:
        return (self.host, self.directory, self.owner, self.page) != (None, None, None, None)


EVERYTHING = Selection()


def parse_since(text: str) -> float:
    """A date, or a time before now such as 7d."""
    return _moment(text, -1)


def parse_until(text: str) -> float:
    """A date, or a time from now such as 30d."""
    return _moment(text, 1)


def _moment(text: str, direction: int) -> float:
    text = text.strip()
    try:
        if text[-1:].isalpha() and text[-1] not in "zZ":
            seconds = parse_duration(text)
            assert isinstance(seconds, float)
            moment = time.time() + direction * abs(seconds)
        else:
            date = datetime.fromisoformat(text.upper())
            moment = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    except ValueError:
        raise UsageError(
            f"{text!r} is not a date or a length of time. Write one such as 2026-03-01, "
            "2026-03-01T09:00+01:00, 12h or 30d."
        ) from None
    return min(max(moment, 0.0), _LATEST)


def group_finder(report: ReportSettings, by: Grouping) -> Callable[[str], str]:
    """Return a function that names a page's host, directory or owner."""
    if by == "host":
        return lambda url: origin_of(url).partition("://")[2]
    if by == "directory":
        return directory_of
    names: dict[str | None, str] = {}
    for owner in report.owners:
        for pattern in owner.match:
            names.setdefault(pattern, owner.name)
    first_fit = matcher(filter(None, names))
    return lambda url: names.get(first_fit(url), UNOWNED)


def owner_finder(report: ReportSettings) -> Callable[[str], str | None]:
    """Like `group_finder`, but it gives None where no owners are set."""
    return group_finder(report, "owner") if report.owners else lambda url: None


def require_owners(report: ReportSettings) -> None:
    if not report.owners:
        raise UsageError(
            "no owners are set. Add [[report.owners]] tables, each with a name and a match, to "
            "the config file."
        )


def owner_called(report: ReportSettings, name: str) -> str:
    require_owners(report)
    names = [*(owner.name for owner in report.owners), UNOWNED]
    for known in names:
        if known.casefold() == name.strip().casefold():
            return known
    raise UsageError(f"there is no owner {name!r}. Choose from {', '.join(names)}.")


async def selected_pages(
    db: Database, report: ReportSettings, only: Selection, pages: Ids
) -> NDArray[np.bool_]:
    """Which of the pages are on the host, in the directory and of the owner that were asked for."""
    kept = np.ones(len(pages), np.bool_)
    if only.host is not None:
        kept = np.isin(pages, await ids_in(db, None, await host_filter(db, only.host)))
    tests = []
    if only.owner is not None:
        tests.append((group_finder(report, "owner"), owner_called(report, only.owner)))
    if only.directory is not None:
        tests.append((directory_of, directory := _directory_as_typed(only.directory)))
        host = await host_at(db, origin_of(directory))  # Ids are read much quicker than URLs.
        kept &= np.isin(pages, await ids_in(db, None, [host.id] if host else []))
    if tests:
        urls = await urls_by_id(db, np.unique(pages[kept]).tolist())
        for group_of, wanted in tests:
            urls = {id: url for id, url in urls.items() if group_of(url) == wanted}
        kept = np.isin(pages, list(urls))
    return kept


def _directory_as_typed(text: str) -> str:
    try:
        url = url_as_typed(text)
    except CrawlError as error:
        raise UsageError(str(error)) from None
    if text.rstrip().endswith("?"):
        return f"{url}?"
    return url if url.endswith("/") else f"{url}/"
