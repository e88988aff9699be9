"""The time and the disk room that a store of format 1 takes to upgrade.

    python -m benchmarks.upgrade old.db    # a copy of it is upgraded
    python -m benchmarks.upgrade --pages 1000000

A generated store has five URLs and 25 links to a page, no texts, and an empty search index.
"""

import asyncio
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.processes import FRONTRANK, bytes_in, environment, watched
from benchmarks.reporting import command_line, existing_file, hardware, positive, print_table
from frontrank.storage.opening import open_store
from frontrank.storage.packing import compressed

_FILL = """
WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < 5 * :pages)
INSERT INTO url_rows (id, host_id, path, found_on, found_at, state, visited_at, worked_at, due_at)
SELECT i, 0, '/manual/reference/section-' || (i / 50) || '/page-' || i || '.html', i / 5, 1e9,
    iif(i < :pages, 'fetched', 'queued'), iif(i < :pages, 1e9, NULL), iif(i < :pages, 1e9, NULL),
    iif(i < :pages, 2e9, NULL) FROM n;
INSERT INTO hosts (id, origin, name) VALUES (0, 'http://127.0.0.1:1', '127.0.0.1:1');
INSERT INTO counts SELECT 0, state, count(*) FROM url_rows GROUP BY state;
INSERT INTO documents (id, title, noindex, body_hash, changed_at, checks, changes, watched)
SELECT id, 'Page ' || id, 0, id, 1e9, 0, 0, 0 FROM url_rows WHERE id < :pages;
INSERT INTO out_links SELECT id, zeroblob(100), :anchors FROM documents;
INSERT INTO search_pages SELECT id, title, NULL, 0, 100, NULL FROM documents
"""


async def _make_format_1(file: Path) -> None:
    with patch("frontrank.storage.schema.latest_version", lambda: 1):
        async with open_store(file, create=True):
            pass


def generate(file: Path, pages: int) -> None:
    asyncio.run(_make_format_1(file))
    values = {"pages": pages, "anchors": compressed(b"\n".join([b"more"] * 25))}
    with closing(sqlite3.connect(file)) as db, db:
        for statement in _FILL.split(";"):
            db.execute(statement, values)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("store", type=existing_file, nargs="?")
    parser.add_argument("--pages", type=positive, default=1_000_000)
    given = parser.parse_args()
    print(hardware())
    with TemporaryDirectory() as name:
        folder, file, steps = Path(name), Path(name, "frontrank.db"), {"The migration": ["status"]}
        if given.store:
            shutil.copy(given.store, file)
            steps["The first run, with the index"] = ["crawl", "--max-time", "0", "--rate", "0.001"]
        else:
            generate(file, given.pages)
        table, before = [], bytes_in(folder)
        for step, arguments in steps.items():
            usage = watched((*FRONTRANK, *arguments), folder, environment())
            peak = max(usage.disk, bytes_in(folder))
            table.append([step, f"{usage.wall:.1f}", f"{(peak - before) / 1e6:,.0f}"])
    print_table(f"A store of {before / 1e6:,.0f} MB", ["", "Seconds", "More MB at the peak"], table)


if __name__ == "__main__":
    main()
