"""Search's speed and size: `python -m benchmarks.search.speed intranet.db [--copies 5]`.

Each query is asked once, for ten results with snippets, on one open connection as a server would.
"""

import asyncio
import random
import time
from pathlib import Path

import numpy as np

from benchmarks.reporting import command_line, existing_file, hardware, positive, print_table
from benchmarks.search import known_items
from benchmarks.search.crawls import copy_of
from frontrank.config.settings import Settings
from frontrank.features.search.query.finding import search
from frontrank.features.search.words import words_of
from frontrank.ranker.daemon.loop import Publisher
from frontrank.service.jobs import finish_jobs
from frontrank.storage.content.documents import texts_of
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store


async def words_from_pages(db: Database, count: int, fewest: int, most: int) -> list[str]:
    """A few words of a page, so common words come up as often as they are written."""
    chance = random.Random(0)
    ids = [id for (id,) in await db.fetch("SELECT id FROM texts ORDER BY id")]
    pages = map(words_of, (await texts_of(db, chance.sample(ids, count))).values())
    return [
        " ".join(chance.choices(words, k=chance.randint(fewest, most))) for words in pages if words
    ]


def mistyped(word: str) -> str:
    return f"{word[:2]}q{word[2:]}"


async def timed(db: Database, name: str, queries: list[str]) -> list[str]:
    settings, times = Settings(), []
    for query in queries:
        wall, cpu = time.perf_counter(), time.process_time()
        await search(db, settings, query)
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    walls, cpus = 1000 * np.array(times).T
    figures = [*np.percentile(walls, [50, 95, 100]), np.percentile(cpus, 95)]
    return [f"{len(queries)} {name}", *(f"{ms:.0f} ms" for ms in figures)]


async def measure(crawl: Path) -> None:
    async with open_store(crawl) as db:
        await Publisher(db, Settings()).catch_up(wholly=True)
        await finish_jobs(db, Settings())
        await search(db, Settings(), "warm up")
        rows = [
            await timed(db, "known items", [item.query for item in known_items.load()]),
            await timed(db, "of 1 to 3 words of a page", await words_from_pages(db, 300, 1, 3)),
            await timed(db, "of 5 to 9 words of a page", await words_from_pages(db, 100, 5, 9)),
            await timed(db, "mistyped", list(map(mistyped, await words_from_pages(db, 100, 1, 1)))),
        ]
        pages = await db.value("SELECT count(*) FROM search_pages")
        print_table(f"{pages:,} pages", ["Queries", "Median", "p95", "Slowest", "p95, CPU"], rows)
        parts = await db.fetch(
            "SELECT CASE WHEN name = 'texts' THEN 'Texts'"
            " WHEN name LIKE 'search_in_text%' THEN 'Their index'"
            " WHEN name LIKE 'search_vocabulary%' THEN 'The vocabulary'"
            " WHEN name LIKE 'search%' THEN 'Titles, paths and anchors, with their index'"
            " ELSE 'The rest of the store' END, sum(pgsize) FROM dbstat GROUP BY 1"
        )
        sizes = [[part, f"{size / pages:,.0f}"] for part, size in parts]
        print_table("Disk", ["Part", "Bytes a page"], sizes)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("crawl", type=existing_file, help="a finished crawl of the intranet")
    parser.add_argument("--copies", type=positive, default=1, help="search so many copies of it")
    arguments = parser.parse_args()
    print(hardware())
    with copy_of(arguments.crawl, arguments.copies) as copy:
        asyncio.run(measure(copy))


if __name__ == "__main__":
    main()
