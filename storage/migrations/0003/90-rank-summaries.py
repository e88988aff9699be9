"""Give the published generations every key of their summaries, and name arrays by ranking."""

import json

from frontrank.storage.database import Database

_DEFAULT_ALPHA = 0.85


async def migrate(db: Database) -> None:
    sql = "SELECT id, kind, summary FROM generations WHERE summary IS NOT NULL"
    for id, kind, text in await db.fetch(sql):
        summary = json.loads(text)
        if kind == "queue":
            summary.setdefault("visited", 0)
        else:
            summary.setdefault("alpha", _DEFAULT_ALPHA)
            summary.setdefault("self_links", False)
            summary.setdefault("drift", None)
            for ranking in summary["rankings"].values():
                ranking.setdefault("mean_fetched", summary["mean_fetched"])
                ranking["alpha"] = summary["alpha"]
        await db.execute("UPDATE generations SET summary = ? WHERE id = ?", json.dumps(summary), id)
