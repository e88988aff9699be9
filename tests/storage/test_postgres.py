"""PostgreSQL as it is found: its URLs, roles and encodings, and a real PgBouncer before it."""

import asyncio
import os
import random
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import asyncpg
import pytest

from frontrank.storage import schema
from frontrank.storage.backends.postgres_url import parse_url
from frontrank.storage.errors import StoreError
from frontrank.storage.hosts import host_ids
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.opening import open_store
from frontrank.storage.plan.hint_sources import add_sources
from frontrank.storage.schema import latest_version
from tests.support.crawling import eventually


async def administer(location, *statements):
    connection = await asyncpg.connect(location)
    for statement in statements:
        await connection.execute(statement)
    await connection.close()


async def refusal(location):
    with pytest.raises(StoreError) as raised:
        await open_store(location, create=True).__aenter__()
    return str(raised.value)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.mark.parametrize(
    ("location", "name"),
    [
        ("postgres://me:pw@db/x?password=pw", "postgresql://db:5432/x"),
        ("postgresql://me:p@w@a:1,[::1]:2,c/x", "postgresql://a:1,[::1]:2,c:5432/x"),
        ("postgresql:///x?host=/run/postgresql", "postgresql://:5432/x"),
    ],
)
def test_a_name_for_messages_has_every_server_and_no_password(location, name):
    assert parse_url(location).name == name


@pytest.mark.parametrize("password", ["hunter/2", "12/hunter", "hunter?2"])
def test_a_password_that_breaks_the_url_is_not_repeated(password):
    with pytest.raises(StoreError, match="PGPASSWORD") as raised:
        parse_url(f"postgresql://me:{password}@db/x")
    assert "hunter" not in str(raised.value)


async def test_libpqs_options_work_or_are_refused_by_name(postgres):
    location = postgres.new_database()
    await administer(location, "CREATE SCHEMA mine")
    options = "connect_timeout=5&keepalives=1&options=-c%20search_path%3Dmine%20--work-mem%3D9MB"
    async with open_store(f"{location}?{options}&application_name=x", create=True) as db:
        assert await db.value("SELECT current_schema()") == "mine"
        assert await db.value("SHOW work_mem") == "9MB"
    for option in ("channel_binding=require", "hostaddr=x", "connect_timeout=soon", "sslmode=odd"):
        assert option.partition("=")[0] in await refusal(f"{location}?{option}")
    assert "Create the schema" in await refusal(f"{location}?search_path=missing")


async def test_of_several_servers_the_one_that_answers_is_used(postgres):
    location = postgres.new_database().replace("@", f"@127.0.0.1:{free_port()},")
    async with open_store(location, create=True) as db:
        assert await db.schema_version() == latest_version()


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
async def test_a_database_that_cannot_hold_every_page_is_refused(postgres, encoding):
    location, name = postgres.new_database(), encoding.lower()
    sql = f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0"
    await administer(location, sql)
    assert "--encoding UTF8" in await refusal(f"{location.rpartition('/')[0]}/{name}")


async def test_a_role_that_may_not_create_tables_is_told_what_it_needs(postgres):
    await administer(location := postgres.new_database(), "CREATE ROLE guest LOGIN")
    assert "grant it CREATE" in await refusal(location.replace("tests@", "guest@"))


async def test_keys_that_a_site_chooses_may_be_of_any_length(store_location):
    origin = f"http://{random.Random(0).randbytes(3000).hex()}"
    async with open_store(store_location, create=True) as db, db.transaction():
        for _ in range(2):
            assert await host_ids(db, [origin]) == {origin: 0}
            await add_sources(db, {f"{origin}/map.xml": origin}, "sitemap", f"{origin}/robots.txt")
        assert await db.value("SELECT count(*) FROM hint_sources") == 1


async def test_one_of_many_upgrades_but_none_under_an_older_ranker(postgres, monkeypatch):
    async def version():
        async with open_store(location) as db:
            return await db.schema_version()

    location = postgres.new_database()
    monkeypatch.setattr(schema, "latest_version", lambda: 1)
    async with open_store(location, create=True) as old:
        monkeypatch.setattr(schema, "latest_version", latest_version)
        assert await old.try_lock("ranker")
        assert "older frontrank" in await refusal(location)
    assert await asyncio.gather(*(version() for _ in range(4))) == [latest_version()] * 4


@contextmanager
def pgbouncer(postgres, mode):
    """Yield its port."""
    program, port = shutil.which("pgbouncer") or "/usr/sbin/pgbouncer", free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        Path(folder, "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=tests\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = any\npool_mode = {mode}\n"
        )
        user = "postgres" if os.geteuid() == 0 else None
        with subprocess.Popen([program, "-q", f"{folder}/ini"], user=user) as process:
            try:
                eventually(lambda: is_listening(port))
                yield port
            finally:
                process.kill()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


async def test_a_store_works_through_a_pooler_in_session_mode(postgres):
    await administer(location := postgres.new_database(), "CREATE SCHEMA mine")
    with pgbouncer(postgres, "session") as port:
        pooled = location.replace(str(postgres.port), str(port)) + "?search_path=mine"
        async with open_store(pooled, create=True) as db:
            await set_meta(db, "kept", 1)
        async with open_store(pooled) as db:
            assert (await get_meta(db, "kept"), await db.value("SHOW jit")) == (1, "off")


async def test_a_pooler_in_transaction_mode_is_named(postgres):
    location = postgres.new_database()
    with pgbouncer(postgres, "transaction") as port:
        assert "session mode" in await refusal(location.replace(str(postgres.port), str(port)))
