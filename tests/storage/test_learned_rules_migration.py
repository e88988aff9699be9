"""The lessons and traps of format 2 become learned rules."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

from tests.support.crawling import Crawl


def test_lessons_and_traps_stay_in_force_and_released_ones_stay_off():
    packed = Path(__file__).with_name("released") / "2.db.gz"
    Path("old.db").write_bytes(gzip.decompress(packed.read_bytes()))
    with closing(sqlite3.connect("old.db")) as db, db:
        [(host,)] = db.execute("SELECT origin FROM hosts WHERE id = 0")
        reason = f"trap guard: 200 pages in a row like {host}/cal?day had no new title or word"
        traps = [(f"{host}/cal?day", reason, 0), (f"{host}/c/*/**", "r", 0), (f"{host}/e/", "r", 1)]
        db.executemany("INSERT INTO traps VALUES (?, ?, 1, ?)", [*traps, (f"{host}/*?v", "r", 1)])
        lessons = [(f"{host}/w/*/history", "hold", 0), (f"{host}/*?v", "strip", 1)]
        db.executemany("INSERT INTO lessons VALUES (?, ?, 'seen', 1, ?)", lessons)
        parked = "state = 'skipped', cause = 2, reason = ?"
        db.execute(f"UPDATE url_rows SET {parked} WHERE id = 0", [reason])

    crawl = Crawl("old.db")
    rules = crawl.sql("SELECT pattern, effect, released FROM learned_rules ORDER BY pattern")
    assert [(pattern.removeprefix(host), *rest) for pattern, *rest in rules] == [
        ("/*?v", "strip", 1),
        ("/c/<n>/**", "park", 0),
        ("/cal?day=*", "park", 0),
        ("/e/*", "park", 1),
        ("/w/*/history", "drop", 0),
    ]
    assert [row["urls"] for row in crawl.ask("status")["parked"]] == [0, 1]
