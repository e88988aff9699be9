"""A copy is a copy only while the evidence is current.

When one of a group of duplicates changes, dies or is locked, the others are requested at once.
Until then a duplicate stays one, and keeps no text, so that what its original has lost cannot
come back under another address.
"""

from collections import defaultdict
from collections.abc import Sequence

from frontrank.crawler.engine.content.duplicates import deduplicate
from frontrank.crawler.engine.content.pages import PageVisit
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.storage.content.documents import documents_by_id, erase_texts
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import ASKED_FOR, State, UrlRow


async def update_copies(ledger: Ledger, visits: Sequence[PageVisit], fresh_seconds: float) -> None:
    """Bring the groups of these pages up to date, and request the members that may have changed."""
    visited = {each.row.id for each in visits}
    for each in visits:
        is_unconfirmed = each.new and each.new.is_incomplete and each.new.body_hash is None
        if is_unconfirmed and each.before.state is State.DUPLICATE:  # A 304 was under way.
            lifecycle.deduplicate(each.row, each.before.target_id, each.before.reason or "")
    await _recheck_the_others(ledger, list(filter(_has_left_its_group, visits)), visited)
    await deduplicate(ledger, [each.row.id for each in visits])
    for each in visits:
        # A page that has moved looks like a new copy of its old address, until that is requested.
        if each.row.state is State.DUPLICATE and each.before.state is not State.DUPLICATE:
            for original in await ledger.load(_original_of(each.row)):
                if each.visit.at - (original.visited_at or 0) > fresh_seconds:
                    _request(original)


def _has_left_its_group(each: PageVisit) -> bool:
    if each.old is None or each.old.body_hash is None or not each.before.counts_as_working:
        return False
    if each.new:
        return each.new.body_hash != each.old.body_hash
    return not each.row.counts_as_working or each.row.doubted > each.before.doubted


async def _recheck_the_others(ledger: Ledger, leavers: list[PageVisit], visited: set[int]) -> None:
    sql = "SELECT target_id, id FROM url_rows WHERE target_id IN (??) AND state = 'duplicate'"
    copies = defaultdict(list)
    for original, id in await ledger.db.look_up(sql, [each.row.id for each in leavers]):
        copies[original].append(id)
    groups = [(each, copies[each.row.id] + _original_of(each.before)) for each in leavers]
    pages = await documents_by_id(ledger.db, {id for _, ids in groups for id in ids} - visited)
    await ledger.load(pages)
    unconfirmed, to_erase = [], []
    for each, ids in groups:
        is_locked = each.row.state in (State.LOGIN, State.FORBIDDEN)
        for page in filter(None, map(pages.get, ids)):
            row = ledger[page.id]
            # A copy by a canonical link has other bytes, so new bytes alone say nothing of it.
            had_the_same_bytes = each.old is not None and page.body_hash == each.old.body_hash
            if each.new and not each.edited and not had_the_same_bytes:
                continue
            _request(row)
            # The target of a redirect has to stand for itself, or the two would form a loop.
            if row.state is State.DUPLICATE and row.id != each.row.target_id:
                unconfirmed.append(row.id)
            elif is_locked:
                to_erase.append(row.id)
                ledger.announce(row)
    if unconfirmed:  # Without what they were compared by, they stay as they are for now.
        sql = "UPDATE documents SET body_hash = NULL, spelling_hash = NULL WHERE id IN (??)"
        await ledger.db.execute(sql, unconfirmed)
    await erase_texts(ledger.db, unconfirmed + to_erase)
    for id in unconfirmed:
        ledger.announce(ledger[id])


def _original_of(row: UrlRow) -> list[int]:
    return [row.target_id] if row.state is State.DUPLICATE and row.target_id is not None else []


def _request(row: UrlRow) -> None:
    """Put a URL at the head of the queue, unless it already waits for a retry or a second look."""
    if row.due_at and not row.attempts:
        row.due_at = ASKED_FOR
