"""The store in a PostgreSQL database, which any number of engines may share."""

import asyncio
import re
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, aclosing, asynccontextmanager, suppress
from functools import lru_cache
from itertools import count
from typing import Any

import asyncpg

from frontrank.storage.backends.postgres_url import parse_url
from frontrank.storage.database import Database, Row
from frontrank.storage.errors import StoreError, StoreReadOnly, StoreUnavailable

_TYPES = {"INTEGER": "BIGINT", "REAL": "DOUBLE PRECISION", "BLOB": "BYTEA", "WITHOUT ROWID": ""}
_PARAMETER = re.compile(r"'[^']*'|NOT IN \(\?\?\)|IN \(\?\?\)|\?")
_WRITER, _ROLE = f"{0x46524E4B}, hashtext(current_schema())", 0x46524E52
# A frozen process must not keep a lock. The server ends its session after these many seconds.
_SILENT_WRITER, _SILENT_RANKER = 5, 15
_TRANSIENT = (
    OSError,
    TimeoutError,
    asyncpg.PostgresConnectionError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
    asyncpg.InsufficientResourcesError,
    asyncpg.InvalidTransactionStateError,
    asyncpg.OperatorInterventionError,
    asyncpg.TransactionRollbackError,
    asyncpg.TargetServerAttributeNotMatched,
)
_OLDEST_SERVER = 14  # For idle_session_timeout.
# A plan that was made while a table was empty would be kept when it is not.
_SETTINGS = {"plan_cache_mode": "force_custom_plan", "jit": "off"}
_USE_UTF8 = "Make one with `createdb --encoding UTF8 --template template0`"
_USE_SESSIONS = "Connect directly, or put the pooler in session mode"
_BAD_OPTIONS = (
    ValueError,
    asyncpg.SyntaxOrAccessError,
    asyncpg.DataError,
    asyncpg.CantChangeRuntimeParamError,
)
_FIXES = {
    asyncpg.InvalidAuthorizationSpecificationError: "Check the URL in --db",
    asyncpg.InvalidCatalogNameError: "Check the URL in --db",
    asyncpg.InvalidSchemaNameError: "Create the schema that search_path names, and grant this "
    "role its use",
    asyncpg.InsufficientPrivilegeError: "Make this role the owner of the database, or grant it "
    "CREATE on the schema; to upgrade a crawl, it must own the tables",
    asyncpg.UntranslatableCharacterError: f"The database must be UTF8. {_USE_UTF8}",
    asyncpg.DuplicatePreparedStatementError: _USE_SESSIONS,
    asyncpg.InvalidSQLStatementNameError: _USE_SESSIONS,
    asyncpg.DataCorruptedError: "It is damaged. Restore it from a backup",
    asyncpg.IndexCorruptedError: "An index is damaged. Run REINDEX",
}


class Postgres(Database):
    """After a lost connection the next call connects again, unless a lock was lost with it."""

    dialect = "postgres"

    def __init__(self, location: str) -> None:
        super().__init__()
        self._url = parse_url(location)
        self.location, self.name = location, self._url.name
        self._connection: Any = None
        self._is_in_transaction = False
        self._keeping_lock: asyncio.Task[None] | None = None

    async def open(self, *, create: bool) -> None:
        tables = await self._tables()
        if tables and "frontrank_format" not in tables:
            raise StoreError(
                f"{self.name} holds tables that are not frontrank's, and was left alone. "
                "Name an empty database, or an empty schema with ?search_path=NAME."
            )
        if not tables and not create:
            raise StoreError(f"there is no crawl in {self.name}. Run `frontrank crawl URL` on it.")
        if create and await self._shares_its_session():
            raise StoreError(f"{self.name} is behind a transaction pooler. {_USE_SESSIONS}.")
        if not tables and (encoding := await self.value("SHOW server_encoding")) != "UTF8":
            raise StoreError(
                f"{self.name} is in {encoding}, but pages need a database in UTF8. {_USE_UTF8}."
            )

    async def _tables(self) -> set[str]:
        sql = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
        return set(await self.column(sql))

    async def _shares_its_session(self) -> bool:
        """Return whether a pooler lends our session, with its locks, to other clients."""
        ours = await self.value("SELECT pg_backend_pid()")
        if ours == self._connection.get_server_pid():
            return False  # There is no pooler.
        async with aclosing(Postgres(self.location)) as other:
            return bool(await other.value("SELECT pg_backend_pid()") == ours)

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[Any]:
        try:
            is_lost = self._connection is None or self._connection.is_closed()
            if is_lost and not (self._is_in_transaction or self._keeping_lock):
                self._connection = await self._new_connection()
            yield self._connection
        except tuple(_FIXES) as error:
            fix = next(fix for kind, fix in _FIXES.items() if isinstance(error, kind))
            may_read = isinstance(error, asyncpg.InsufficientPrivilegeError)
            refusal = StoreReadOnly if may_read else StoreError
            raise refusal(f"cannot use {self.name}: {_cause(error)}. {fix}.") from None
        except asyncpg.ReadOnlySQLTransactionError:
            self._connection.terminate()  # After a failover, the next one finds the new primary.
            raise StoreUnavailable(
                f"cannot write to {self.name}: it is read-only. Name the primary server."
            ) from None
        except _TRANSIENT as error:
            if isinstance(error, ValueError):  # asyncpg could not send a parameter: our own bug.
                raise
            is_full = isinstance(error, asyncpg.DiskFullError)
            fix = "Make room on its disk." if is_full else "Is it running?"
            raise StoreUnavailable(f"cannot reach {self.name}: {_cause(error)}. {fix}") from None

    async def _new_connection(self) -> Any:
        """Connect, and only then apply the settings, since poolers refuse them any earlier."""
        with ExitStack() as on_failure:
            try:
                connection = await asyncpg.connect(self._url.dsn, timeout=self._url.connect_seconds)
                on_failure.callback(connection.terminate)
                if (version := connection.get_server_version().major) < _OLDEST_SERVER:
                    raise StoreError(
                        f"{self.name} is on PostgreSQL {version}. Use {_OLDEST_SERVER} or later."
                    )
                for name, value in (_SETTINGS | self._url.settings).items():
                    await connection.execute("SELECT set_config($1, $2, false)", name, value)
            except _BAD_OPTIONS as error:
                raise StoreError(f"cannot use {self.name}: {_cause(error)}. Check --db.") from None
            on_failure.pop_all()
        return connection

    async def _run(self, sql: str, parameters: Sequence[object]) -> Sequence[Row]:
        async with self._connected() as connection:
            rows: list[Row] = await connection.fetch(_numbered(sql), *_storable(parameters))
        return rows

    async def _run_many(self, sql: str, rows: Sequence[Row]) -> None:
        async with self._connected() as connection:
            await connection.executemany(_numbered(sql), map(_storable, rows))

    async def _begin(self, *, writing: bool) -> None:
        async with self._connected() as connection:
            self._is_in_transaction = True
            await connection.execute(
                f"BEGIN; SET LOCAL idle_in_transaction_session_timeout = '{_SILENT_WRITER}s';"
                f" SELECT pg_advisory_xact_lock({_WRITER})"
                if writing
                else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
            )

    async def _commit(self) -> None:
        await self._run("COMMIT", ())
        self._is_in_transaction = False

    async def _rollback(self) -> None:
        self._is_in_transaction = False
        if self._connection is not None:
            try:
                await self._connection.execute("ROLLBACK", timeout=5)
            except _TRANSIENT:
                self._connection.terminate()

    async def run_script(self, script: str) -> None:
        widened = re.sub(rf"\b({'|'.join(_TYPES)})\b", lambda name: _TYPES[name[0]], script)
        async with self._turn(), self._connected() as connection:
            await connection.execute(widened)

    async def schema_version(self) -> int:
        if "frontrank_format" not in await self._tables():
            return 0
        return int(await self.value("SELECT max(version) FROM frontrank_format"))

    async def set_schema_version(self, version: int) -> None:
        await self.execute("CREATE TABLE IF NOT EXISTS frontrank_format (version INTEGER)")
        await self.execute("INSERT INTO frontrank_format VALUES (?)", version)

    async def try_lock(self, role: str) -> bool:
        """Take a role. Any number of engines may work here, but only one of any other role."""
        if role == "engine":
            return True
        if self._keeping_lock is None and await self.value(
            f"SELECT pg_try_advisory_lock({_ROLE}, hashtext(current_schema() || ?))", role
        ):
            self._keeping_lock = asyncio.create_task(self._send_heartbeats())
            for setting in ("idle_session_timeout", "idle_in_transaction_session_timeout"):
                await self.execute(f"SET {setting} = '{_SILENT_RANKER}s'")
        return self._keeping_lock is not None

    async def is_being_crawled(self) -> bool:
        sql = f"SELECT pg_try_advisory_xact_lock({_ROLE}, hashtext(current_schema() || 'ranker'))"
        return not await self.value(sql)

    async def _send_heartbeats(self) -> None:
        with suppress(StoreUnavailable):  # The ranker meets the same error at its next call.
            while True:
                await asyncio.sleep(_SILENT_RANKER / 5)
                await self.execute("SELECT 1")

    async def aclose(self) -> None:
        if self._keeping_lock:
            self._keeping_lock.cancel()
        if self._connection is not None:
            try:
                await self._connection.close(timeout=2)
            except _TRANSIENT:
                self._connection.terminate()


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0] or type(error).__name__


@lru_cache(maxsize=1024)
def _numbered(sql: str) -> str:
    numbers = count(1)
    forms = {"?": "${}", "IN (??)": "= ANY(${})", "NOT IN (??)": "<> ALL(${})"}
    return _PARAMETER.sub(
        lambda found: forms[found[0]].format(next(numbers)) if found[0] in forms else found[0], sql
    )


def _storable(values: Sequence[object]) -> list[object]:
    """PostgreSQL's text cannot hold NUL."""
    return [v.replace("\0", "\ufffd") if isinstance(v, str) and "\0" in v else v for v in values]
