"""Which links count, what has become of a broken one, and its events. No I/O happens here."""

from frontrank.features.linkrot.tracking.sql import DeadLink, Flag, LinkingPage
from frontrank.storage.events import Event, Kind
from frontrank.storage.records import WITH_LINKS, WORKING, State, UrlRow

TAKEN_OUT = 0
_UNDECIDED = (State.QUEUED, State.FAILED)


def fate(target_id: int, end: UrlRow | None) -> Flag | None:
    """For a link that is still on its page, and now ends at a URL that is not broken.

    None if no crawl will tell whether that works, as with a sign-in or an unchecked host.
    """
    if end is None:
        return None
    answers = end.state is State.EXTERNAL and 200 <= (end.http_status or 0) < 400
    if end.state in WORKING or answers:
        return Flag.WORKS if end.id == target_id else Flag.REDIRECTS
    return Flag.UNSURE if end.state in _UNDECIDED else None


def counts(page: LinkingPage) -> bool:
    """A copy in another directory has relative links of its own, which may be dead there alone."""
    return not page.dropped and (page.state in WITH_LINKS or page.twin_of is not None)


def flags_of(target: UrlRow) -> int:
    return Flag.FORBIDDEN * (target.state is State.FORBIDDEN)


def broke(link: DeadLink) -> Event:
    return ended(link, Kind.LINK_BROKE, link.broken_at)._replace(broken_at=None)


def ended(link: DeadLink, kind: Kind, at: float, how: int = 0) -> Event:
    end = None if link.target_id == link.linked_id else link.target_id
    detail = int(link.flags & Flag.FORBIDDEN | how)
    return Event(link.page_id, kind, at, link.linked_id, detail, end, link.broken_at)
