"""What is asked, and the answer. Nothing heavy is imported here, since the web server needs it."""

from collections.abc import Sequence
from dataclasses import dataclass

from frontrank.common.errors import UsageError
from frontrank.config.patterns import compile_pattern
from frontrank.features.linkrot.whatif.moves import Move


@dataclass(frozen=True)
class Change:
    """The pages are deleted, then moved, and last the dead links on `mend` are removed."""

    delete: Sequence[str] = ()
    move: Move | None = None
    redirects: bool = True
    mend: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not (self.delete or self.move or self.mend):
            raise UsageError("name something to delete, move or mend, such as --delete '/old/*'.")
        for pattern in (*self.delete, *self.mend):
            compile_pattern(pattern)


@dataclass(frozen=True)
class Break:
    page: str
    target: str
    owner: str | None
    anchor: str
    via: str | None  # The URL as linked, if that is a redirect to the target.


@dataclass(frozen=True)
class Orphan:
    url: str
    owner: str | None
    rank: float  # Before the change.


@dataclass(frozen=True)
class RankChange:
    url: str
    before: float
    after: float
    moved_from: str | None  # With redirects, `before` is that URL's rank.


@dataclass(frozen=True)
class Totals:
    """However many rows are listed."""

    deleted: int
    moved: int
    mended: int  # Links.
    breaks: int
    pages_with_breaks: int
    orphans: int
    rank_shifted: float  # The share of all rank that ends up on other URLs.


@dataclass(frozen=True)
class RedirectMaps:
    nginx: str
    apache: str


@dataclass(frozen=True)
class Outcome:
    totals: Totals
    breaks: list[Break]  # Those on the pages of most rank first.
    orphans: list[Orphan]
    ranks: list[RankChange]  # The greatest change first.
    redirect_maps: RedirectMaps | None
