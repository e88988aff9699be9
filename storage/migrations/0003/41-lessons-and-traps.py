"""Move the lessons and the traps into `learned_rules`, and rewrite their shapes as patterns."""

import re

from frontrank.storage.database import Database

_COLUMNS = ("pattern", "effect", "evidence", "detector", "learned_at", "checked_at", "released")
_LONGEST_PATTERN = 500


async def migrate(db: Database) -> None:
    lessons = await db.fetch("SELECT shape, remedy, evidence, learnt_at, released FROM lessons")
    rows = []
    for shape, remedy, evidence, at, released in lessons:
        effect = "drop" if remedy == "hold" else remedy
        rows.append((shape, effect, evidence, "no new content", at, at, released))
    lesson_shapes = {row[0] for row in rows}  # A released lesson was noted among the traps too.
    traps = await db.fetch("SELECT shape, reason, parked_at, released FROM traps")
    for shape, reason, at, released in traps:
        if shape not in lesson_shapes and len(shape) <= _LONGEST_PATTERN:
            pattern = _pattern_of_trap(shape)
            evidence = reason.removeprefix("trap guard: ").replace(f" like {shape}", "")
            rows.append((pattern, "park", evidence, "endless pattern", at, at, released))
            sql = "UPDATE url_rows SET reason = ? WHERE state = 'skipped' AND reason = ?"
            await db.execute(sql, f"trap guard: {pattern} ({evidence})", reason)
    await db.insert("learned_rules", _COLUMNS, rows, "DO NOTHING")
    await db.execute("DROP TABLE lessons")
    await db.execute("DROP TABLE traps")


def _pattern_of_trap(shape: str) -> str:
    path, has_query, names = shape.partition("?")
    path = re.sub(r"/\*(?=/|$)", "/<n>", path)  # A star stood for a segment with a digit.
    if not has_query:
        return f"{path}*" if path.endswith("/") else path
    if names in ("*", ""):
        return f"{path}?*"
    return f"{path}?" + "&".join(f"{name}=*" for name in names.split("&"))
