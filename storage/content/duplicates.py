"""Finding the pages that may be copies of one another. A visit does not read all its twins."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from frontrank.storage.content.documents import all_packed_links, links_of
from frontrank.storage.database import Database
from frontrank.storage.packing import unpack_ids
from frontrank.storage.records import UrlRow

_MEMBERS = (
    "SELECT id, body_hash, canonical_id, (SELECT canonical_id FROM documents AS target"
    " WHERE target.id = page.canonical_id) FROM documents AS page WHERE"
)


class Member(NamedTuple):
    id: int
    body_hash: int | None
    canonical_id: int | None
    onward: int | None  # The canonical id of its canonical page.


async def with_their_copies(db: Database, ids: list[int]) -> list[Member]:
    """Return these pages, and the duplicates that they stand for."""
    sql = (
        f"{_MEMBERS} id IN (SELECT id FROM url_rows WHERE target_id IN (??)"
        " AND state = 'duplicate' UNION SELECT id FROM documents WHERE id IN (??))"
    )
    return [Member(*row) for row in await db.look_up(sql, ids, ids)]


async def claimants(db: Database, ids: list[int], limit: int = 2**31) -> list[Member]:
    """Return the pages that name one of these as canonical."""
    sql = f"{_MEMBERS} canonical_id IN (??) LIMIT ?"
    return [Member(*row) for row in await db.look_up(sql, ids, limit)] if ids else []


async def twin_of_each(db: Database, ids: list[int], besides: Collection[int]) -> dict[int, int]:
    """Return by body hash another working page, which no canonical link has drawn elsewhere."""
    sql = (
        "SELECT body_hash, (SELECT twin.id FROM documents AS twin"
        " JOIN url_rows ON url_rows.id = twin.id WHERE twin.body_hash = page.body_hash"
        " AND twin.id NOT IN (??) AND (state = 'fetched' OR state = 'duplicate'"
        " AND (SELECT body_hash FROM documents WHERE id = target_id) = twin.body_hash) LIMIT 1)"
        " FROM documents AS page WHERE id IN (??)"
    )
    rows = await db.look_up(sql, list(besides), ids) if ids else ()
    return {body_hash: twin for body_hash, twin in rows if twin is not None}


async def duplicates_of(db: Database, ids: list[int]) -> defaultdict[int, list[int]]:
    sql = "SELECT target_id, id FROM url_rows WHERE target_id IN (??) AND state = 'duplicate'"
    duplicates = defaultdict[int, list[int]](list)
    for original, id in await db.look_up(sql, ids) if ids else ():
        duplicates[original].append(id)
    return duplicates


async def mark_as_unconfirmed(db: Database, ids: list[int]) -> None:
    """Forget what these duplicates were compared by, so that they stay as they are for now."""
    if ids:
        sql = "UPDATE documents SET body_hash = NULL, spelling_hash = NULL WHERE id IN (??)"
        await db.execute(sql, ids)


async def body_hashes_by_spelling(db: Database, spellings: Mapping[int, int]) -> dict[int, int]:
    """Given pages' spelling hashes by id, return the body hash of any other page with each."""
    sql = "SELECT id, spelling_hash, body_hash FROM documents WHERE spelling_hash IN (??)"
    rows = await db.look_up(sql, list(spellings.values())) if spellings else ()
    return {spelling: body_hash for id, spelling, body_hash in rows if id not in spellings}


async def unlinked_among(db: Database, rows: Sequence[UrlRow]) -> set[int]:
    """Return the URLs that were found by a link, and to which no page links any more."""
    found_on = {row.id: row.found_on for row in rows if not row.entry and row.found_on is not None}
    links = await links_of(db, set(found_on.values()))
    targets = {id: set(page.targets) for id, page in links.items()}
    unlinked = {id for id, page in found_on.items() if page in targets and id not in targets[page]}
    if unlinked:  # Seldom, which is why the store has no index from a URL to the links to it.
        async for pages in all_packed_links(db):
            for _, packed in pages:
                unlinked.difference_update(unpack_ids(packed))
    return unlinked
