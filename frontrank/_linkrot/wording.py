"""What the terminal and the HTML report both say of a broken link."""

from frontrank._linkrot.broken import BrokenRow
from frontrank._text import share, timestamp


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
