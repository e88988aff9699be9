"""`changes` gives each page's net change."""

import time

from frontrank.config.report import ReportSettings
from frontrank.features.changes.recent import recent_changes
from frontrank.queries.explain import explain
from frontrank.service.steering import forget
from frontrank.storage import events
from frontrank.storage.records import State
from tests.support.following import ORIGIN, SETTINGS, answering, lose, publish, store, working


async def changes(db, since, settings=SETTINGS, **only):
    recent = await recent_changes(db, settings, since=since, **only)
    return {row.url.removeprefix(ORIGIN): row.change for row in recent.rows}


async def test_what_cancels_out_is_no_change(db):
    paths = ["/edited", "/undone", "/back", "/reborn", "/moved", "/moved-then-died", "/secret"]
    await store(db, working("/", links=paths), *(working(path, "old") for path in paths))
    since = time.time()
    await store(
        db, *(working(p, "new") for p in ("/edited", "/undone", "/secret", "/new", "/brief"))
    )
    await store(db, working("/", links=paths, menu=["/new"]), working("/new", "newer"))
    await store(db, *(answering(path, State.REDIRECT, 301, "/") for path in paths[4:6]))
    for path in "/back", "/reborn", "/brief", "/moved-then-died":
        await lose(db, path)
    await store(db, working("/undone", "old"), working("/back", "old"), working("/reborn", "new"))
    await forget(db, SETTINGS, f"{ORIGIN}/secret")
    await publish(db)
    assert await changes(db, since) == {
        "/new": "new",
        "/edited": "edited",
        "/reborn": "edited",
        "/moved": "moved",
        "/moved-then-died": "gone",
    }
    [moved] = (await recent_changes(db, SETTINGS, since=since, change="moved")).rows
    assert (moved.moved_to, moved.rank > 0) == (f"{ORIGIN}/", True)
    history = (await explain(db, SETTINGS, f"{ORIGIN}/undone")).history
    assert [line.reason for line in history] == ["edited", "edited", None]


async def test_the_most_important_come_first_and_filters_narrow_the_summary(db):
    await store(db, *(working(path, links=["/it/b"]) for path in ("/hr/a", "/hr/c")))
    await store(db, working("/it/b", links=["/hr/c"]))
    await publish(db)
    assert list(await changes(db, 0, limit=2)) == ["/it/b", "/hr/c"]
    report = ReportSettings(owners=[{"name": "HR", "match": ["/hr/*"]}])
    owned = SETTINGS.model_copy(update={"report": report})
    recent = await recent_changes(db, owned, since=0, owner="hr", limit=1)
    assert recent.summary == "2 pages changed since 1970-01-01 00:00 UTC: 2 new."
    await events.prune(db, time.time())
    assert "The log goes back only to" in (await recent_changes(db, owned, since=0)).summary
