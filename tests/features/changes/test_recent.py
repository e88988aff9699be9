"""`changes` gives each page's net change."""

import time
from datetime import UTC, datetime

from frontrank.config.changes import ChangesSettings
from frontrank.config.report import ReportSettings
from frontrank.features.changes.diffs import passages_by_word
from frontrank.features.changes.pruning import PruneJob
from frontrank.features.changes.recent import ChangesParams, recent_changes
from frontrank.queries.explain import explain
from frontrank.queries.params import UrlParams
from frontrank.service.steering import forget
from frontrank.storage import events
from frontrank.storage.records import State
from tests.support.following import ORIGIN, SETTINGS, answering, lose, publish, store, working


async def changes_since(db, since, settings=SETTINGS, limit=None, with_diffs=False, **only):
    params = ChangesParams(since=datetime.fromtimestamp(since, UTC).isoformat(), **only)
    return await recent_changes(db, settings, params, limit=limit, with_diffs=with_diffs)


async def changes(db, since, **only):
    recent = await changes_since(db, since, **only)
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
    [moved] = (await changes_since(db, since, change="moved")).rows
    assert (moved.moved_to, moved.rank > 0) == (f"{ORIGIN}/", True)
    history = (await explain(db, SETTINGS, UrlParams(url=f"{ORIGIN}/undone"))).history
    assert [line.reason for line in history] == ["edited", "edited", None]


async def test_the_most_important_come_first_and_filters_narrow_the_summary(db):
    await store(db, *(working(path, links=["/it/b"]) for path in ("/hr/a", "/hr/c")))
    await store(db, working("/it/b", links=["/hr/c"]))
    await publish(db)
    assert list(await changes(db, 0, limit=2)) == ["/it/b", "/hr/c"]
    report = ReportSettings(owners=[{"name": "HR", "match": ["/hr/*"]}])
    owned = SETTINGS.model_copy(update={"report": report})
    recent = await changes_since(db, 0, owned, owner="hr", limit=1)
    assert recent.summary.startswith("2 pages changed since 1970-01-01 00:00 UTC: 2 new.")
    assert list(await changes(db, 0, match="/hr/*")) == ["/hr/c", "/hr/a"]
    await events.prune(db, time.time())
    assert "The log goes back only to" in (await changes_since(db, 0, owned)).summary


async def test_a_move_is_one_change_through_any_number_of_redirects(db):
    await store(db, working("/", links=["/old"]), working("/old", "text"))
    since = time.time()
    await store(db, answering("/old", State.REDIRECT, 301, "/hop"))
    await store(db, answering("/hop", State.REDIRECT, 301, "/new"), working("/new", "text"))
    await publish(db)
    recent = await changes_since(db, since)
    assert [(row.change, row.moved_to) for row in recent.rows] == [("moved", f"{ORIGIN}/new")]
    assert "first crawl" not in recent.summary
    assert await changes(db, since, match="/new") == {"/new": "new"}


async def test_a_night_with_the_clock_a_year_ahead_loses_nothing_and_is_redated(db, monkeypatch):
    start = time.time()

    async def night(day, *visits):
        monkeypatch.setattr(time, "time", lambda: start + day * 86400)
        await store(db, *(working(*visit) for visit in visits))
        await publish(db)
        await PruneJob(db, SETTINGS).finish()

    await night(0, ("/a", "old"), ("/b", "old"), ("/c", "old"))
    await night(2, ("/a", "new"))
    await night(368, ("/b", "new"))
    await night(4, ("/c", "new"))
    for day, edited in [(1, ["/a", "/b", "/c"]), (2.5, ["/b", "/c"]), (3.5, ["/c"]), (5, [])]:
        assert sorted(await changes(db, start + day * 86400)) == edited
    for day in (400, 403):  # A long pause is believed once it has lasted.
        await night(day, ("/a", "new"))
    assert await changes(db, start) == {}


async def test_a_diff_reaches_back_to_the_time_that_is_asked_for(db):
    times = []
    for days in (20, 25, 30):
        times.append(time.time())
        await store(db, working("/leave", f"Rules\nLeave is {days} days.\nAsk first."))
    await publish(db)
    for since, days in zip(times[1:], (20, 25), strict=True):
        [row] = (await changes_since(db, since, with_diffs=True)).rows
        assert passages_by_word(row.diff) == [
            [("same", "Leave is "), ("removed", str(days)), ("added", "30"), ("same", " days.")]
        ]
    short_memory = SETTINGS.model_copy(update={"changes": ChangesSettings.model_construct(keep=0)})
    await PruneJob(db, short_memory).finish()
    assert await db.value("SELECT count(*) FROM page_versions") == 0
