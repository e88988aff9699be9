"""Which pages are duplicates, and of what. The answer never depends on the order of fetching.

A canonical link counts if its target works, names no other page as canonical, and has the page's
text and links. Of the other pages with one body hash, the one with the shortest URL stands for
the rest.
"""

from collections import defaultdict
from collections.abc import Collection

from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.crawler.parse.fingerprints import adds_nothing
from frontrank.crawler.parse.words import words_in
from frontrank.crawler.policy.shapes import Address
from frontrank.storage.documents import Document, documents_by_id, links_of, texts_of
from frontrank.storage.duplicates import Member, claimants, twin_of_each, with_their_copies
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import Dropped, State, UrlRow

BY_CANONICAL = "its canonical link names another URL"
BY_CONTENT = "another URL has the same content"
# A template may name the home page on every page. Those past this many wait for their own visit.
_MAX_CLAIMS_REVIEWED = 200
_SPARE_LINKS = 2  # Such as "Back" and "Download" on a print view.
_MAX_LINKS_COMPARED = 100
_BATCH = 200


async def refold(ledger: Ledger, ids: list[int], former_hashes: Collection[int] = ()) -> None:
    """Settle every fold that may hang on these URLs, whose state or document has changed."""
    members = await _affected(ledger, ids)
    working = [member for member in members if ledger[member.id].counts_as_working]
    obeyed = await _true_claims(ledger, working)
    twins: dict[int, list[UrlRow]] = defaultdict(list)
    for member in working:
        if member.id in obeyed:
            lifecycle.deduplicate(ledger[member.id], member.canonical_id, BY_CANONICAL)
        elif member.body_hash is None:
            lifecycle.deduplicate(ledger[member.id], None, BY_CONTENT)
        else:
            twins[member.body_hash].append(ledger[member.id])
    settled = {member.id for member in members}
    others = await twin_of_each(ledger.db, [rows[0].id for rows in twins.values()], settled)
    await ledger.load(others.values())  # At once, and not one by one below.
    given, displaced = set(ids), []
    for body_hash, rows in twins.items():
        if body_hash in others and (head := await _head(ledger, others[body_hash], settled)):
            rows.append(head)
        first = min(rows, key=lambda row: (len(row.url), row.url))
        for row in rows:
            if row is not first and row.target_id is None and row.id not in given:
                displaced.append(row.id)
            lifecycle.deduplicate(row, None if row is first else first.id, BY_CONTENT)
    if displaced:  # Their copies follow them to the new first.
        await refold(ledger, ids + displaced)


async def _affected(ledger: Ledger, ids: list[int]) -> list[Member]:
    rows = await ledger.load(ids)
    back = [row.id for row in rows if row.visited_at in (row.first_visited_at, row.mended_at)]
    found = [
        *await with_their_copies(ledger.db, ids),
        *await claimants(ledger.db, back),
        *await claimants(ledger.db, list(set(ids).difference(back)), _MAX_CLAIMS_REVIEWED),
    ]
    await ledger.load(id for each in found for id in (each.id, each.canonical_id) if id is not None)
    return list(dict.fromkeys(found))


async def _head(ledger: Ledger, id: int, settled: set[int]) -> UrlRow | None:
    """The page that stands for a twin, unless that is being settled anyway."""
    passed = set(settled)
    while id not in passed:
        passed.add(id)
        [row] = await ledger.load([id])
        if row.state is not State.DUPLICATE or row.target_id is None:
            return row if row.counts_as_working else None
        id = row.target_id
    return None


async def _true_claims(ledger: Ledger, members: list[Member]) -> set[int]:
    """Templates name the home page on every page, and page 1 of a list on page 2."""
    claims = [
        (id, target)
        for id, _, target, onward in members
        if target is not None and onward is None and ledger[target].counts_as_working
    ]
    true = set()
    for start in range(0, len(claims), _BATCH):
        part = claims[start : start + _BATCH]
        ids = {id for claim in part for id in claim}
        pages, texts = await documents_by_id(ledger.db, ids), await texts_of(ledger.db, ids)
        for id, target in part:
            page, original = pages[id], pages.get(target, Document(target))
            if page.body_hash == original.body_hash:
                true.add(id)
                continue
            if id in texts and target in texts:
                is_copy = adds_nothing(texts[id], texts[target])
            else:  # The text is not kept, or the original is to be left out of search.
                is_copy = id not in texts and _share_a_title(page, original)
            if is_copy and not await _links_elsewhere(ledger, id, target):
                true.add(id)
    return true


def _share_a_title(page: Document, original: Document) -> bool:
    own, theirs = (set(words_in(each.title or "")) for each in (page, original))
    return own - theirs <= {"print", "printable", "view", "version"}


async def _links_elsewhere(ledger: Ledger, id: int, target: int) -> bool:
    links = await links_of(ledger.db, [id, target])
    own, theirs = (set(links[each].targets if each in links else ()) for each in (id, target))
    if len(extra := own - theirs - {id, target}) > _MAX_LINKS_COMPARED:
        return True
    count = sum(row.dropped == Dropped.NO for row in await ledger.load(extra))
    return count > (0 if Address(ledger[id].url).is_paged else _SPARE_LINKS)
