"""The pages that work, but that a crawl cannot get past."""

from collections.abc import Mapping
from typing import NamedTuple

from frontrank.storage.database import Database
from frontrank.storage.records import Obstacle


class Obstructed(NamedTuple):
    origin: str
    obstacle: Obstacle
    pages: int
    example_id: int


async def save_obstacles(db: Database, by_id: Mapping[int, Obstacle | None]) -> None:
    """Note each page's obstacle, or with None that it has none any more."""
    await db.upsert("obstacles", ("id", "obstacle"), [(id, str(o)) for id, o in by_id.items() if o])
    if cleared := [id for id, obstacle in by_id.items() if obstacle is None]:
        await db.execute("DELETE FROM obstacles WHERE id IN (??)", cleared)


async def obstructed_hosts(db: Database) -> list[Obstructed]:
    """Count each host's pages by obstacle. CROSS JOIN makes SQLite begin with the few obstacles."""
    rows = await db.fetch(
        "SELECT origin, obstacle, count(*), min(obstacles.id)"
        " FROM obstacles CROSS JOIN url_rows CROSS JOIN hosts"
        " WHERE url_rows.id = obstacles.id AND hosts.id = host_id"
        " AND state IN ('fetched', 'duplicate') GROUP BY origin, obstacle"
    )
    return [Obstructed(origin, Obstacle(name), *rest) for origin, name, *rest in rows]
