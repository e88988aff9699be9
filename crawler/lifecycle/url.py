"""Every change of a URL's state."""

from storage.records import WORKING, Cause, State, UrlRow


def fold(row: UrlRow, target_id: int | None, reason: str) -> None:
    """A page that works is a copy of another, or with None stands for itself."""
    if row.state not in WORKING:
        return
    if target_id is not None:
        row.state, row.cause, row.reason = State.DUPLICATE, Cause.COPY, reason
    elif row.state is State.DUPLICATE:
        row.state, row.cause, row.reason = State.FETCHED, None, None
    row.target_id = target_id
