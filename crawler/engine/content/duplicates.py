"""Which pages are duplicates, and of what.

A canonical link counts if its target works, names no other page as canonical, and has the page's
text and links. Other pages with one body hash form a group, whose canonical URL is one that works
and is linked, and of those the shortest.
"""

from collections import defaultdict
from typing import NamedTuple

from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.crawler.parse.fingerprints import adds_nothing, words_in
from frontrank.crawler.policy.url_parts import UrlParts
from frontrank.storage.chains import follow_chains
from frontrank.storage.content import documents
from frontrank.storage.content.documents import Document, documents_by_id, links_of, texts_of
from frontrank.storage.database import Database
from frontrank.storage.ledger import Ledger
from frontrank.storage.packing import unpack_ids
from frontrank.storage.records import Dropped, State, UrlRow
from frontrank.storage.urls import path_of

BY_CANONICAL = "its canonical link names another URL"
BY_CONTENT = "another URL has the same content"
# A template may name the home page on every page. Those past this many wait for their own visit.
_MAX_CLAIMS_REVIEWED = 200
_SPARE_LINKS = 2  # Such as "Back" and "Download" on a print view.
_MAX_LINKS_COMPARED = 100
_BATCH = 200
_MEMBERS = """SELECT id, body_hash, canonical_id, (SELECT canonical_id FROM documents AS target
    WHERE target.id = page.canonical_id) FROM documents AS page"""
_WITH_THEIR_COPIES = f"""{_MEMBERS} WHERE id IN (SELECT id FROM url_rows WHERE target_id IN (??)
    AND state = 'duplicate' UNION SELECT id FROM documents WHERE id IN (??))"""
_CLAIMANTS = f"{_MEMBERS} WHERE canonical_id IN (??)"
# For each page's body hash, one more working page that no canonical link has drawn elsewhere.
_TWINS = """SELECT body_hash, (SELECT twin.id FROM documents AS twin
    JOIN url_rows ON url_rows.id = twin.id WHERE twin.body_hash = page.body_hash
    AND twin.id NOT IN (??) AND (state = 'fetched' OR state = 'duplicate'
    AND (SELECT body_hash FROM documents WHERE id = target_id) = twin.body_hash) LIMIT 1)
    FROM documents AS page WHERE id IN (??)"""


class Member(NamedTuple):
    id: int
    body_hash: int | None
    canonical_id: int | None
    onward: int | None  # The canonical id of its canonical page.


async def deduplicate(ledger: Ledger, ids: list[int]) -> None:
    """Decide anew for each page whose canonical URL may depend on these, which have changed."""
    members = await _affected(ledger, ids)
    # Without a body hash it is a file that is not read, or a copy that waits for its request.
    working = [m for m in members if m.body_hash is not None and ledger[m.id].counts_as_working]
    obeyed = await _true_claims(ledger, working)
    groups: dict[int | None, list[UrlRow]] = defaultdict(list)
    for member in working:
        if member.id in obeyed:
            lifecycle.deduplicate(ledger[member.id], member.canonical_id, BY_CANONICAL)
        else:
            groups[member.body_hash].append(ledger[member.id])
    await _add_known_originals(ledger, groups, {member.id for member in members})
    contested = [row for rows in groups.values() if len(rows) > 1 for row in rows]
    unlinked = await _unlinked_among(ledger.db, contested)
    given, displaced = set(ids), []
    for rows in groups.values():
        first = _canonical_among(rows, unlinked)
        for row in rows:
            if row is not first and row.target_id is None and row.id not in given:
                displaced.append(row.id)
            lifecycle.deduplicate(row, None if row is first else first.id, BY_CONTENT)
    if displaced:  # Their copies follow them to the new canonical URL.
        await deduplicate(ledger, ids + displaced)


async def erase_pages(ledger: Ledger, ids: list[int]) -> None:
    """Delete what pages held. Their copies then stand for themselves, or for one another."""
    await documents.erase(ledger.db, ids)
    await deduplicate(ledger, ids)


async def _unlinked_among(db: Database, rows: list[UrlRow]) -> set[int]:
    """Return the URLs that were found by a link, and to which no page links any more."""
    found_on = {row.id: row.found_on for row in rows if not row.entry and row.found_on is not None}
    links = await links_of(db, set(found_on.values()))
    targets = {id: set(page.targets) for id, page in links.items()}
    unlinked = {id for id, page in found_on.items() if page in targets and id not in targets[page]}
    if unlinked:  # Seldom, which is why the store has no index from a URL to the links to it.
        async for pages in documents.all_packed_links(db):
            for _, packed in pages:
                unlinked.difference_update(unpack_ids(packed))
    return unlinked


def _canonical_among(rows: list[UrlRow], unlinked: set[int]) -> UrlRow:
    if len(rows) == 1:
        return rows[0]
    shortest = min(rows, key=lambda row: (row.doubted, _brevity(row)))
    best = min(rows, key=lambda row: (row.doubted, row.id in unlinked, _brevity(row)))
    # A view such as /+show/Leave or /Leave?print never stands for the page itself.
    page, other = path_of(shortest.url), path_of(best.url)
    is_a_view = other.startswith(f"{page}?") or (other != page and other.endswith(page))
    return shortest if is_a_view else best


def _brevity(row: UrlRow) -> tuple[int, str, bool]:
    """Return a sort key that puts short URLs first, and https before http."""
    scheme, _, rest = row.url.partition(":")
    return len(rest), rest, scheme != "https"


async def _affected(ledger: Ledger, ids: list[int]) -> list[Member]:
    rows = await ledger.load(ids)
    back = [row.id for row in rows if row.visited_at in (row.first_visited_at, row.mended_at)]
    others, db = list(set(ids).difference(back)), ledger.db
    found = [
        *await db.look_up(_WITH_THEIR_COPIES, ids, ids),
        *await db.look_up(_CLAIMANTS, back),
        *await db.look_up(f"{_CLAIMANTS} LIMIT {_MAX_CLAIMS_REVIEWED}", others),
    ]
    members = list(dict.fromkeys(map(Member._make, found)))
    await ledger.load(id for m in members for id in (m.id, m.canonical_id) if id is not None)
    return members


async def _add_known_originals(
    ledger: Ledger, groups: dict[int | None, list[UrlRow]], settled: set[int]
) -> None:
    """Add to each group the page that already stands for its body hash, if that is not in it."""
    found = await ledger.db.look_up(_TWINS, list(settled), [rows[0].id for rows in groups.values()])
    twins = {body_hash: twin for body_hash, twin in found if twin is not None}
    chains = await follow_chains(ledger, twins.values(), through={State.DUPLICATE})
    for body_hash, twin in twins.items():
        chain = chains[twin]
        if chain.end.counts_as_working and settled.isdisjoint(row.id for row in chain.rows):
            groups[body_hash].append(chain.end)


async def _true_claims(ledger: Ledger, members: list[Member]) -> set[int]:
    """Return the pages whose canonical link is true. Templates often name the home page."""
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
    return count > (0 if UrlParts(ledger[id].url).is_paged else _SPARE_LINKS)
