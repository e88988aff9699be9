"""A SQLite store as files on a disk: whether they are ours, are still there, and who uses them."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from frontrank.storage.errors import StoreError, StoreReadOnly, StoreUnavailable
from frontrank.storage.schema import refuse_if_newer

APPLICATION_ID = int.from_bytes(b"FRNK")
PRIVATE_MODE = 0o660  # Less the umask, which decides about the group. Others get nothing.
_OLDEST_SQLITE = (3, 35)  # For RETURNING.


class StoreFile:
    def __init__(self, path: Path) -> None:
        self.path, self._real = path, path.resolve()
        self.wal = self._beside("wal")
        self._seen: dict[Path, os.stat_result] = {}
        self._locks: dict[str, int] = {}
        self._locked_log: int | None = None

    def uri(self, *, create: bool) -> str:
        """Return the URI to open the file by. Check it first, since opening may change it."""
        if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise StoreError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and frontrank needs 3.35 or "
                "later. Install it on a Python that brings its own, such as uv's "
                "(`uv python install`) or conda's, or give --db a PostgreSQL database."
            )
        path, uri = self.path, self._real.as_uri()
        if path.is_dir():
            example = path / "frontrank.db"
            raise StoreError(f"{path} is a folder. Give --db a file, such as {example}.")
        if not path.exists() or path.stat().st_size == 0:
            if not create:
                raise self._no_crawl()
            if not path.parent.is_dir():
                raise self._unwritable("its folder does not exist")
            try:  # SQLite would let every account read it. Its -wal and -shm copy the mode.
                self._real.touch(PRIVATE_MODE)
            except OSError as error:
                raise self._unwritable(error.strerror) from None
            self.close_to_others()  # An empty file may have been there already.
            return f"{uri}?mode=rwc"
        if (version := self._format()) is None:
            raise StoreError(
                f"{path} is not a frontrank crawl, and was left alone. Name another with --db."
            )
        refuse_if_newer(version, str(path))
        if not (version or create):  # It is being made just now, which a reader must not disturb.
            raise self._no_crawl()
        if not create and not os.access(self._real.parent, os.W_OK) and not self.wal.exists():
            return f"{uri}?immutable=1"
        return f"{uri}?mode=rw"

    def check(self) -> None:
        """Raise unless the files are those of the last call. SQLite writes on to a deleted one."""
        for path in (self._real, self.wal, self._beside("shm")):
            before = self._seen.get(path)
            try:
                now = path.stat()
            except (FileNotFoundError, NotADirectoryError):
                if before:
                    raise self._lost(path, "deleted or moved") from None
                continue
            except OSError as error:
                raise StoreUnavailable(f"cannot reach {path}: {error.strerror}.") from None
            if before and not os.path.samestat(before, now):
                raise self._lost(path, "replaced")
            is_written = before and path == self._real and now.st_mtime_ns != before.st_mtime_ns
            if is_written and self._format() is None:
                raise self._lost(path, "overwritten")
            self._seen[path] = now

    def close_to_others(self) -> None:
        """Take all permissions from other accounts, as far as the files are ours to change."""
        for path in (self._real, self.wal, self._beside("shm")):
            with suppress(FileNotFoundError, PermissionError):
                path.chmod(path.stat().st_mode & PRIVATE_MODE)

    def try_lock(self, role: str) -> bool:
        """Lock a role's file beside the store. The system unlocks it however its holder ends."""
        while role not in self._locks:
            try:
                file = os.open(self._beside(role), os.O_RDWR | os.O_CREAT, PRIVATE_MODE)
            except OSError as error:
                raise self._unwritable(error.strerror, f"-{role}") from None
            if not _try_flock(file):
                os.close(file)
                return False
            if os.fstat(file).st_nlink:
                self._locks[role] = file
            else:  # Its last holder removed it just now, so it would shut nobody out.
                os.close(file)
        return True

    def is_locked(self, role: str) -> bool:
        with suppress(OSError), self._beside(role).open("rb") as file:
            return not _try_flock(file.fileno())
        return False

    def unlock_all(self) -> None:
        for role, file in self._locks.items():
            if os.fstat(file).st_nlink:  # Or the name is another process's by now.
                with suppress(OSError):
                    self._beside(role).unlink()
            os.close(file)
        self._locks.clear()

    def try_lock_log(self) -> bool:
        """Lock the write-ahead log, the one file of a store that SQLite holds no locks on.

        To close any other of them would drop all the locks that this process has on it.
        """
        try:
            self._locked_log = os.open(self.wal, os.O_RDONLY)
        except FileNotFoundError:  # A new store, or a backup, has no log.
            return True
        except OSError as error:
            raise StoreUnavailable(f"cannot open {self.wal}: {error.strerror}.") from None
        if not _try_flock(self._locked_log):
            self.unlock_log()
        return self._locked_log is not None

    def unlock_log(self) -> None:
        if self._locked_log is not None:
            os.close(self._locked_log)
            self._locked_log = None

    def log_bytes(self) -> int:
        with suppress(OSError):
            return self.wal.stat().st_size
        return 0

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        """Replace SQLite's errors by ones that name the cause and the fix, but for our own bugs."""
        try:
            yield
        except sqlite3.Error as error:
            match error_code(error):
                case sqlite3.SQLITE_BUSY:
                    raise self.busy() from None
                case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
                    problem = f"cannot write to {self.path}: {error}. Make room on its disk."
                    raise StoreUnavailable(problem) from None
                case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
                    raise self._unwritable(str(error)) from None
                case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
                    problem = f"{self.path} is damaged: {error}. Restore it from a backup."
                    raise StoreError(problem) from None
            raise

    def busy(self) -> StoreUnavailable:
        return StoreUnavailable(
            f"cannot write to {self.path}: another process keeps it locked. Try again."
        )

    def _format(self) -> int | None:
        """Return the format that the main file states, or None if it lacks our application id."""
        with closing(sqlite3.connect(f"{self._real.as_uri()}?immutable=1", uri=True)) as peek:
            try:
                peek.execute("PRAGMA writable_schema = ON")  # The file may be in mid-checkpoint.
                if peek.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID:
                    return int(peek.execute("PRAGMA user_version").fetchone()[0])
            except sqlite3.DatabaseError as error:
                if error_code(error) != sqlite3.SQLITE_NOTADB:
                    raise
        return None

    def _beside(self, suffix: str) -> Path:
        return Path(f"{self._real}-{suffix}")

    def _lost(self, path: Path, how: str) -> StoreError:
        return StoreError(
            f"{path} was {how} while frontrank had it open, so nothing more can be stored. "
            f"If you put a backup in its place, delete {self.wal.name} before you start again."
        )

    def _unwritable(self, cause: str | None, suffix: str = "") -> StoreReadOnly:
        return StoreReadOnly(
            f"cannot write to {self.path}{suffix}: {cause}. "
            "Choose a place you may write to with --db."
        )

    def _no_crawl(self) -> StoreError:
        return StoreError(
            f"there is no crawl at {self.path}. Run `frontrank crawl URL`, or name one with --db."
        )


def _try_flock(file: int) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def error_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
