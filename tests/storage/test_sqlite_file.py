"""A SQLite store among other processes, and when its files are taken from under it."""

# ruff: noqa: ASYNC221, ASYNC230

import asyncio
import fcntl
import gzip
import os
import resource
import shutil
import sqlite3
import subprocess
from contextlib import AsyncExitStack, closing
from pathlib import Path

import pytest

from frontrank.storage.backends import sqlite
from frontrank.storage.errors import (
    StoreError,
    StoreReadOnly,
    StoreUnavailable,
)
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.opening import open_store
from frontrank.storage.schema import latest_version
from tests.support.crawling import COMMAND

FILE, WAL = Path("crawl.db"), Path("crawl.db-wal")
LIMIT = 1 << 19
FOR_EVER = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"


@pytest.fixture(params=[True, False], ids=["threaded", "direct"])
async def db(request, monkeypatch):
    monkeypatch.setattr(sqlite, "LOG_LIMIT_BYTES", LIMIT)
    async with open_store(FILE, create=True, threaded=request.param) as db:
        await set_meta(db, "kept", 1)
        yield db


@pytest.fixture
def other_program():
    with closing(sqlite3.connect(FILE, isolation_level=None)) as connection:
        yield connection


async def write(db, n):
    await set_meta(db, f"row {n % 8}", f"{n:08}" * 4000)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (FILE.unlink, "deleted"),
        (WAL.unlink, "wal was deleted"),
        (lambda: FILE.rename("elsewhere.db"), "moved"),
        (lambda: Path(shutil.copy(FILE, "copy")).replace(FILE), "replaced"),
        (lambda: subprocess.run(["cp", __file__, FILE]), "overwritten"),
        (lambda: os.truncate(FILE, 0), "overwritten"),
    ],
)
async def test_the_next_write_to_a_lost_file_says_so(db, spoil, words):
    await asyncio.sleep(0.02)  # File times are coarse.
    spoil()
    with pytest.raises(StoreError, match=words) as error:
        await set_meta(db, "lost", 1)
    assert error.type is StoreError  # StoreUnavailable would be retried for ever.
    with pytest.raises(StoreError, match=words):
        await db.execute("UPDATE clock SET seq = 1")


async def test_damage_is_named_with_its_fix():
    async with open_store(FILE, create=True) as db:
        page = await db.value("SELECT rootpage FROM sqlite_master WHERE name = 'url_rows'")
    with FILE.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    with pytest.raises(StoreError, match="Restore"):
        async with open_store(FILE) as db:
            await db.fetch("SELECT * FROM url_rows")


async def test_a_wait_for_another_programs_lock_can_be_cancelled(db, other_program, monkeypatch):
    other_program.execute("BEGIN IMMEDIATE")
    for waiting in (set_meta(db, "late", 1), db.execute("DELETE FROM meta")):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(waiting, 0.05)
    with monkeypatch.context() as patch, pytest.raises(StoreUnavailable, match="keeps it locked"):
        patch.setattr(sqlite, "LOCK_SECONDS", 0.05)
        await set_meta(db, "late", 1)
    asyncio.get_running_loop().call_later(0.05, other_program.rollback)
    await set_meta(db, "in time", 1)
    assert [await get_meta(db, name) for name in ("kept", "late", "in time")] == [1, None, 1]


async def test_a_writer_gets_its_turn_while_a_job_writes_without_a_break(db, monkeypatch):
    monkeypatch.setattr(sqlite, "LOCK_SECONDS", 3)
    is_writing, has_written = asyncio.Event(), asyncio.Event()

    async def write_once():
        async with open_store(db.location) as other:
            await set_meta(other, "mine", 1)

    async def job():
        while not has_written.is_set():
            async with db.transaction():
                is_writing.set()
                await asyncio.sleep(0.2)

    working = asyncio.create_task(job())
    await is_writing.wait()
    try:
        await write_once()
    finally:
        has_written.set()
        await working
    assert await get_meta(db, "mine") == 1


async def test_a_cancelled_read_stops():
    async with open_store(FILE, create=True) as db:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(db.value(FOR_EVER), 0.2)
        assert await db.value("SELECT 1") == 1


async def test_the_log_stays_small_though_readers_always_overlap(db):
    async def keep_reading(reader, seconds):
        while True:
            async with reader.snapshot():
                await get_meta(reader, "kept")
                await asyncio.sleep(seconds)

    async with AsyncExitStack() as stack:
        readers = [await stack.enter_async_context(open_store(FILE)) for _ in range(8)]
        tasks = [
            asyncio.create_task(keep_reading(r, 0.02 + n / 300)) for n, r in enumerate(readers)
        ]
        largest = 0
        for n in range(200):  # Some 15 times the limit.
            await write(db, n)
            largest = max(largest, WAL.stat().st_size)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    assert LIMIT < largest < 1.2 * LIMIT


async def test_a_reader_that_stays_is_named_and_holds_no_writer_up(db, other_program, monkeypatch):
    monkeypatch.setattr(sqlite, "READER_SECONDS", 0.02)
    other_program.execute("BEGIN")
    other_program.execute("SELECT * FROM meta").fetchall()
    for n in range(60):
        await write(db, n)
    assert "another program" in sqlite.wal_warning(db)
    other_program.rollback()
    await write(db, 60)
    assert sqlite.wal_warning(db) is None


async def test_no_write_begins_during_a_checkpoint(db):
    """Which is what SQLite's WAL-reset bug needs."""
    assert await db.value("PRAGMA wal_autocheckpoint") == 0
    with WAL.open("rb") as log:
        fcntl.flock(log, fcntl.LOCK_EX)
        writing = asyncio.create_task(set_meta(db, "new", 1))
        assert not (await asyncio.wait([writing], timeout=0.1))[0]
    await writing


async def test_emptying_the_log_leaves_no_copy_of_what_was_deleted(db):
    await set_meta(db, "secret", "quokka")
    await db.execute("DELETE FROM meta WHERE name = 'secret'")
    assert b"quokka" in WAL.read_bytes()
    await db.empty_log()
    found = subprocess.run(["grep", "-q", "quokka", FILE, WAL])
    assert found.returncode == 1


async def test_an_old_sqlite_is_refused_in_one_line(monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(StoreError, match=r"needs 3\.35.*uv python install"):
        await open_store(FILE, create=True).__aenter__()
    assert not FILE.exists()


@pytest.fixture
def format_1():
    FILE.write_bytes(
        gzip.decompress((Path(__file__).with_name("released") / "1.db.gz").read_bytes())
    )
    return FILE.read_bytes()


def test_many_processes_may_upgrade_a_file_at_once(format_1):
    command = [*COMMAND, "top", "--all", "--format", "json", "--db", FILE]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(3)]
    assert len({process.communicate()[0] for process in processes}) == 1
    assert [process.returncode for process in processes] == [0] * 3
    with closing(sqlite3.connect(FILE)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (latest_version(),)


async def test_an_old_file_in_a_read_only_place_is_refused_and_left_alone(format_1, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # Permissions do not stop root.
    with pytest.raises(StoreReadOnly, match=r"must be upgraded.*cannot write to crawl.db"):
        await open_store(FILE).__aenter__()
    assert FILE.read_bytes() == format_1


async def test_a_file_is_not_upgraded_under_an_older_engine(format_1):
    with Path("crawl.db-engine").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(StoreError, match="Stop that one first"):
            await open_store(FILE).__aenter__()
    assert FILE.read_bytes() == format_1


async def test_an_upgraded_file_is_closed_to_other_accounts(format_1):
    FILE.chmod(0o664)
    async with open_store(FILE):
        assert FILE.stat().st_mode & 0o777 == 0o660


async def test_a_new_file_and_those_beside_it_are_closed_to_other_accounts():
    async with open_store(FILE, create=True) as db:
        await db.try_lock("engine")
        modes = {path.name: path.stat().st_mode & 0o007 for path in Path().glob("crawl.db*")}
    assert modes == dict.fromkeys(
        ["crawl.db", "crawl.db-wal", "crawl.db-shm", "crawl.db-engine"], 0
    )


def test_an_upgrade_without_room_changes_nothing_and_works_later(format_1):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))

    command = [*COMMAND, "status", "--db", FILE]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=little_room)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Make room" in done.stderr
    assert FILE.read_bytes() == format_1
    subprocess.run(command, check=True, capture_output=True)
