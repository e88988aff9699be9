"""The plain records of the URL learner: its rules, and its evidence for them."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

EvidenceKey = tuple[str, str]  # A detector's name, and a pattern.
_MAX_VALUES = 20
_MAX_WORDS = 1500


class Effect(StrEnum):
    """What a learned rule does to the URLs that fit its pattern."""

    STRIP = "strip"  # Take the parameter out of links.
    LOWERCASE = "lowercase"  # Put the path of links in lower case.
    DROP = "drop"  # Do not request new ones, and do not count links to them.
    DROP_VIEWS = "drop views"  # Drop only those found on the page whose name they hold.
    AVOID = "avoid"  # Drop them and never sample them, since a request changes something.
    PARK = "park"  # Do not request new ones, but rank them.

    @property
    def rewrites(self) -> bool:
        return self in (Effect.STRIP, Effect.LOWERCASE)


class LearnedRule(NamedTuple):
    """The columns are explained in the schema."""

    pattern: str
    effect: Effect
    evidence: str
    detector: str = ""
    learned_at: float = 0.0
    checked_at: float = 0.0
    released: int = 0

    @property
    def origin(self) -> str:
        return "/".join(self.pattern.split("/")[:3])

    @property
    def reason(self) -> str:
        """Return what the URLs that the rule affects have as their `reason`."""
        kinds = {Effect.PARK: "trap guard", Effect.AVOID: "learnt as an action"}
        return f"{kinds.get(self.effect, 'learnt as noise')}: {self.pattern} ({self.evidence})"


@dataclass
class Evidence:
    """What one detector has seen of one pattern. The sets hold hashes."""

    agreeing: int = 0  # Visits that support a rule.
    against: int = 0
    run: int = 0  # Agreeing visits since the last one against.
    offspring: int = 0  # Those of the run that were found on another such page.
    pages: int = 0  # All visits, where most are evidence for neither side.
    with_plain_form: int = 0  # Visits whose URL is known to work without the suspect part.
    values: set[int] = field(default_factory=set)  # What was distinct in the agreeing visits.
    texts: set[int] = field(default_factory=set)
    words: set[int] = field(default_factory=set)  # With which later samples are compared.
    checks: int = 0  # Rounds of samples since a rule was first learned.
    missing_since: float | None = None  # The first of the pages in a row without a platform's sign.

    def count(self, *, agrees: bool, value: int | None = None, text: int | None = None) -> None:
        if not agrees:
            self.against += 1
            self.end_run()
            return
        self.agreeing += 1
        self.run += 1
        for kept, member in (self.values, value), (self.texts, text):
            if member is not None and len(kept) < _MAX_VALUES:
                kept.add(member)

    def end_run(self) -> None:
        self.run = self.offspring = 0
        if len(self.words) >= _MAX_WORDS:
            self.words.clear()

    def note_words(self, words: set[int]) -> None:
        self.words.update(sorted(words - self.words)[: _MAX_WORDS - len(self.words)])
