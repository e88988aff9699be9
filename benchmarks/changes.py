"""What the change feed costs: a few changes among many pages, and a whole crawl into OpenSearch.

The first needs nothing. The second runs with --crawl, on a copy of it, and starts the server that
`tests/install-opensearch` installs.
"""

import asyncio
import json
import random
import shutil
import statistics
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.processes import FRONTRANK, children_cpu, environment, timed
from benchmarks.reporting import command_line, existing_file, hardware, positive, print_table
from frontrank.config.settings import Settings
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.ranker.daemon.publication import publish_ranks
from frontrank.ranker.daemon.replica import GraphReplica
from frontrank.storage.opening import open_store
from frontrank.storage.records import Content, State, Visit

_ORIGIN = "http://127.0.0.1:1"  # Never requested.
_SETTINGS = Settings.model_validate({"crawl": {"seeds": [f"{_ORIGIN}/0"]}})
_EXPORT = (*FRONTRANK, "export", "changes", "--cursor-file", "cursor", "-o", "rows.jsonl")
_SEND = """
import asyncio
from frontrank.config.loading import load_settings
from frontrank.features.changes.feeding import send_all
asyncio.run(send_all(load_settings()))
"""
_CHANGES, _REPEATS = 100, 5


def _visit(page: int, pages: int, edition: int) -> Visit:
    """A tree with a link to one more page, which an edit changes along with the text."""
    draw = random.Random(page + edition * pages)
    targets = {page // 4, draw.randrange(pages), *range(4 * page + 1, min(4 * page + 5, pages))}
    links, mark = [f"{_ORIGIN}/{n}" for n in sorted(targets)], draw.getrandbits(60)
    content = Content(f"Page {page}", links, ["more"] * len(links), text=f"{mark} " * 100)
    content.body_hash = content.content_hash = mark
    return Visit(f"{_ORIGIN}/{page}", State.FETCHED, time.time(), 200, content=content)


async def store_pages(file: Path, numbers: list[int], pages: int, edition: int) -> None:
    async with open_store(file, create=True) as db:
        registry = Registry(db, await UrlFilter.load(db, _SETTINGS))
        for start in range(0, len(numbers), 1000):
            await record(registry, [_visit(n, pages, edition) for n in numbers[start:][:1000]])
        await (replica := GraphReplica(_SETTINGS.rank)).follow(db)
        await publish_ranks(db, _SETTINGS, replica, np.zeros(pages, np.float32))


def few_changes(folder: Path, pages: int) -> None:
    def export(what: str, repeats: int) -> list[str]:
        cursor, timings = (folder / "cursor").read_bytes(), []
        for _ in range(repeats):
            (folder / "cursor").write_bytes(cursor)
            (folder / "rows.jsonl").unlink(missing_ok=True)
            timings.append(timed(_EXPORT, folder, environment())[0])
        with (folder / "rows.jsonl").open() as lines:
            ops = Counter(json.loads(line)["op"] for line in lines)
        rows = ", ".join(f"{count:,} {op}" for op, count in ops.items())
        medians = (f"{statistics.median(times):.2f}" for times in zip(*timings, strict=True))
        return [what, rows or "none", *medians]

    (folder / "cursor").touch()
    asyncio.run(store_pages(folder / "frontrank.db", list(range(pages)), pages, 0))
    table = [export("A whole copy", 1), export("No change", _REPEATS)]
    edited = random.Random(0).sample(range(pages), min(_CHANGES, pages))
    asyncio.run(store_pages(folder / "frontrank.db", edited, pages, 1))
    table.append(export(f"{len(edited)} pages edited, and ranked again", _REPEATS))
    print_table(
        f"export changes, of {pages:,} pages", ["", "Rows", "Seconds", "CPU seconds"], table
    )


def into_opensearch(folder: Path, crawl: Path) -> None:
    shutil.copy(crawl, folder / "frontrank.db")
    timed((*FRONTRANK, "status"), folder, environment())  # An older store is upgraded here.
    with import_module("tests.support.opensearch").OpenSearchServer() as server:
        (folder / "frontrank.toml").write_text(f'[[feeds]]\nurl = "{server.url}"\nindex = "pages"')
        began, cpu, sizes = time.perf_counter(), children_cpu(), []
        with subprocess.Popen([sys.executable, "-c", _SEND], cwd=folder, env=environment()) as run:
            while run.poll() is None:
                with suppress(psutil.Error):
                    sizes.append(psutil.Process(run.pid).memory_info().rss / 1e6)
                time.sleep(0.1)
        times = time.perf_counter() - began, children_cpu() - cpu
        if run.returncode:
            raise SystemExit("The feed failed.")
        server.ask("POST", "pages/_refresh")
        count = server.ask("GET", "pages/_count")["count"]
    peaks = ", ".join(f"{quarter.max():.0f}" for quarter in np.array_split(np.array(sizes), 4))
    heading = ["Documents", "Seconds", "frontrank's CPU seconds", "Its peak MB in each quarter"]
    row = [f"{count:,}", *(f"{seconds:.1f}" for seconds in times), peaks]
    print_table("A whole copy into OpenSearch", heading, [row])


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--pages", type=positive, default=100_000)
    parser.add_argument("--crawl", type=existing_file, metavar="FILE", help="a finished crawl")
    given = parser.parse_args()
    print(hardware())
    with TemporaryDirectory() as folder:
        few_changes(Path(folder), given.pages)
    if given.crawl:
        with TemporaryDirectory() as folder:
            into_opensearch(Path(folder), given.crawl)


if __name__ == "__main__":
    main()
