"""The schema's version, and the migrations that lead up to it.

Each folder in `migrations/` takes the schema up one version. Its scripts run in order of name;
one that ends in `.sqlite.sql` or `.postgres.sql` is for that dialect alone. What SQL cannot do is
a Python script with `async def migrate(db)`. A folder that has been released is never changed.
"""

from importlib import import_module
from pathlib import Path

from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError, StoreReadOnly

MIGRATIONS = Path(__file__).with_name("migrations")


def latest_version() -> int:
    return max(int(folder.name) for folder in MIGRATIONS.glob("[0-9]*"))


def refuse_if_newer(version: int, name: str) -> None:
    if version > latest_version():
        raise StoreError(
            f"{name} is from a newer frontrank (format {version}; this one reads up to "
            f"{latest_version()}), and was left alone. Upgrade frontrank."
        )


async def migrate(db: Database) -> bool:
    """Bring the store up to date in one transaction. Return whether an older format was found."""
    if (found := await db.schema_version()) == latest_version():
        return False
    refuse_if_newer(found, db.name)  # Without waiting for its writers.
    try:
        async with db.transaction():
            version = await db.schema_version()  # Another process may have been quicker.
            refuse_if_newer(version, db.name)
            is_upgrade = 0 < version < latest_version()
            if is_upgrade and await db.is_being_crawled():
                raise StoreReadOnly("an older frontrank is crawling into it. Stop that one first.")
            for step in range(version + 1, latest_version() + 1):
                await _run_scripts(db, MIGRATIONS / f"{step:04}")
                await db.set_schema_version(step)
    except StoreReadOnly as error:
        if not found:
            raise
        raise StoreReadOnly(f"{db.name} must be upgraded before it is read, but {error}") from None
    return is_upgrade


async def _run_scripts(db: Database, folder: Path) -> None:
    for script in sorted(folder.iterdir()):
        if script.suffixes == [".py"]:
            await import_module(f".migrations.{folder.name}.{script.stem}", __package__).migrate(db)
        elif script.suffixes in ([".sql"], [f".{db.dialect}", ".sql"]):
            await db.run_script(script.read_text(encoding="utf-8"))
