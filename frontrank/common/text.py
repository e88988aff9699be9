"""Words and figures for people, and crawled text made harmless for where it is going."""

import re
import time
from datetime import UTC, datetime

# Controls can drive a terminal, and the direction overrides can disguise what a line says.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("\ufffd", text.replace("\n", " ").replace("\t", " "))


def spreadsheet_safe(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a cell as a formula."""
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
    seconds = time.time() - moment
    if abs(seconds) < 1:
        return "now"
    span = duration(round(abs(seconds))).replace(".0 ", " ")
    return f"{span} ago" if seconds > 0 else f"in {span}"


def timestamp(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def percent(share: float) -> str:
    """Rounded down, since it is often a lower bound: 100% means all."""
    return f"{int(share * 1000 + 1e-6) / 10:g}%"


def share(rank: float) -> str:
    """A rank as a share of all rank, to three figures."""
    return f"{100 * rank:#.3g}%" if abs(rank) >= 1e-6 else f"{rank:.1e}" if rank else "0"


def visits(rank: float) -> str:
    """Write a rank as the share of visits that it stands for, to two figures: "1 in 49,000"."""
    if rank <= 0:
        return "none"
    rounded = float(f"{1 / rank:.2g}")
    return f"1 in {rounded:,.1f}".removesuffix(".0")
