"""Which pages are duplicates, and of what. The answer never depends on the order of fetching.

A canonical link counts if its target works and names no other page as canonical. Of the other
pages with identical bytes, the one with the shortest URL stands for the rest.
"""

from collections import defaultdict
from collections.abc import Collection

from crawler.lifecycle.url import fold
from storage.folding import fold_members
from storage.ledger import Ledger
from storage.records import UrlRow

BY_CANONICAL, BY_BYTES = "its canonical link names another URL", "another URL has the same bytes"


async def refold(ledger: Ledger, ids: list[int], former_hashes: Collection[int] = ()) -> None:
    """Settle every fold that may hang on these URLs, whose state or document has changed."""
    members = await fold_members(ledger.db, ids, former_hashes)
    await ledger.load(id for member in members for id in (member[0], member[2]) if id is not None)
    twins: dict[int, list[UrlRow]] = defaultdict(list)
    for id, body_hash, canonical_id, onward in members:
        if not ledger[id].counts_as_working:
            continue
        if canonical_id is not None and onward is None and ledger[canonical_id].counts_as_working:
            fold(ledger[id], canonical_id, BY_CANONICAL)
        else:
            twins[body_hash].append(ledger[id])
    for rows in twins.values():
        first = min(rows, key=lambda row: (len(row.url), row.url))
        for row in rows:
            fold(row, None if row is first else first.id, BY_BYTES)
