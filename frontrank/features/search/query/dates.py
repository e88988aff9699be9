"""The dates of `after:` and `before:`."""

import re
import time
from contextlib import suppress
from datetime import UTC, datetime

_DATE = re.compile(r"(\d{4})(?:[-/](\d\d?)(?:[-/](\d\d?))?)?")
_AGO = re.compile(r"(\d+\.?\d*|\.\d+)\s*([a-z]+)")
_DAY = 86400
_SECONDS_IN = {
    "ms": 0.001,
    "s": 1,
    "m": 60,
    "min": 60,
    "h": 3600,
    "d": _DAY,
    "w": 7 * _DAY,
    "mo": 30.44 * _DAY,
    "y": 365.25 * _DAY,
}


def start_of(period: str) -> int:
    """The first second of 2024, 2024-03 or 2024-03-01 in UTC, or the time 30d ago."""
    with suppress(ValueError):
        if date := _DATE.fullmatch(period.strip()):
            year, month, day = (int(number or 1) for number in date.groups())
            return int(datetime(year, month, day, tzinfo=UTC).timestamp())
    if (ago := _AGO.fullmatch(period.strip().lower())) and ago[2] in _SECONDS_IN:
        return int(max(time.time() - float(ago[1]) * _SECONDS_IN[ago[2]], 0))
    raise ValueError(f"{period!r} is not a date. Write one such as 2024, 2024-03-01, 30d or 6mo.")


def how_it_was_read(period: str) -> str | None:
    """For the one unit that people mean in two ways."""
    if (ago := _AGO.fullmatch(period.strip().lower())) and ago[2] == "m":
        minutes = f"{ago[1]} minute{'s' * (ago[1] != '1')}"
        return f"{period} was read as {minutes} ago. For months, write {ago[1]}mo."
    return None
