"""The schema's version, and the migrations that lead up to it.

Each folder in `migrations/` takes the schema up one version. Its scripts run in order of name;
one that ends in `.sqlite.sql` or `.postgres.sql` is for that dialect alone. A folder that has
been released is never changed.
"""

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


async def migrate(db: Database) -> None:
    """Bring the store up to date, wholly or not at all."""
    version = await db.schema_version()
    refuse_if_newer(version, db.name)
    if version == latest_version():
        return
    async with db.transaction():
        # Asked again, as another process may have been quicker.
        version = await db.schema_version()
        refuse_if_newer(version, db.name)
        if 0 < version < latest_version() and await db.is_being_crawled():
            raise StoreReadOnly(
                f"an older frontrank is crawling into {db.name}, which this one must upgrade to "
                f"format {latest_version()}. Stop that one first."
            )
        for step in range(version + 1, latest_version() + 1):
            for script in sorted((MIGRATIONS / f"{step:04}").glob("*.sql")):
                if script.suffixes[:-1] in ([], [f".{db.dialect}"]):
                    await db.run_script(script.read_text(encoding="utf-8"))
            await db.set_schema_version(step)
