"""Words and figures for people, and crawled text made harmless for where it is going."""

import math
import re
import time
from datetime import UTC, datetime

# Controls can drive a terminal, and the direction overrides can disguise what a line says.
# XML cannot hold the last two, not even escaped.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Return the text as one line, without characters that could drive a terminal."""
    return _UNPRINTABLE.sub("\ufffd", text.replace("\n", " ").replace("\t", " "))


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.1f} s" if 0 < seconds < 10 else f"{max(seconds, 0):.0f} s"


def relative(moment: float) -> str:
    """Write a Unix time as "5 min ago" or "in 3 days"."""
    seconds = time.time() - moment
    if abs(seconds) < 1:
        return "now"
    span = duration(round(abs(seconds))).replace(".0 ", " ")
    return f"{span} ago" if seconds > 0 else f"in {span}"


def day(unix_time: float) -> str:
    return timestamp(unix_time)[:10]


def timestamp(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def percent(share: float) -> str:
    """Write a share as a percentage, rounded down, so that 100% means all."""
    return f"{int(share * 1000 + 1e-6) / 10:g}%"


def share(rank: float) -> str:
    """Write a rank as a percentage of all rank, to three figures, down to a millionth."""
    if rank == 0:
        return "0%"
    rounded = float(f"{100 * rank:.3g}")
    if 0 < rounded < 1e-6:
        return "<0.000001%"
    decimals = 2 - math.floor(math.log10(abs(rounded)))
    return f"{rounded:.{min(max(decimals, 0), 6)}f}%"


def visits(rank: float) -> str:
    """Write a rank as the share of visits that it stands for, to two figures: "1 in 49,000"."""
    if rank <= 0:
        return "none"
    rounded = float(f"{1 / rank:.2g}")
    return f"1 in {rounded:,.1f}".removesuffix(".0")
