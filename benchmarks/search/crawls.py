"""Copies of a crawl, for a benchmark to change."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

# How the columns of a further copy differ, given the numbers of URLs and hosts before it.
_SHIFTED = {
    "hosts": {
        "id": "id + :hosts",
        "origin": "renamed(origin, :n)",
        "name": "'c' || :n || '.' || name",
    },
    "counts": {"host_id": "host_id + :hosts"},
    "url_rows": {
        "id": "id + :urls",
        "host_id": "host_id + :hosts",
        "target_id": "target_id + :urls",
        "seq": "seq + :seq",
    },
    "documents": {"id": "id + :urls", "canonical_id": "canonical_id + :urls"},
    "out_links": {"id": "id + :urls", "targets": "shifted(targets, :urls)"},
    "texts": {"id": "id + :urls"},
}


@contextmanager
def copy_of(crawl: Path, times: int = 1) -> Iterator[Path]:
    """A store that holds the crawl so many times, each on hosts of its own."""
    with TemporaryDirectory() as folder:
        copy, source = Path(folder, "copy.db"), f"{crawl.absolute().as_uri()}?mode=ro"
        with closing(sqlite3.connect(source, uri=True)) as db:
            db.execute("VACUUM INTO ?", [str(copy)])
        with closing(sqlite3.connect(copy.as_uri(), uri=True)) as db:
            db.execute("ATTACH ? AS source", [source])
            db.create_function("renamed", 2, lambda url, n: url.replace("://", f"://c{n}.", 1))
            db.create_function("shifted", 2, lambda ids, by: (np.frombuffer(ids, "<i4") + by).data)
            for n in range(1, times):
                _add_copy(db, n)
            db.commit()
            db.execute("PRAGMA main.journal_mode = WAL")
        yield copy


def _add_copy(db: sqlite3.Connection, n: int) -> None:
    sizes = "SELECT (SELECT count(*) FROM urls), (SELECT count(*) FROM hosts), seq FROM clock"
    urls, hosts, seq = db.execute(sizes).fetchone()
    for table, changes in _SHIFTED.items():
        names = [row[1] for row in db.execute(f"PRAGMA table_info({table})")]
        columns = ", ".join(changes.get(name, name) for name in names)
        db.execute(
            f"INSERT INTO {table} SELECT {columns} FROM source.{table}",
            {"n": n, "urls": urls, "hosts": hosts, "seq": seq},
        )
    db.execute("UPDATE clock SET seq = 2 * seq")
