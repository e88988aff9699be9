import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

from frontrank.storage.packing import compressed, pack_ids, unpack_ids, unpack_text
from frontrank.storage.urls import key_of
from tests.support.crawling import Crawl

KEYS = ["fbaeeb7c41d09a5e3b6f28c7d1904e5a7c3b21f0", "0a1b2c3d4e5f60718293a4b5c6d7e8f901234567"]


def test_a_store_of_format_1_loses_its_keys_in_the_upgrade():
    packed = Path(__file__).parents[1] / "storage/released/1.db.gz"
    Path("old.db").write_bytes(gzip.decompress(packed.read_bytes()))
    with closing(sqlite3.connect("old.db")) as db, db:
        [(origin,)] = db.execute("SELECT origin FROM hosts WHERE id = 0")
        rows = db.execute("SELECT id FROM url_rows WHERE host_id = 0 AND entry = 0 LIMIT 2")
        ids = [id for (id,) in rows]
        for id, key in zip(ids, KEYS, strict=True):
            db.execute("UPDATE url_rows SET path = ? WHERE id = ?", (f"/feed?key={key}", id))
            url_key = key_of(f"{origin}/feed?key={key}")
            db.execute("UPDATE url_keys SET url_key = ? WHERE id = ?", (url_key, id))
        links = pack_ids(ids), compressed(f"Feed {KEYS[0]}\nOther feed".encode())
        db.execute("UPDATE out_links SET targets = ?, anchors = ? WHERE id = 0", links)
        db.execute("UPDATE texts SET body = ? WHERE id = 0", (f"Your key is {KEYS[1]}.",))

    crawl = Crawl("old.db")
    assert crawl.ask("explain", f"{origin}/feed?key=REDACTED")
    assert crawl.sql("SELECT body FROM texts WHERE id = 0") == [("Your key is REDACTED.",)]
    [(targets, anchors)] = crawl.sql("SELECT targets, anchors FROM out_links WHERE id = 0")
    assert (unpack_ids(targets), unpack_text(anchors)) == (ids, "Feed REDACTED\nOther feed")
    assert len(set(crawl.sql("SELECT url FROM urls"))) == 53
    stored = b"".join(file.read_bytes() for file in Path().glob("old.db*"))
    assert not any(key.encode() in stored for key in KEYS)
