"""The record of what has been learnt about a host's noise."""

from enum import StrEnum
from typing import NamedTuple


class Remedy(StrEnum):
    STRIP = "strip"  # Take the parameter out of links.
    HOLD = "hold"  # Do not request such URLs.
    LOWERCASE = "lowercase"


class Lesson(NamedTuple):
    """A shape of URL that brings nothing new: see crawler.policy.shapes."""

    shape: str
    remedy: Remedy
    evidence: str
    learnt_at: float
    released: int = 0

    @property
    def reason(self) -> str:
        return f"learnt as noise: {self.shape} ({self.evidence})"
