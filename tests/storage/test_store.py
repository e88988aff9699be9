"""The store's own promises, on both dialects."""

import itertools
import random
import shutil
from contextlib import aclosing

import numpy as np
import pytest

from frontrank.crawler.engine.content.duplicates import deduplicate
from frontrank.storage import schema
from frontrank.storage.backends.sqlite import SQLite
from frontrank.storage.content.documents import Document, save_documents
from frontrank.storage.errors import StoreError
from frontrank.storage.hosts import host_ids, state_totals
from frontrank.storage.ledger import editing
from frontrank.storage.opening import open_store
from frontrank.storage.ranks import graph_changes
from frontrank.storage.ranks.generations import Draft, latest
from frontrank.storage.records import State
from frontrank.storage.urls import history_of, ids_of, key_of, rows_by_url, url_count


@pytest.fixture
async def db(store_location):
    async with open_store(store_location, create=True) as db:
        yield db


def at(path):
    return f"http://a.test/{path}"


async def add(db, *paths):
    async with editing(db) as ledger:
        [host] = (await host_ids(db, ["http://a.test"])).values()
        return [ledger.add(at(path), host, None, 1.0).id for path in paths]


async def test_a_transaction_that_fails_leaves_nothing(db):
    await add(db, "a")
    with pytest.raises(KeyError):
        async with db.transaction():
            await add(db, "b")
            raise KeyError
    assert await url_count(db) == 1
    assert await add(db, "c") == [1]


async def test_counts_history_and_the_feed_follow_every_change(db):
    await add(db, "a", "b", "x" * 8000)
    start = await graph_changes.current_cursor(db)
    for n in range(30):
        async with editing(db) as ledger:
            [row] = await ledger.load([1])
            row.state, row.visited_at = (State.DEAD if n % 2 else State.FETCHED), 10.0 + n
    async with editing(db) as ledger:
        (await ledger.load([0]))[0].due_at = 5.0  # This means nothing to the graph.
    assert await state_totals(db) == {State.QUEUED: 2, State.DEAD: 1}
    assert [line[0] for line in await history_of(db, 1)] == list(range(39, 19, -1))
    changes = graph_changes.changed_between(db, start, await graph_changes.current_cursor(db))
    assert [row[0] async for rows in changes for row in rows] == [1]
    assert await ids_of(db, [at("x" * 8000), at("x" * 7999)]) == {at("x" * 8000): 2}


async def test_two_urls_with_the_same_key_stay_two(db):
    draw, by_key = random.Random(0), {}
    paths = (draw.randbytes(8).hex() for _ in itertools.count())
    second = next(path for path in paths if by_key.setdefault(key_of(at(path)), path) != path)
    first = by_key[key_of(at(second))]
    await add(db, first)
    assert await ids_of(db, [at(second)]) == await rows_by_url(db, [at(second)]) == {}
    await add(db, second)
    assert await ids_of(db, [at(first), at(second)]) == {at(first): 0, at(second): 1}


# Each page's body, and what its canonical link names.
PAGES = {
    "/": (1, None),
    "/index": (1, None),
    "/print": (2, "/index"),
    "/claims-dead": (3, "/dead"),
    "/dead": None,
}


async def test_duplicates_fold_alike_in_every_order_of_fetching(db):
    for round, order in enumerate(itertools.islice(itertools.permutations(PAGES), 0, 120, 7)):
        ids = dict(zip(order, await add(db, *(f"{round}{path}" for path in order)), strict=True))
        for path in order:
            async with editing(db) as ledger:
                [row] = await ledger.load([ids[path]])
                row.state = State.FETCHED if PAGES[path] else State.DEAD
                if PAGES[path]:
                    body, canonical = PAGES[path]
                    page = Document(
                        row.id, body_hash=10 * round + body, canonical_id=ids.get(canonical)
                    )
                    await save_documents(db, [page])
                await deduplicate(ledger, [row.id])
        rows = await rows_by_url(db, (at(f"{round}{path}") for path in PAGES))
        targets = [rows[at(f"{round}{path}")].target_id for path in PAGES]
        assert targets == [None, ids["/"], ids["/index"], None, None]

    async with editing(db) as ledger:
        home, index = await ledger.load([ids["/"], ids["/index"]])
        home.state = State.DEAD
        await deduplicate(ledger, [home.id])
    assert (index.state, index.target_id) == (State.FETCHED, None)


async def test_a_generation_is_seen_whole_or_not_at_all(db):
    values = np.random.default_rng(1).random(700_000)  # More than one transaction's worth.
    first, abandoned, second = (Draft(db, "ranks") for _ in range(3))
    await first.add("rank", values)
    await first.release({"number": 1})
    await abandoned.add("rank", 2 * values)
    ranks = await latest(db, "ranks")
    assert (await ranks.read("rank", 8190, 16400) == values[8190:16400]).all()
    assert list(await ranks.at("rank", [699_999, 3, 700_000], missing=-1)) == [
        values[-1],
        values[3],
        -1,
    ]

    await second.add("rank", values[:5])
    await second.release({"number": 2})
    assert (await (await latest(db, "ranks")).read("rank") == values[:5]).all()
    assert await db.value("SELECT count(*) FROM arrays") == 1


async def test_the_file_gives_back_the_room_of_an_old_generation(tmp_path):
    file, values = tmp_path / "crawl.db", np.random.default_rng(1).random(4_000_000)
    async with open_store(file, create=True) as db:
        for length in (len(values), 5):
            draft = Draft(db, "ranks")
            await draft.add("rank", values[:length])
            await draft.release({})
        await db.shrink()
        assert (await (await latest(db, "ranks")).read("rank") == values[:5]).all()
    assert file.stat().st_size < values.nbytes / 4


async def test_a_file_that_has_no_schema_yet_is_left_to_the_crawl(tmp_path):
    file = tmp_path / "crawl.db"
    async with aclosing(SQLite(file, create=True, threaded=False)) as db:
        await db.open(create=True)
    before = file.read_bytes()
    with pytest.raises(StoreError, match="no crawl"):
        await open_store(file).__aenter__()
    assert file.read_bytes() == before
    async with open_store(file, create=True) as db:
        assert await add(db, "a") == [0]


async def test_a_migration_runs_wholly_or_not_at_all(store_location, tmp_path, monkeypatch):
    async with open_store(store_location, create=True) as db:
        await add(db, "kept")
    today, version = schema.MIGRATIONS, schema.latest_version()
    monkeypatch.setattr(schema, "MIGRATIONS", shutil.copytree(today, tmp_path / "migrations"))
    (step := schema.MIGRATIONS / f"{version + 1:04}").mkdir()
    (step / "1.sql").write_text("ALTER TABLE url_rows ADD COLUMN colour TEXT DEFAULT 'red';\n")
    (step / "2.sql").write_text("SELECT nothing FROM nowhere;\n")
    with pytest.raises(Exception, match=r"no(thing|where)"):
        await open_store(store_location).__aenter__()
    (step / "2.sql").unlink()
    async with open_store(store_location) as db:
        assert tuple((await db.fetch("SELECT path, colour FROM url_rows"))[0]) == ("/kept", "red")

    monkeypatch.setattr(schema, "MIGRATIONS", today)
    with pytest.raises(StoreError, match="newer frontrank"):
        await open_store(store_location).__aenter__()


async def test_a_database_of_someone_elses_is_refused_without_showing_the_password(postgres):
    location = postgres.new_database().replace("tests@", "tests:hunter2@")
    async with open_store(location, create=True) as db:
        await db.execute("DROP TABLE frontrank_format")
    for wrong, words in [(location, "not frontrank's"), (f"{location}x", "does not exist")]:
        with pytest.raises(StoreError, match=words) as raised:
            await open_store(wrong, create=True).__aenter__()
        assert "hunter2" not in str(raised.value)
