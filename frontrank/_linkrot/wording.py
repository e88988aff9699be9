"""What the terminal and the HTML report both say of a broken link."""

from frontrank._linkrot.broken import BrokenRow
from frontrank._linkrot.whatif.question import Totals
from frontrank._text import counted, share, timestamp


def day(unix_time: float) -> str:
    return timestamp(unix_time)[:10]


def history_of(row: BrokenRow) -> str:
    facts = [
        row.reason or f"HTTP {row.http_status}",
        row.broken_at and f"first seen {day(row.broken_at)}",
        f"last worked {day(row.worked_at)}" if row.worked_at else "never seen working",
        row.muted_until_at and f"muted until {day(row.muted_until_at)}",
    ]
    return "; ".join(fact for fact in facts if fact)


def loss_in_words(loss: float) -> str:
    return share(loss) if loss > 0 else "none"


def visits(rank: float) -> str:
    """A rank as the share of visits that it stands for, to two figures: "1 in 49,000"."""
    if rank <= 0:
        return "none"
    return f"{rank:.0%}" if rank >= 0.1 else f"1 in {float(f'{1 / rank:.2g}'):,.0f}"


def change_in_words(before: float, after: float) -> str:
    if not (before and after):
        return "new" if after else "gone"
    change = 100 * (after / before - 1)
    return "same" if abs(change) < 0.05 else f"{change:+,.{1 if abs(change) < 10 else 0}f}%"


def outcome_in_words(totals: Totals) -> str:
    done = [
        f"{counted(count, noun)} {verb}"
        for count, noun, verb in (
            (totals.deleted, "page", "deleted"),
            (totals.moved, "page", "moved"),
            (totals.mended, "dead link", "removed"),
        )
        if count
    ]
    breaks = f"{counted(totals.breaks, 'link')} on {counted(totals.pages_with_breaks, 'page')}"
    orphans = counted(totals.orphans, "page") if totals.orphans else "no page"
    return (
        f"With {' and '.join(done) or 'no working page changed'}, "
        f"{breaks if totals.breaks else 'no link'} would break, {orphans} would be orphaned, and "
        f"{totals.rank_shifted:.1%} of all rank would shift."
    )
