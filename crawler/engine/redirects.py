"""Redirects that come back on themselves, or never end.

A redirect's target goes through the queue like any URL, so scope, robots.txt and politeness hold
for each hop. A loop may be a server's way to set a cookie, so it is tried again before it is dead.
"""

from dataclasses import replace

from config.settings import Settings
from crawler.engine.settling import mark_broken, wait_for_mending
from storage.ledger import Ledger
from storage.records import ASKED_FOR, State, UrlRow, Visit
from storage.urls import folded_into

TEMPORARY = (302, 303, 307)
_LOOP = "a redirect loop"
_TRIES_AT_A_LOOP = 2
_MAX_BOUNCED = 1000


async def unless_still_looping(ledger: Ledger, row: UrlRow, visit: Visit, target_id: int) -> Visit:
    """One hop of a known loop is no news, and must not pass for a mended link."""
    if row.reason == _LOOP and (await ledger.load([target_id]))[0].reason == _LOOP:
        return replace(visit, state=State.DEAD, reason=_LOOP, redirect_to=None)
    return visit


async def check_redirect(ledger: Ledger, row: UrlRow, settings: Settings, now: float) -> None:
    assert row.target_id is not None
    [target] = await ledger.load([row.target_id])
    most = settings.limits.redirects
    if ledger.is_new(target):
        target.hops = row.hops + 1
    if target.hops > most and target.visited_at is None:
        reason = f"more than {most} redirects in a row (limits.redirects)"
        target.state, target.reason = State.SKIPPED, reason
        _give_up([row], reason, settings, now)
    elif loop := await _loop_through(ledger, row, most):
        if target.attempts >= _TRIES_AT_A_LOOP:
            _give_up(loop, _LOOP, settings, now)
        else:
            await _try_again(ledger, loop, target)
    elif target.state is State.REDIRECT and target.attempts:
        _ask_again_once(row)


async def _loop_through(ledger: Ledger, row: UrlRow, most: int) -> list[UrlRow]:
    chain = [row]
    while len(chain) <= most and chain[-1].state is State.REDIRECT:
        assert chain[-1].target_id is not None
        if chain[-1].target_id == row.id:
            return chain
        chain += await ledger.load([chain[-1].target_id])
    return []


async def _try_again(ledger: Ledger, loop: list[UrlRow], start: UrlRow) -> None:
    start.due_at = ASKED_FOR
    for member in loop:
        member.attempts += 1
    for member in loop:
        for other in ledger.take_up(await folded_into(ledger.db, member.id, _MAX_BOUNCED)):
            _ask_again_once(other)


def _ask_again_once(row: UrlRow) -> None:
    """It was sent to the same place for a cookie, which we may have by now."""
    if row.state is State.REDIRECT and row.http_status in TEMPORARY and not row.attempts:
        row.attempts, row.due_at = 1, ASKED_FOR


def _give_up(rows: list[UrlRow], reason: str, settings: Settings, now: float) -> None:
    for row in rows:
        mark_broken(row, State.DEAD, reason, now)
        row.due_at = now + wait_for_mending(row.attempts, settings.recrawl)
