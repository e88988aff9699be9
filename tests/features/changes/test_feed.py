"""The feed's promise: a follower has exactly `export pages`."""

import gzip
import random
import time
from pathlib import Path

import numpy as np
import pytest

from frontrank.common.errors import UsageError
from frontrank.features.changes import feed
from frontrank.features.changes.feed import FeedCursor
from frontrank.features.search.index.indexer import catch_up
from frontrank.queries.ranks import published, standings
from frontrank.service.backup import back_up, copy_to_store
from frontrank.service.steering import forget
from frontrank.storage import events
from frontrank.storage.opening import open_store
from frontrank.storage.ranks.generations import PerRanking
from frontrank.storage.records import State
from frontrank.storage.urls import ids_of, url_count
from tests.support.following import (
    ORIGIN,
    SETTINGS,
    Follower,
    answering,
    lose,
    publish,
    store,
    working,
)

PATHS = [f"/{n}" for n in range(12)]


@pytest.fixture
async def follower(db):
    await store(db, working("/", links=PATHS), *(working(path, "text", ["/"]) for path in PATHS))
    await publish(db)
    await (follower := Follower()).catch_up(db)
    return follower


def brief(rows):
    return [(row["op"], row["url"].removeprefix(ORIGIN), row.get("why")) for row in rows]


async def change_something(db, rng):
    path, links = rng.choice(PATHS), rng.sample(PATHS, rng.randrange(5))
    match rng.randrange(20):
        case 0:
            await lose(db, path, *rng.choice([(State.DEAD, 404), (State.FORBIDDEN, 403)]))
        case 1:
            await store(db, answering(path, *rng.choice([(State.FAILED, 500), (State.LOGIN, 302)])))
        case 2:
            await store(db, answering(path, State.REDIRECT, 301, "/"))
        case 3:
            await store(db, working(path, noindex=True))
        case 4:
            await store(db, working(short_lived := f"/brief/{rng.random()}"))
            await forget(db, SETTINGS, ORIGIN + short_lived)
        case 5 | 6 | 7:
            await publish(db)
        case 8 | 9:
            await catch_up(db, SETTINGS)
        case 10 if rng.random() < 0.3:
            await events.prune(db, time.time())
        case _:  # No two pages share a text, which would be learnt as their template.
            await store(db, working(path, path + rng.choice("ab"), links, anchor=rng.choice("xyz")))


@pytest.mark.parametrize("seed", range(3))
async def test_followers_that_page_on_while_all_changes_end_in_step(db, follower, seed):
    rng, followers = random.Random(seed), [follower, Follower(), Follower()]
    for step in range(150):
        await change_something(db, rng)
        await rng.choice(followers).read(db, rng.randint(1, 4))
        if step % 10 == 0:
            await follower.catch_up(db, 3)
            assert await follower.differences(db) == []
    for each in followers:
        await each.catch_up(db, 2)
        assert await each.differences(db) == []


async def test_each_page_is_sent_once_and_a_delete_says_why(db, follower):
    for text in "abc":
        await store(db, working("/0", text, ["/"]))
    await lose(db, "/1")
    await lose(db, "/2", State.FORBIDDEN, 403)
    await store(db, answering("/3", State.REDIRECT, 301, "/"), working("/4", noindex=True))
    await forget(db, SETTINGS, f"{ORIGIN}/5")
    await store(db, answering("/6", State.FAILED, 503), working("/7", "text", ["/"], menu=["/8"]))
    assert [row for row in brief(await follower.catch_up(db)) if row[0] != "rank"] == [
        ("upsert", "/0", None),
        ("delete", "/1", "dead"),
        ("delete", "/2", "locked"),
        ("delete", "/3", "moved"),
        ("delete", "/4", "noindex"),
        ("delete", "/5", "forgotten"),
    ]
    assert await follower.differences(db) == []


async def test_a_page_that_died_and_was_then_forgotten_is_still_deleted(db, follower):
    await lose(db, "/1")
    await forget(db, SETTINGS, f"{ORIGIN}/1")
    assert ("delete", "/1", "forgotten") in brief(await follower.catch_up(db))


async def test_link_texts_reach_a_follower_without_the_page_being_sent_again(db, follower):
    await catch_up(db, SETTINGS)
    await follower.catch_up(db)
    await store(db, working("/0", "text", ["/"], menu=["/1"], anchor="Expenses"))
    await publish(db)
    await catch_up(db, SETTINGS)
    assert {row["op"] for row in await follower.catch_up(db)} == {"rank"}
    anchors = {page["url"]: page["anchors"] for page in follower.pages.values()}
    assert anchors[f"{ORIGIN}/"] == ["more", "Expenses"]


async def test_an_edit_is_sent_though_new_link_texts_came_long_before(db, follower, monkeypatch):
    monkeypatch.setattr(feed, "_PAGES_AT_ONCE", 1)
    [id] = (await ids_of(db, [f"{ORIGIN}/1"])).values()
    await events.append(db, [events.Event(id, events.Kind.RELINKED, time.time())])
    await store(db, working("/1", "edited", ["/"]))
    await follower.catch_up(db)
    assert await follower.differences(db) == []


async def test_the_same_ranks_again_send_nothing_and_references_follow_the_scores(db, follower):
    await publish(db)
    assert await follower.catch_up(db) == []
    await store(db, *(working(path, "text", PATHS[:n]) for n, path in enumerate(PATHS)))
    await publish(db)
    ranks = await published(db)
    scores = [each.score for each in await standings(ranks, range(await url_count(db)))]
    assert (
        np.abs(await ranks.read(PerRanking.REFERENCE_SCORE.of("default")) / 10 - scores).max() < 1
    )


async def test_pruning_resets_only_a_follower_that_missed_something(db, follower):
    await (laggard := Follower()).catch_up(db)
    await lose(db, "/1")
    await follower.catch_up(db)
    while await events.prune(db, time.time()):
        pass
    assert await follower.catch_up(db) == []
    assert (await laggard.catch_up(db))[0] == {"op": "reset"}
    assert await laggard.differences(db) == []


@pytest.mark.parametrize("lost", ["pages", "ranks"])
async def test_a_restored_backup_resets_even_once_it_has_overtaken_the_cursor(db, follower, lost):
    await store(db, *(working(path, "text", ["/"], menu=["/3"]) for path in PATHS))
    await back_up(db, SETTINGS, Path("monday.db"))
    await (lose(db, "/1") if lost == "pages" else publish(db))
    assert await follower.catch_up(db)
    async with open_store("monday.db") as restored:
        for text in "abcdefgh":
            await store(restored, working("/2", text))
        assert (await follower.catch_up(restored))[0] == {"op": "reset"}
        assert await follower.differences(restored) == []


async def test_a_cursor_survives_a_move_to_another_store(db, follower):
    await lose(db, "/1")
    await copy_to_store(db, SETTINGS, "moved.db")
    async with open_store("moved.db") as moved:
        assert {row["op"] for row in await follower.catch_up(moved)} <= {"delete", "rank"}
        assert await follower.differences(moved) == []


async def test_the_first_feed_of_a_format_1_store_is_a_whole_copy():
    released = Path(__file__).parents[2] / "storage/released/1.db.gz"
    Path("old.db").write_bytes(gzip.decompress(released.read_bytes()))
    async with open_store("old.db") as db:
        reset, *rest = await (follower := Follower()).catch_up(db)
        assert (reset, {row["op"] for row in rest}) == ({"op": "reset"}, {"upsert"})
        assert await follower.differences(db) == []
        [first] = (await ids_of(db, [rest[0]["url"]])).values()
        assert await events.events_of(db, first, events.PAGE_CHANGES, 1) == []
        await publish(db)
        assert {row["op"] for row in await follower.catch_up(db)} == {"rank"}
        assert await follower.differences(db) == []


def test_a_cursor_that_is_cut_or_changed_is_refused():
    text = str(cursor := FeedCursor(events.Moment(3, 0.5), -2, 4, -1, 1, 1, -2, "usage"))
    assert FeedCursor.parse(text) == cursor
    for bad in text[:-4], text[:9] + "B" + text[10:], "é", "0":
        with pytest.raises(UsageError, match="not from the change feed"):
            FeedCursor.parse(bad)
