"""The one parser of dates, for every flag, parameter and form field that takes a time."""

import re
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import lru_cache

from frontrank.common.errors import UsageError

_DAY = 86400
_UNITS = {
    ("ms",): 0.001,
    ("s", "sec", "second", "seconds"): 1,
    ("m", "min", "minute", "minutes"): 60,
    ("h", "hour", "hours"): 3600,
    ("d", "day", "days"): _DAY,
    ("w", "week", "weeks"): 7 * _DAY,
    ("mo", "month", "months"): 30.44 * _DAY,
    ("y", "year", "years"): 365.25 * _DAY,
}
_SECONDS_IN = {name: seconds for names, seconds in _UNITS.items() for name in names}
_LENGTH = re.compile(r"-?(\d+\.?\d*|\.\d+)\s*([a-z]+)")
_CALENDAR = re.compile(r"(\d{4})(?:[-/](\d\d?)(?:[-/](\d\d?))?)?")
_CLOCK = re.compile(r"(\d\d?):(\d\d)")
_LATEST = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


def parse_since(text: str) -> float:
    """Return a date as Unix time, reading `7d` as seven days ago and `22:00` as the last such."""
    return _parse(text, is_past=True)


def parse_until(text: str) -> float:
    """Return a date as Unix time, reading `7d` as in seven days and `22:00` as the next such."""
    return _parse(text, is_past=False)


def _parse(text: str, *, is_past: bool) -> float:
    try:
        unix_time = _unix_time(text.strip().lower(), is_past)
    except ValueError:
        raise UsageError(
            f"{text!r} is not a date or a length of time. Write one such as 2026, 2026-03, "
            "2026-03-01, 2026-03-01T09:00+01:00, 22:00, 12h, 30d or 6mo."
        ) from None
    return min(max(unix_time, 0.0), _LATEST)


def _unix_time(text: str, is_past: bool) -> float:
    """Read a time of day by the local clock, and a date without a zone as UTC."""
    if (length := _LENGTH.fullmatch(text)) and length[2] in _SECONDS_IN:
        seconds = float(length[1]) * _SECONDS_IN[length[2]]
        return time.time() - seconds if is_past else time.time() + seconds
    if clock := _CLOCK.fullmatch(text):
        now = datetime.now()
        date = now.replace(hour=int(clock[1]), minute=int(clock[2]), second=0, microsecond=0)
        if is_past and date > now:
            date -= timedelta(days=1)
        elif not is_past and date < now:
            date += timedelta(days=1)
        return date.timestamp()
    if calendar := _CALENDAR.fullmatch(text):
        year, month, day = (int(number or 1) for number in calendar.groups())
        return datetime(year, month, day, tzinfo=UTC).timestamp()
    date = datetime.fromisoformat(text.upper())
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


@lru_cache(maxsize=256)  # A deployment gives all its files one date.
def http_time(header: str | None) -> float | None:
    """Return an HTTP date as Unix time, or None if it is invalid. A date without a zone is UTC."""
    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(header or "")
        return date.replace(tzinfo=date.tzinfo or UTC).astimezone(UTC).timestamp()
    return None
