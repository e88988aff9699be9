"""A host's state, and the one account of its health that all parts of the program give.

`breaker.py` has every change of the state. A pause by a person is a flag beside it.
"""

from enum import StrEnum
from typing import Literal, NamedTuple, Self

from frontrank.storage.records import HostRow

Health = Literal["ok", "slowed", "paused", "down", "outside"]


class Phase(StrEnum):
    OK = "ok"  # The circuit is closed.
    CHECKING = "checking"  # The queue waits while a canary is requested.
    DOWN = "down"  # The circuit is open: the queue waits, and nothing is recorded.
    FAILING = "failing"  # The host does not work, and its responses are recorded all the same.


class HostState(NamedTuple):
    phase: Phase = Phase.OK
    cause: str | None = None  # Why it is down or failing,
    since: float | None = None  # and since when.
    downtime: float = 0.0  # The seconds of that time that were watched.
    probed_at: float | None = None

    @classmethod
    def of(cls, row: HostRow) -> Self:
        return cls(Phase(row.phase), row.trouble, row.trouble_at, row.downtime, row.probed_at)

    @property
    def holds_queue(self) -> bool:
        """Whether the host's queue has to wait."""
        return self.phase in (Phase.CHECKING, Phase.DOWN)


def health(
    state: HostState, *, paused: bool, slowed: str | None = None, outside: bool = False
) -> tuple[Health, str | None]:
    """Return the word for a host's health, and the reason for it."""
    if paused:
        return "paused", "by hand"
    if outside:
        return "outside", None
    if state.phase in (Phase.DOWN, Phase.FAILING):
        return "down", state.cause
    return ("slowed", slowed) if slowed else ("ok", None)
