"""Taking back a lesson about a host's noise."""

from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import outdated, readmit
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.urls import origin_of
from frontrank.queries.rules import url_filter_for
from frontrank.storage.database import Database
from frontrank.storage.hosts import host_at
from frontrank.storage.lessons import all_lessons, save_lessons
from frontrank.storage.meta import alert_engines
from frontrank.storage.traps import Trap, save_trap


async def release_lesson(db: Database, settings: Settings, shape: str) -> int | None:
    """Return how many known URLs that changes, or None if no lesson has this shape."""
    lesson = next((each for each in await all_lessons(db) if each.shape == shape), None)
    host = lesson and await host_at(db, origin_of(shape))
    if lesson is None or host is None:
        return None
    async with db.transaction():
        await save_lessons(db, [lesson._replace(released=1)])
        # Running engines look among the traps for what has been released.
        await save_trap(db, Trap(shape, lesson.reason, lesson.learnt_at, released=1))
        await alert_engines(db)
    registry, count = Registry(db, await url_filter_for(db, settings)), 0
    async for rows in outdated(db, registry.url_filter, host.id):
        await readmit(registry, [row.id for row in rows])
        count += len(rows)
    return count
