"""Mean reciprocal rank on the known items: `python -m benchmarks.search.quality intranet.db`.

It works on a copy of the crawl, in which it publishes a ranking for each damping function.
"""

import asyncio
import sqlite3
from collections import defaultdict
from collections.abc import Awaitable, Callable
from pathlib import Path
from statistics import mean
from urllib.parse import urlsplit

import numpy as np

from benchmarks.reporting import command_line, existing_file, print_table
from benchmarks.search import known_items
from benchmarks.search.crawls import copy_of
from benchmarks.search.known_items import KnownItem
from frontrank.config.settings import Settings
from frontrank.features.search.query.finding import SearchOptions, search
from frontrank.features.search.query.matching import find_matches
from frontrank.features.search.query.syntax import parse
from frontrank.features.search.query.view import view_of
from frontrank.features.search.tables import weighed_lines
from frontrank.queries.ranks import published
from frontrank.ranker.daemon.loop import Publisher
from frontrank.service.jobs import finish_jobs
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store
from frontrank.storage.urls import rows_by_id, rows_by_url, urls_by_id

DEPTH = 20  # An answer further down counts as not found.
DAMPINGS = ("linear", "total", "hyper", "measured")
Engine = Callable[[str], Awaitable[list[str]]]


async def answers_of(db: Database, items: list[KnownItem]) -> list[set[str]]:
    """With the crawl's port, and with a duplicate replaced by the page that it stands for."""
    port = urlsplit((await urls_by_id(db, [0]))[0]).port
    found = []
    for item in items:
        urls = [f"http://{answer.replace('/', f':{port}/', 1)}" for answer in item.answers]
        rows = (await rows_by_url(db, urls)).values()
        originals = await rows_by_id(db, [r.target_id for r in rows if r.target_id is not None])
        found.append({*urls, *(row.url for row in originals.values())})
    return found


def blend(db: Database, settings: Settings, ranking: str | None = None) -> Engine:
    async def engine(query: str) -> list[str]:
        results = await search(db, settings, query, SearchOptions(ranking=ranking), limit=DEPTH)
        return [hit.url for hit in results.rows]

    return engine


def rank_alone(db: Database, settings: Settings, *, titles_only: bool) -> Engine:
    async def engine(query: str) -> list[str]:
        view = await view_of(db, settings, titles_only=titles_only)
        ids = (await find_matches(view, parse(query))).ids
        ranks = await (await published(db)).at("rank:default", ids)
        best = ids[np.argsort(-ranks, kind="stable")[:DEPTH]].tolist()
        return list(map((await urls_by_id(db, best)).__getitem__, best))

    return engine


def plain_bm25(crawl: Path) -> Callable[[str], Engine]:
    """FTS5 as it comes, over the same titles, texts and anchors, given the columns' weights."""
    plain = sqlite3.connect("")
    plain.create_function("said", 1, _anchor_texts)
    plain.execute("ATTACH ? AS crawl", [str(crawl)])
    plain.executescript(
        """
        CREATE VIRTUAL TABLE plain USING fts5(title, body, anchors, content='');
        INSERT INTO plain (rowid, title, body, anchors)
        SELECT id, title, body, said(other) FROM search_pages
        LEFT JOIN texts USING (id) LEFT JOIN search_anchors USING (id);
        """
    )

    def weighted(weights: str) -> Engine:
        async def engine(query: str) -> list[str]:
            words = " ".join(f'"{word}"' for word in query.replace('"', " ").split())
            rows = plain.execute(
                "SELECT url FROM plain JOIN urls ON urls.id = plain.rowid WHERE plain MATCH ?"
                f" ORDER BY bm25(plain, {weights}) LIMIT {DEPTH}",
                [words],
            )
            return [url for (url,) in rows]

        return engine

    return weighted


def _anchor_texts(anchors: str | None) -> str:
    return " ".join(f"{text} " * weight for weight, text in weighed_lines(anchors or ""))


async def reciprocal_ranks(
    engine: Engine, items: list[KnownItem], answers: list[set[str]]
) -> list[float]:
    found = [await engine(item.query) for item in items]
    return [
        next((1 / place for place, url in enumerate(urls, 1) if url in right), 0.0)
        for urls, right in zip(found, answers, strict=True)
    ]


async def measure(crawl: Path, half: str) -> None:
    settings = Settings.model_validate({"rankings": {name: {"damping": name} for name in DAMPINGS}})
    unranked = Settings.model_validate({"search": {"rank_weight": 0}})
    textless = Settings.model_validate({"content": {"full_text": False}})
    items = [item for item in known_items.load() if half in (item.half, "both")]
    async with open_store(crawl) as db:
        await Publisher(db, settings).catch_up(wholly=True)
        await finish_jobs(db, settings)
        answers, bm25 = await answers_of(db, items), plain_bm25(crawl)
        engines: dict[str, Engine] = {
            "The blend": blend(db, settings),
            "Plain BM25": bm25("1, 1, 1"),
            "BM25, title and anchors ten times": bm25("10, 1, 10"),
            "The blend, typed in small letters": lambda query: blend(db, settings)(query.lower()),
            "The blend without rank": blend(db, unranked),
            "The blend without full text": blend(db, textless),
            "Rank alone": rank_alone(db, settings, titles_only=False),
            "Rank alone, titles only": rank_alone(db, settings, titles_only=True),
            "The blend under `default`": blend(db, settings, "default"),
            **{f"The blend, {name} damping": blend(db, settings, name) for name in DAMPINGS},
        }
        scores = {name: await reciprocal_ranks(e, items, answers) for name, e in engines.items()}
    _print(items, scores)


def _print(items: list[KnownItem], scores: dict[str, list[float]]) -> None:
    rows = [
        [name, f"{mean(s):.3f}", *(f"{mean(r >= 1 / top for r in s):.0%}" for top in (1, 10))]
        for name, s in scores.items()
    ]
    print_table(f"{len(items)} queries", ["Order", "MRR", "First", "In the first ten"], rows)
    kinds, two = defaultdict(list), list(scores)[:2]
    for n, item in enumerate(items):
        kinds[item.kind].append(n)
    rows = [
        [kind, *(f"{mean(scores[name][n] for n in numbers):.2f}" for name in two)]
        for kind, numbers in kinds.items()
    ]
    print_table("By kind", ["Kind", *two], rows)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("crawl", type=existing_file, help="a finished crawl of the intranet")
    parser.add_argument("--half", choices=["tune", "test", "both"], default="test")
    arguments = parser.parse_args()
    with copy_of(arguments.crawl) as copy:
        asyncio.run(measure(copy, arguments.half))


if __name__ == "__main__":
    main()
