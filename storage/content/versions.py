"""What pages said before they were edited."""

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


def _as_versions(rows: Sequence[Row]) -> dict[int, Version]:
    return {
        id: Version(title, Body(unpack_text(text), markup), replaced_at, changed_at)
        for id, title, text, markup, replaced_at, changed_at in rows
    }
