"""Write the counts of visits, and how far each log has been counted. storage/usage.py reads."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, fields

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh32_intdigest

from frontrank.storage.database import Database
from frontrank.storage.urls import key_of


@dataclass
class LogPosition:
    """A row of `access_logs`, whose columns are explained in the schema."""

    id: int
    origin: str
    fingerprint: str
    lines: int = 0
    stamp: str = ""
    last_line: int | None = None


_POSITION_COLUMNS = [column.name for column in fields(LogPosition)]


async def log_positions(db: Database) -> list[LogPosition]:
    rows = await db.fetch(f"SELECT {', '.join(_POSITION_COLUMNS)} FROM access_logs ORDER BY id")
    return [LogPosition(*row) for row in rows]


async def save_log(
    db: Database, log: LogPosition, checksums_by_day: Mapping[int, NDArray[np.uint32]]
) -> None:
    await db.upsert("access_logs", _POSITION_COLUMNS, [astuple(log)])
    days = [(day, log.id, lines.astype("<u4").tobytes()) for day, lines in checksums_by_day.items()]
    await db.upsert("access_log_days", ("day", "log_id", "checksums"), days, keys=2)


async def checksums_by_log(db: Database, origin: str, day: int) -> dict[int, NDArray[np.uint32]]:
    sql = (
        "SELECT id, checksums FROM access_log_days JOIN access_logs ON id = log_id"
        " WHERE day = ? AND origin = ?"
    )
    return {id: np.frombuffer(lines, "<u4") for id, lines in await db.fetch(sql, day, origin)}


async def delete_checksums(db: Database, before_day: int) -> None:
    await db.execute("DELETE FROM access_log_days WHERE day < ?", before_day)


async def add_visits(db: Database, weights: Mapping[tuple[int, int], float]) -> None:
    """Add weights by (target id, source id)."""
    await db.insert(
        "visits",
        ("target_id", "source_id", "weight"),
        sorted((*pair, weight) for pair, weight in weights.items()),
        "(target_id, source_id) DO UPDATE SET weight = visits.weight + excluded.weight",
    )


async def add_unlinked_visits(
    db: Database, weights: Mapping[tuple[str, int], float], visitor_bits: Mapping[str, int]
) -> None:
    """Add weights by (target URL, source id), for URLs that the crawl does not know."""
    await db.insert(
        "unlinked_visits",
        ("url_key", "checksum", "source_id", "weight", "visitor_bits"),
        sorted(
            (*_hashes(url), source, weight, visitor_bits[url])
            for (url, source), weight in weights.items()
        ),
        "(url_key, checksum, source_id) DO UPDATE SET"
        " weight = unlinked_visits.weight + excluded.weight,"
        " visitor_bits = unlinked_visits.visitor_bits | excluded.visitor_bits",
    )


async def earlier_visitor_bits(db: Database, urls: Iterable[str]) -> dict[str, int]:
    by_hashes = {_hashes(url): url for url in urls}
    bits = dict.fromkeys(by_hashes.values(), 0)
    sql = "SELECT url_key, checksum, visitor_bits FROM unlinked_visits WHERE url_key IN (??)"
    for key, checksum, visitors in await db.fetch(sql, [key for key, _ in by_hashes]):
        if url := by_hashes.get((key, checksum)):
            bits[url] |= visitors
    return bits


def _hashes(url: str) -> tuple[int, int]:
    return key_of(url), xxh32_intdigest(url.encode(errors="replace"))


async def scale_visits(db: Database, factor: float, least: float) -> list[int]:
    """Multiply all weights, and delete those below `least`. Return the pages left with none."""
    sql = "SELECT target_id FROM visits GROUP BY target_id HAVING max(weight) < ?"
    unvisited = [id for (id,) in await db.fetch(sql, least / factor)]
    for table in ("visits", "unlinked_visits"):
        await db.execute(f"DELETE FROM {table} WHERE weight < ?", least / factor)
        await db.execute(f"UPDATE {table} SET weight = weight * ?", factor)
    return unvisited
