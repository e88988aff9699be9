"""A change to try, and its outcome. The web server imports this, so it imports nothing heavy."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from frontrank.common.errors import UsageError
from frontrank.common.text import counted
from frontrank.config.patterns import compile_pattern
from frontrank.features.linkrot.whatif.moves import PageMove
from frontrank.queries.params import Flag, Ranked, Text

_Patterns = Annotated[list[Text], Flag(metavar="PATTERN")]
_Address = Annotated[Text | None, Flag(hidden=True)]


class SiteChange(Ranked):
    """Pages are deleted, then moved, and last the dead links on `mend` are removed."""

    delete: _Patterns = Field([], max_length=100, description="These pages answer 404.")
    move_from: _Address = Field(None, description="A page, or a directory with its slash.")
    move_to: _Address = Field(None, description="Its new address.")
    redirects: Annotated[bool, Flag(hidden=True)] = Field(
        True, description="Whether the old addresses redirect."
    )
    mend: _Patterns = Field(
        [], max_length=100, description="The dead links on these pages are removed."
    )

    @property
    def move(self) -> PageMove | None:
        if bool(self.move_from) != bool(self.move_to):
            raise UsageError("a move needs both addresses, the old and the new.")
        return PageMove.parse(self.move_from, self.move_to or "") if self.move_from else None

    def check(self) -> None:
        """Refuse an empty or invalid change before the crawl is loaded."""
        if not (self.move or self.delete or self.mend):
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
    visits_before: float  # The ranks again, but unpenalised for a broken URL, as `broken` has it.
    visits_after: float

    def in_words(self) -> str:
        if not (self.visits_before and self.visits_after):
            return "new" if self.visits_after else "gone"
        change = 100 * (self.visits_after / self.visits_before - 1)
        return "same" if abs(change) < 0.05 else f"{change:+,.{1 if abs(change) < 10 else 0}f}%"


@dataclass(frozen=True)
class ForecastTotals:
    """These count everything, however many rows are listed."""

    deleted: int
    moved: int
    mended: int  # Links.
    breaks: int
    pages_with_breaks: int
    orphans: int
    rank_shifted: float  # The share of all rank that ends up on other URLs.

    def in_words(self) -> str:
        changes = [
            self.deleted and f"{counted(self.deleted, 'page')} deleted",
            self.moved and f"{counted(self.moved, 'page')} moved",
            self.mended and f"{counted(self.mended, 'dead link')} removed",
        ]
        done = " and ".join(change for change in changes if change) or "no working page changed"
        breaks = f"{counted(self.breaks, 'link')} on {counted(self.pages_with_breaks, 'page')}"
        orphans = counted(self.orphans, "page") if self.orphans else "no page"
        return (
            f"With {done}, {breaks if self.breaks else 'no link'} would break, {orphans} would be "
            f"orphaned, and {self.rank_shifted:.1%} of all rank would shift."
        )


@dataclass(frozen=True)
class RedirectMaps:
    nginx: str
    apache: str


@dataclass(frozen=True)
class Forecast:
    totals: ForecastTotals
    breaks: list[Break]  # Those on the pages of most rank first.
    orphans: list[Orphan]
    ranks: list[RankChange]  # The greatest change first.
    redirect_maps: RedirectMaps | None  # For a move.
