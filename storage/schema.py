"""The schema's version, and the migrations that lead up to it.

Each folder in `migrations/` takes the schema up one version. Its scripts run in order of name;
one that ends in `.sqlite.sql` or `.postgres.sql` is for that dialect alone. What SQL cannot do is
a Python script with `async def migrate(db)`. A folder that has been released is never changed.
"""

from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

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
    version = await db.schema_version()
    refuse_if_newer(version, db.name)
    if version == latest_version():
        return False
    async with db.transaction():
        # Read again, since another process may have been quicker.
        version = await db.schema_version()
        refuse_if_newer(version, db.name)
        is_upgrade = 0 < version < latest_version()
        if is_upgrade and await db.is_being_crawled():
            raise StoreReadOnly("an older frontrank is crawling into it. Stop that one first.")
        for step in range(version + 1, latest_version() + 1):
            for script in sorted((MIGRATIONS / f"{step:04}").iterdir()):
                await _run_script(db, script)
            await db.set_schema_version(step)
    return is_upgrade


async def _run_script(db: Database, script: Path) -> None:
    if script.suffixes == [".py"]:
        module = ModuleType(script.stem)
        SourceFileLoader(script.stem, str(script)).exec_module(module)
        await module.migrate(db)
    elif script.suffixes in ([".sql"], [f".{db.dialect}", ".sql"]):
        await db.run_script(script.read_text(encoding="utf-8"))
