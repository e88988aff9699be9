"""Whole copies of a crawl: into a file as a backup, or into a store of the other kind."""

from pathlib import Path

from frontrank import feature_list
from frontrank.common.errors import JobError
from frontrank.config.settings import Settings
from frontrank.formats.destination import draft_of
from frontrank.storage.backends.sqlite import SQLite
from frontrank.storage.backends.sqlite_file import PRIVATE_MODE
from frontrank.storage.copying import copy_crawl
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store


async def back_up(db: Database, settings: Settings, file: Path) -> None:
    """Copy the crawl into a new file, which appears only once it is whole and on disk."""
    if file.exists():
        raise JobError(f"{file} exists, and was left alone. Give the backup a new name.")
    try:
        with draft_of(file) as draft:
            if isinstance(db, SQLite):
                # Or a `forget` that was cut short would leave words in the backup.
                await feature_list.run_hooks(feature_list.FINISH_ERASING, settings, db)
                await db.copy_to(draft)
                # A copy is never more open than its source.
                draft.chmod(draft.stat().st_mode & db.path.stat().st_mode & PRIVATE_MODE)
            else:
                await copy_to_store(db, settings, str(draft))
    except OSError as error:
        raise JobError(f"cannot write {file}: {error.strerror}. Choose another place.") from None


async def copy_to_store(db: Database, settings: Settings, location: str) -> int:
    """Copy the crawl into an empty store of either kind, and return the number of URLs."""
    if location == db.location or Path(location).absolute() == Path(db.location):
        raise JobError(f"{db.name} is the crawl itself. Name an empty store.")
    async with open_store(location, create=True) as target:
        count = await copy_crawl(db, target)
        await feature_list.run_hooks(feature_list.AFTER_COPY, settings, target, settings)
    return count
