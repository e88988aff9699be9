"""The ledger writes the log from what a transaction does to rows and documents."""

import time

from frontrank.storage import events
from frontrank.storage.content.documents import Document, save_documents
from frontrank.storage.events import Event, Kind
from frontrank.storage.hosts import host_ids
from frontrank.storage.ledger import editing
from frontrank.storage.records import Dropped, State


async def fetched(db, path, noindex=0):
    async with editing(db) as ledger:
        [host] = (await host_ids(db, ["http://a.test"])).values()
        id = ledger.add(f"http://a.test/{path}", host, None, 1.0).id
        await save_documents(db, [Document(id, noindex=noindex, content_hash=7)])
    await change(db, id, state=State.FETCHED, worked_at=1.0)
    return id


async def change(db, id, **values):
    async with editing(db) as ledger:
        [row] = await ledger.load([id])
        for name, value in values.items():
            setattr(row, name, value)


async def logged(db):
    return list(
        map(tuple, await db.fetch("SELECT url_id, kind FROM events ORDER BY batch, url_id"))
    )


async def test_each_way_out_of_the_list_is_logged_once_and_a_failure_is_none(db):
    ways = [
        ({"state": State.DEAD}, Kind.GONE),
        ({"dropped": Dropped.AS_ORPHAN}, Kind.GONE),
        ({"state": State.REDIRECT}, Kind.MOVED),
        ({"state": State.DUPLICATE}, Kind.MOVED),
        ({"state": State.FORBIDDEN}, Kind.HIDDEN),
        ({"state": State.LOGIN}, Kind.HIDDEN),
        ({"state": State.ROBOTS}, Kind.HIDDEN),
        ({"state": State.QUEUED}, Kind.HIDDEN),
        ({"state": State.FAILED}, None),
    ]
    expected = []
    for n, (values, kind) in enumerate(ways):
        id = await fetched(db, n)
        await change(db, id, **values)
        await change(db, id, attempts=2)
        expected += [(id, Kind.NEW)] + [(id, kind)] * bool(kind)
    assert await logged(db) == expected


async def test_a_noindex_page_comes_and_goes_without_an_event(db):
    await change(db, await fetched(db, "draft", noindex=1), state=State.DEAD)
    assert await logged(db) == []


async def test_forgetting_leaves_one_bare_event_for_a_page_that_a_follower_may_hold(db):
    live, dead, other = [await fetched(db, name) for name in "abc"]
    await change(db, dead, state=State.DEAD)
    links = [(live, other, None), (other, dead, None), (other, 99, dead)]
    await events.append(db, [Event(p, Kind.LINK_BROKE, 1.0, t, end_id=end) for p, t, end in links])
    for id in live, dead:
        await change(db, id, state=State.SKIPPED, dropped=Dropped.FORGOTTEN)
    assert await logged(db) == [(other, Kind.NEW), (live, Kind.FORGOTTEN), (dead, Kind.FORGOTTEN)]
    assert [event.detail for event in await events.events_of(db, dead, Kind, 9)] == [None]


async def test_pruning_keeps_the_last_moment_that_it_passes(db):
    await fetched(db, "a")
    early = await events.latest_moment(db)
    await fetched(db, "b")
    late, cut = await events.latest_moment(db), time.time()
    kept = await fetched(db, "c")
    while await events.prune(db, cut):
        pass
    assert await logged(db) == [(kept, Kind.NEW)]
    assert [await events.has_moment(db, moment) for moment in (early, late)] == [False, True]
