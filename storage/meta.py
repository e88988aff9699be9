"""Small values that belong to the crawl as a whole, and the clock that tells of changes."""

import json
from enum import StrEnum
from typing import Any, NamedTuple

from frontrank.storage.database import Database


class Meta(StrEnum):
    """The names of the values. Modules that keep one to themselves may name it there."""

    BOOSTS = "boosts"  # Each pattern's factor.
    FRESHNESS = "freshness"  # The expected share of the fetched rank that is up to date.
    PAUSED = "paused"  # Whether the whole crawl is.
    RULES = "rules"  # A fingerprint of those under which the known URLs were admitted.
    SCOPE = "scope"  # The seeds, hosts and exclusions that earlier runs were given.
    SEED_IDS = "seed_ids"
    SPENT_TODAY = "spent_today"  # The local date, and the requests that were reserved on it.


class StoreClock(NamedTuple):
    seq: int  # Grows with every write to the URLs.
    controls: int  # Grows whenever running engines should follow the store again.


async def read_clock(db: Database) -> StoreClock:
    return StoreClock(*(await db.look_up("SELECT seq, controls FROM clock"))[0])


async def alert_engines(db: Database) -> None:
    await db.execute("UPDATE clock SET controls = controls + 1")


async def get_meta(db: Database, name: str, default: Any = None) -> Any:
    text = await db.value("SELECT value FROM meta WHERE name = ?", name)
    return default if text is None else json.loads(text)


async def set_meta(db: Database, name: str, value: object) -> None:
    await db.upsert("meta", ("name", "value"), [(name, json.dumps(value))])
