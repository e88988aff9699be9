"""What a crawl has learnt about its hosts: their noise, and the pages that it cannot get past."""

from collections.abc import Mapping
from typing import NamedTuple

from frontrank.storage.database import Database
from frontrank.storage.noise import Lesson, Remedy
from frontrank.storage.records import Obstacle
from frontrank.storage.urls import ids_of


class Obstructed(NamedTuple):
    origin: str
    obstacle: Obstacle
    pages: int
    example_id: int


async def all_lessons(db: Database) -> list[Lesson]:
    rows = await db.fetch(f"SELECT {', '.join(Lesson._fields)} FROM lessons ORDER BY learnt_at")
    return [Lesson(shape, Remedy(remedy), *rest) for shape, remedy, *rest in rows]


async def save_lessons(db: Database, lessons: list[Lesson]) -> None:
    await db.upsert("lessons", Lesson._fields, [(s, str(r), *rest) for s, r, *rest in lessons])


async def save_obstacles(db: Database, by_url: Mapping[str, Obstacle | None]) -> None:
    found = [(id, by_url[url]) for url, id in (await ids_of(db, by_url)).items()]
    await db.upsert("obstacles", ("id", "obstacle"), [(id, str(it)) for id, it in found if it])
    if cleared := [id for id, obstacle in found if obstacle is None]:
        await db.execute("DELETE FROM obstacles WHERE id IN (??)", cleared)


async def obstructed_hosts(db: Database) -> list[Obstructed]:
    """CROSS JOIN makes SQLite begin with the few obstacles, and not with every fetched URL."""
    rows = await db.fetch(
        "SELECT origin, obstacle, count(*), min(obstacles.id)"
        " FROM obstacles CROSS JOIN url_rows CROSS JOIN hosts"
        " WHERE url_rows.id = obstacles.id AND hosts.id = host_id"
        " AND state IN ('fetched', 'duplicate') GROUP BY origin, obstacle"
    )
    return [Obstructed(origin, Obstacle(name), *rest) for origin, name, *rest in rows]
