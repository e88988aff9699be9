"""Every change of a host's state, and the one account of its health that all parts give.

A pause by a person is no phase: it is a flag beside the state.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal, NamedTuple, Self

from frontrank.storage.records import HostRow

Health = Literal["ok", "slowed", "paused", "down", "outside"]
_SHORTEST_REST, _LONGEST_REST = 1.0, 300.0
_REST_SHARE = 0.1  # Of the outage so far, which bounds how late its end is noticed.


class Phase(StrEnum):
    OK = "ok"
    SUSPECT = "suspect"  # Its queue waits while a witness is asked.
    DOWN = "down"  # It lies: its queue waits, nothing is recorded, and it is probed.
    FAILING = "failing"  # It does not work, and that is believed: its answers are recorded.


@dataclass(frozen=True)
class HostState:
    phase: Phase = Phase.OK
    cause: str | None = None
    since: float | None = None

    @classmethod
    def of(cls, row: HostRow) -> Self:
        return cls(Phase(row.phase), row.trouble, row.trouble_at)

    @property
    def is_closed(self) -> bool:
        return self.phase in (Phase.SUSPECT, Phase.DOWN)


class Doubted(NamedTuple):
    """An answer would destroy what is known, and no other has vouched for the host."""


class Worked(NamedTuple):
    """A page was itself."""


class Lied(NamedTuple):
    """The witnesses changed as the doubted page did."""

    cause: str


class Failed(NamedTuple):
    """A request failed, on a host that has no page that works and so nothing to lose."""

    cause: str


Event = Doubted | Worked | Lied | Failed


def after(state: HostState, event: Event, *, now: float, believe_after: float) -> HostState:
    since = min(state.since or now, now)  # The clock may have been put back.
    match state.phase, event:
        case _, Worked():
            return HostState()
        case Phase.OK, Doubted():
            return HostState(Phase.SUSPECT)
        case Phase.OK | Phase.SUSPECT, Lied(cause):
            return HostState(Phase.DOWN, cause, now)
        case Phase.DOWN, Lied(cause):
            is_believed = now - since > believe_after
            return HostState(Phase.FAILING if is_believed else Phase.DOWN, cause, since)
        case Phase.OK, Failed(cause):
            return HostState(Phase.FAILING, cause, now)
        case Phase.FAILING, Lied(cause) | Failed(cause):
            return replace(state, cause=cause)
    return state


def rest_before_probe(troubled_for: float) -> float:
    return min(max(_REST_SHARE * troubled_for, _SHORTEST_REST), _LONGEST_REST)


def health(
    state: HostState, *, paused: bool, slowed: str | None = None, outside: bool = False
) -> tuple[Health, str | None]:
    """The word for a host, and why."""
    if paused:
        return "paused", "by hand"
    if outside:
        return "outside", None
    if state.phase in (Phase.DOWN, Phase.FAILING):
        return "down", state.cause
    return ("slowed", slowed) if slowed else ("ok", None)
