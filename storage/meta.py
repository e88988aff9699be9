"""Small values that belong to the crawl as a whole, and the clock that tells of changes."""

import json
from typing import Any, NamedTuple

from storage.database import Database


class Clock(NamedTuple):
    seq: int  # Grows with every write to the URLs.
    controls: int  # Grows whenever running engines should read their orders again.


async def read_clock(db: Database) -> Clock:
    return Clock(*(await db.look_up("SELECT seq, controls FROM clock"))[0])


async def alert_engines(db: Database) -> None:
    await db.execute("UPDATE clock SET controls = controls + 1")


async def get_meta(db: Database, name: str, default: Any = None) -> Any:
    text = await db.value("SELECT value FROM meta WHERE name = ?", name)
    return default if text is None else json.loads(text)


async def set_meta(db: Database, name: str, value: object) -> None:
    await db.upsert("meta", ("name", "value"), [(name, json.dumps(value))])
