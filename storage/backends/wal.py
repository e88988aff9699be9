"""SQLite's write-ahead log, which we checkpoint ourselves. There are two reasons.

SQLite's own checkpoints wait for nobody, so the log grows without end while readers overlap.
Ours hold the writers back until the readers have moved on.

And up to 3.51.2, a checkpoint that starts while another connection's write resets the log can
lose that write ("The WAL-Reset Bug", sqlite.org/wal.html). So each of our writers and each
checkpoint holds one lock, and no two of them overlap.
"""

import os
from pathlib import Path

from frontrank.storage.backends.sqlite_file import try_flock
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable

LIMIT_BYTES = 32 << 20


class WalLock:
    """It is taken on the log itself, the one file of a store that SQLite holds no locks on.

    To close any other of them would drop all the locks that this process has on it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: int | None = None

    def try_acquire(self) -> bool:
        try:
            self._file = os.open(self._path, os.O_RDONLY)
        except FileNotFoundError:  # A new store, or a backup, has no log.
            return True
        except OSError as error:
            raise StoreUnavailable(f"cannot open {self._path}: {error.strerror}.") from None
        if not try_flock(self._file):
            self.release()
        return self._file is not None

    def release(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def log_bytes(self) -> int:
        return 0 if self._file is None else os.fstat(self._file).st_size


def wal_warning(db: Database) -> str | None:
    """Return a sentence for `status`, if a reader has kept the log from being emptied."""
    if db.dialect != "sqlite":
        return None
    wal = Path(f"{Path(db.location).resolve()}-wal")
    try:
        size = wal.stat().st_size
    except OSError:
        return None
    if size < 3 * LIMIT_BYTES:
        return None
    return (
        f"{wal.name} has grown to {size / 1e6:,.0f} MB, since another program, or a long backup "
        "or export, keeps a read transaction open. It shrinks once that has ended."
    )
