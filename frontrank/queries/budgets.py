"""A plan as people speak of it: when it begins, and what it buys."""

import re
from datetime import datetime, time, timedelta

from frontrank.common.errors import UsageError
from frontrank.common.text import counted, percent
from frontrank.queries.queue import Plan
from frontrank.queries.selection import parse_until


def parse_start(text: str | None, *, revisit: str | None) -> float | None:
    """A date, a time from now such as 8h, or the next time that the local clock shows 22:00."""
    if text is None:
        return None
    if revisit is None:
        raise UsageError("only revisits depend on the time. Ask for them too, with `due` or `all`.")
    if clock := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text.strip()):
        now = datetime.now()
        start = datetime.combine(now, time(int(clock[1]), int(clock[2])))
        return (start + timedelta(days=start < now)).timestamp()
    return parse_until(text)


def what_it_buys(plan: Plan) -> str | None:
    """Of the requests up to the plan's last row."""
    if not plan.rows or plan.freshness is None or plan.freshness_after is None:
        return None
    count, before, after = (
        plan.rows[-1].place,
        percent(plan.freshness),
        percent(plan.freshness_after),
    )
    verb, change = (
        ("keep", f"at {before}") if before == after else ("raise", f"from {before} to {after}")
    )
    return f"{counted(count, 'request')} {verb}{'s' * (count == 1)} freshness {change}."
