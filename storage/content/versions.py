"""What pages said before they were edited, and what each host has shown to be no edit."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from frontrank.storage.content.blocks import Body
from frontrank.storage.database import Database, Row
from frontrank.storage.packing import compressed, unpack_text


class Version(NamedTuple):
    """The columns are explained in the schema."""

    title: str | None
    body: Body
    replaced_at: float
    changed_at: float


_COLUMNS = ("id", "title", "packed_text", "markup", "replaced_at", "changed_at")
_SELECT = f"SELECT {', '.join(_COLUMNS)} FROM page_versions AS version"


async def save_versions(db: Database, versions: Mapping[int, Version]) -> None:
    rows = [
        (id, title, compressed(body.text.encode()), body.markup, replaced_at, changed_at)
        for id, (title, body, replaced_at, changed_at) in versions.items()
    ]
    await db.insert("page_versions", _COLUMNS, rows, "DO NOTHING")


async def versions_at(db: Database, ids: Iterable[int], at: float) -> dict[int, Version]:
    """Return what each page said at a time, if it has been edited since and its text is kept."""
    sql = (
        f"{_SELECT} WHERE id IN (??) AND replaced_at = (SELECT min(replaced_at)"
        " FROM page_versions WHERE id = version.id AND replaced_at >= ?)"
    )
    return _as_versions(await db.fetch(sql, list(ids), at))


async def latest_versions(
    db: Database, host_id: int, since: float, limit: int
) -> dict[int, Version]:
    """Return what a host's pages said before their last edit, if that was seen since a time."""
    sql = (
        f"{_SELECT} WHERE replaced_at >= ?"
        " AND (SELECT host_id FROM url_rows WHERE url_rows.id = version.id) = ?"
        " AND replaced_at = (SELECT max(replaced_at) FROM page_versions WHERE id = version.id)"
        " ORDER BY replaced_at DESC LIMIT ?"
    )
    return _as_versions(await db.fetch(sql, since, host_id, limit))


async def withdraw_version(db: Database, id: int, version: Version) -> None:
    """Delete a version whose replacement turned out to be no edit, and restore the page's date."""
    sql = "DELETE FROM page_versions WHERE id = ? AND replaced_at = ?"
    await db.execute(sql, id, version.replaced_at)
    sql = "UPDATE documents SET changed_at = ?, changes = changes - 1 WHERE id = ?"
    await db.execute(sql, version.changed_at, id)


async def load_edit_filters(db: Database, host_ids: Iterable[int]) -> dict[int, str]:
    sql = "SELECT host_id, evidence FROM edit_filters WHERE host_id IN (??)"
    return {row[0]: row[1] for row in await db.look_up(sql, list(host_ids))}


async def save_edit_filters(db: Database, evidence: Mapping[int, str]) -> None:
    await db.upsert("edit_filters", ("host_id", "evidence"), list(evidence.items()))


async def sample_of_pages(db: Database, host_id: int, size: int) -> list[int]:
    """Return the ids of some of a host's pages that have a text, from all over the host."""
    sql = (
        "SELECT id FROM url_rows WHERE host_id = ? AND state IN ('fetched', 'duplicate')"
        " AND EXISTS (SELECT 1 FROM texts WHERE texts.id = url_rows.id)"
        " ORDER BY id * 7919 % 10007 LIMIT ?"
    )
    return await db.column(sql, host_id, size)


def _as_versions(rows: Sequence[Row]) -> dict[int, Version]:
    return {
        id: Version(title, Body(unpack_text(text), markup), replaced_at, changed_at)
        for id, title, text, markup, replaced_at, changed_at in rows
    }
