"""Detecting redirect loops, and chains of redirects that are too long.

A redirect's target goes through the queue like any URL, so scope, robots.txt and politeness hold
for each hop. A loop may be a server's way to set a cookie, so it is tried again before it is dead.
"""

from frontrank.config.settings import Settings
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.storage.chains import follow_chains
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import Cause, State, UrlRow
from frontrank.storage.urls import rows_leading_to

_TRIES_AT_A_LOOP = 2
_MAX_RETRIED = 1000  # Of the URLs that redirect into a loop.


async def is_still_looping(ledger: Ledger, row: UrlRow, target_id: int) -> bool:
    """Return whether a redirect is one hop of a known loop, and so no sign of a fixed link."""
    if row.cause != Cause.REDIRECT_LOOP:
        return False
    [target] = await ledger.load([target_id])
    return target.cause == Cause.REDIRECT_LOOP


async def check_redirects(
    ledger: Ledger, rows: list[UrlRow], settings: Settings, now: float
) -> None:
    """Retry or end the loops and long chains of rows that have just redirected.

    Their targets must have been loaded into the ledger.
    """
    for row in rows:
        if row.state is State.REDIRECT:  # It may have died just now, with an earlier row's loop.
            await _check(ledger, row, settings, now)
    for row in rows:
        target = None if row.target_id is None else ledger[row.target_id]
        if target and target.state is State.REDIRECT and target.attempts:
            _retry_once(row)


async def _check(ledger: Ledger, row: UrlRow, settings: Settings, now: float) -> None:
    chain = (await follow_chains(ledger, [row.id]))[row.id]
    assert row.target_id is not None
    target = ledger[row.target_id]
    if ledger.is_new(target):
        target.hops = row.hops + 1
    elif target.cause == Cause.ORPHANED:
        lifecycle.relink(target, now)  # It may have been dropped as an outage's holding page.
    if target.hops > settings.limits.redirects and target.visited_at is None:
        lifecycle.stop_at_redirect_limit(target)
        lifecycle.give_up_on_redirect(row, Cause.REDIRECT_LIMIT, now, settings.recrawl)
    elif chain.is_loop and chain.end.target_id == row.id:
        if target.attempts < _TRIES_AT_A_LOOP:
            await _retry_loop(ledger, chain.rows, target)
            return
        for member in chain.rows:
            lifecycle.give_up_on_redirect(member, Cause.REDIRECT_LOOP, now, settings.recrawl)


async def _retry_loop(ledger: Ledger, loop: list[UrlRow], start: UrlRow) -> None:
    for member in loop:
        lifecycle.retry_redirect(member, at_once=member is start)
    for member in loop:
        for other in ledger.take_up(await rows_leading_to(ledger.db, member.id, _MAX_RETRIED)):
            _retry_once(other)


def _retry_once(row: UrlRow) -> None:
    """Retry a URL that was sent into a loop, perhaps for a cookie that we have by now."""
    if row.http_status in lifecycle.TEMPORARY and not row.attempts:
        lifecycle.retry_redirect(row, at_once=True)
