"""Broken URLs that people know of, and do not want to hear about for a while."""

import time
from dataclasses import astuple, dataclass

from frontrank.common.errors import UsageError
from frontrank.config.patterns import compile_pattern
from frontrank.storage.database import Database
from frontrank.storage.meta import get_meta, set_meta


@dataclass(frozen=True)
class Mute:
    pattern: str
    until_at: float
    reason: str | None


async def active_mutes(db: Database) -> list[Mute]:
    """Return the mutes that have not expired, the longest-lasting first."""
    stored, now = [Mute(*fields) for fields in await get_meta(db, "mutes", [])], time.time()
    return sorted((m for m in stored if m.until_at > now), key=lambda m: -m.until_at)


async def mute(db: Database, pattern: str, until_at: float, reason: str | None = None) -> None:
    """Mute a pattern, or replace its expiry and its reason."""
    compile_pattern(pattern)
    if until_at <= time.time():
        raise UsageError("a mute must end in the future. Give a later date, or a time such as 30d.")
    async with db.transaction():
        others = [astuple(old) for old in await active_mutes(db) if old.pattern != pattern.strip()]
        await set_meta(db, "mutes", [(pattern.strip(), until_at, reason), *others])


async def unmute(db: Database, pattern: str) -> None:
    async with db.transaction():
        active = {mute.pattern: astuple(mute) for mute in await active_mutes(db)}
        if not active.pop(pattern.strip(), None):
            raise UsageError(f"{pattern!r} is not muted. `frontrank mute` lists what is.")
        await set_meta(db, "mutes", list(active.values()))
