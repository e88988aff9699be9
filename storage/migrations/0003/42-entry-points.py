"""Note each entry point of a preset on the page that listed it, or it would become an orphan."""

import json
from collections import defaultdict

from frontrank.storage.database import Database


async def migrate(db: Database) -> None:
    listed = defaultdict(list)
    sql = "SELECT found_on, url FROM urls WHERE (entry & 8) > 0 AND dropped = 0"
    for page_id, url in await db.fetch(sql):
        listed[page_id].append(url)
    sql = "SELECT id, notes FROM documents WHERE id IN (??)"
    rows = [
        (json.dumps(json.loads(notes or "{}") | {"entry_points": listed[id]}), id)
        for id, notes in await db.fetch(sql, [id for id in listed if id is not None])
    ]
    await db.update("documents", ("notes", "id"), rows)
