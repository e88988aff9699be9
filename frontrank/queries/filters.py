"""Narrowing a list of URLs to a host, a directory or an owner."""

from collections.abc import Callable

from frontrank.common.errors import UsageError
from frontrank.config.patterns import matcher
from frontrank.config.report import UNOWNED, ReportSettings
from frontrank.crawler.urls import directory_of, origin_of, url_as_typed
from frontrank.queries.params import Directory, Host, Owner, Params
from frontrank.queries.ranks import host_filter
from frontrank.storage.database import Database
from frontrank.storage.hosts import host_at


class PageFilter(Params):
    """A URL passes if it is on one of `host_ids`, and `matcher` accepts it."""

    host: Host = None
    directory: Directory = None
    owner: Owner = None

    @property
    def reads_all(self) -> bool:
        return self.directory is not None or self.owner is not None

    async def host_ids(self, db: Database) -> list[int] | None:
        """Return the hosts that can have such URLs, or None for all."""
        ids = await host_filter(db, self.host)
        if self.directory is None:
            return ids
        host = await host_at(db, origin_of(directory_as_typed(self.directory)))
        return [host.id] if host and (ids is None or host.id in ids) else []

    def matcher(self, report: ReportSettings) -> Callable[[str], bool]:
        """Return a test of whether a URL is in the directory, and belongs to the owner."""
        directory = self.directory and directory_as_typed(self.directory)
        owner = self.owner and owner_called(report, self.owner)
        owner_of = owner_lookup(report)

        def fits(url: str) -> bool:
            if directory and directory_of(url) != directory:
                return False
            return not owner or owner_of(url) == owner

        return fits


def owner_lookup(report: ReportSettings) -> Callable[[str], str]:
    """Return a function that names a URL's owner: the first whose pattern fits it."""
    names: dict[str | None, str] = {}
    for owner in report.owners:
        for pattern in owner.match:
            names.setdefault(pattern, owner.name)
    first_fit = matcher(filter(None, names))
    return lambda url: names.get(first_fit(url), UNOWNED)


def require_owners(report: ReportSettings) -> None:
    if not report.owners:
        raise UsageError(
            "no owners are set. Add [[report.owners]] tables, each with a name and a match, to "
            "the config file."
        )


def owner_called(report: ReportSettings, name: str) -> str:
    """Return an owner's name as the settings spell it."""
    require_owners(report)
    names = [*(owner.name for owner in report.owners), UNOWNED]
    for known in names:
        if known.casefold() == name.strip().casefold():
            return known
    raise UsageError(f"there is no owner {name!r}. Choose from {', '.join(names)}.")


def directory_as_typed(text: str) -> str:
    """Return a directory as `directory_of` writes it. The scheme and last slash may be missing."""
    url = url_as_typed(text)
    if text.rstrip().endswith("?"):
        return f"{url}?"
    return url if url.endswith("/") else f"{url}/"
