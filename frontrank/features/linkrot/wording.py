"""The wording that the terminal, the report and the dashboard share."""

from collections.abc import Sequence

from frontrank.common.text import counted, timestamp
from frontrank.features.linkrot.broken.history import DayRow
from frontrank.features.linkrot.broken.rows import BrokenRow, PageRow
from frontrank.features.linkrot.selection import LinkFilter
from frontrank.features.linkrot.whatif.change import ForecastTotals


def day(unix_time: float) -> str:
    return timestamp(unix_time)[:10]


def minute(unix_time: float) -> str:
    return f"{day(unix_time)} {timestamp(unix_time)[11:16]} UTC"


def history_in_words(row: BrokenRow) -> str:
    facts = [
        row.reason or f"HTTP {row.http_status}",
        row.broken_at and f"first seen {day(row.broken_at)}",
        f"last worked {day(row.worked_at)}" if row.worked_at else "never seen working",
        row.muted_until_at and f"muted until {day(row.muted_until_at)}",
    ]
    return "; ".join(fact for fact in facts if fact)


def cost_in_words(row: PageRow) -> str:
    share = f"{row.dead_share:.0%}" if row.dead_share >= 0.01 else "under 1%"
    links = f"{row.broken_links:,} of {counted(row.links, 'link')}"
    return f"gives up {share} of its rank: {links} broken"


def change_in_words(before: float, after: float) -> str:
    if not (before and after):
        return "new" if after else "gone"
    change = 100 * (after / before - 1)
    return "same" if abs(change) < 0.05 else f"{change:+,.{1 if abs(change) < 10 else 0}f}%"


def outcome_in_words(totals: ForecastTotals) -> str:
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


def filters_in_words(only: LinkFilter) -> list[str]:
    named = {
        "only {} URLs": only.state,
        "only muted URLs": only.muted,
        "only pages of {}": only.owner,
        "only pages on {}": only.host,
        "only pages directly in {}": only.directory,
        "only links on {}": only.on,
        "only links to {}": only.to,
        "only what broke since {}": only.since and minute(only.since_at),
    }
    return [words.format(value) for words, value in named.items() if value]


def trend_in_words(days: Sequence[DayRow]) -> str:
    new, mended = sum(row.new for row in days), sum(row.mended for row in days)
    links = counted(days[-1].links, "broken link")
    return f"{links}; {new:,} new and {mended:,} mended since {days[0].day}"


def trend_outline(days: Sequence[DayRow]) -> str:
    """Return SVG points in a box of 100 by 100, with one level step for each day."""
    top, width = max(max(row.links for row in days), 1), 100 / len(days)
    return " ".join(
        f"{width * x:.2f},{100 - 100 * row.links / top:.2f}"
        for n, row in enumerate(days)
        for x in (n, n + 1)
    )
