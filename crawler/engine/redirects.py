"""Redirects that come back on themselves, or never end.

A redirect's target goes through the queue like any URL, so scope, robots.txt and politeness hold
for each hop. A loop may be a server's way to set a cookie, so it is tried again before it is dead.
"""

from frontrank.config.settings import Settings
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import Cause, State, UrlRow
from frontrank.storage.urls import folded_into

_TRIES_AT_A_LOOP = 2
_MAX_BOUNCED = 1000


async def is_still_looping(ledger: Ledger, row: UrlRow, target_id: int) -> bool:
    """One hop of a known loop is no news, and must not pass for a mended link."""
    if row.cause != Cause.REDIRECT_LOOP:
        return False
    [target] = await ledger.load([target_id])
    return target.cause == Cause.REDIRECT_LOOP


async def check_redirects(
    ledger: Ledger, rows: list[UrlRow], settings: Settings, now: float
) -> None:
    """For rows that have just redirected, and whose targets are loaded."""
    for row in rows:
        if row.state is State.REDIRECT:  # It may have died with a loop just now.
            await _check(ledger, row, settings, now)
    for row in rows:
        target = None if row.target_id is None else ledger[row.target_id]
        if target and target.state is State.REDIRECT and target.attempts:
            _ask_again_once(row)


async def _check(ledger: Ledger, row: UrlRow, settings: Settings, now: float) -> None:
    assert row.target_id is not None
    [target] = await ledger.load([row.target_id])
    most = settings.limits.redirects
    if ledger.is_new(target):
        target.hops = row.hops + 1
    if target.hops > most and target.visited_at is None:
        lifecycle.stop_at_redirect_limit(target)
        lifecycle.give_up_on_redirect(row, Cause.REDIRECT_LIMIT, now, settings.recrawl)
    elif loop := await _loop_through(ledger, row, most):
        if target.attempts < _TRIES_AT_A_LOOP:
            await _try_again(ledger, loop, target)
            return
        for member in loop:
            lifecycle.give_up_on_redirect(member, Cause.REDIRECT_LOOP, now, settings.recrawl)


async def _loop_through(ledger: Ledger, row: UrlRow, most: int) -> list[UrlRow]:
    chain = [row]
    while len(chain) <= most and chain[-1].state is State.REDIRECT:
        assert chain[-1].target_id is not None
        if chain[-1].target_id == row.id:
            return chain
        chain += await ledger.load([chain[-1].target_id])
    return []


async def _try_again(ledger: Ledger, loop: list[UrlRow], start: UrlRow) -> None:
    for member in loop:
        lifecycle.bounce(member, at_once=member is start)
    for member in loop:
        for other in ledger.take_up(await folded_into(ledger.db, member.id, _MAX_BOUNCED)):
            _ask_again_once(other)


def _ask_again_once(row: UrlRow) -> None:
    """It was sent to the same place for a cookie, which we may have by now."""
    if row.http_status in lifecycle.TEMPORARY and not row.attempts:
        lifecycle.bounce(row, at_once=True)
