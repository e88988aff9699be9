"""A large crawl of a generated site, through the real command and real HTTP. It needs Linux.

python -m benchmarks.size --pages 1000000 --keep big
python -m benchmarks.size --keep big --only cli api
python -m benchmarks.size --pages 100000 --full-text
"""

import argparse
import json
import math
import socket
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from itertools import pairwise
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode

import numpy as np

from benchmarks.generated_site import HOSTS, Site, address
from benchmarks.processes import (
    FRONTRANK,
    SAMPLE_EVERY,
    Usage,
    bytes_in,
    environment,
    timed,
    watched,
)
from benchmarks.reporting import command_line, hardware, positive, print_table
from benchmarks.site_server import EDITED, SiteServer

STEPS = ("crawl", "restart", "night", "cli", "api", "serve", "change", "search")
_FETCHES_AFTER_RESTART, _FETCHES_A_NIGHT = 100, 200
_COMMANDS = (
    *("status", "pages", "top", "explain", "backlinks", "broken", "rules --scope"),
    *("next", "next --revisit all", "changes --since 1h", "changes --since 1h --diff"),
)
_ROUTES = ("top", "explain", "next", "next?revisit=all", "broken", "changes")
_SERVING_RATE = 10  # Requests a second that the daemon makes while it is being asked.
_QUERIES = 300
_PATIENCE = 300  # Seconds.
_WATCHED_AFTER_RANKS = 30  # Seconds.


class Plan(NamedTuple):
    """It is kept beside the database, whose URLs hold only for the same site."""

    pages: int
    full_text: bool
    port: int


class Bench:
    def __init__(self, folder: Path, plan: Plan, repeats: int) -> None:
        self._folder, self._plan, self._repeats = folder, plan, repeats
        self._site = Site(plan.port, plan.pages, long_texts=plan.full_text)
        self._env = environment(full_text=plan.full_text)
        self.server = SiteServer(self._site, plan.port, plan.pages)

    def crawl(self) -> None:
        usage, times = self._run_crawl(self._plan.pages)
        marks = [len(times) * tenth // 10 for tenth in range(10)] + [len(times) - 1]
        speeds = [(b - a) / (times[b] - times[a]) for a, b in pairwise(marks)]
        [(known,)] = self._select("SELECT sum(urls) FROM counts")
        [(links,)] = self._select("SELECT sum(length(targets)) / 4 FROM out_links")
        stored = bytes_in(self._folder)
        rows = [
            ("Fetches; known URLs; links", f"{len(times):,}; {known:,}; {links:,}"),
            ("Time, start to exit", f"{usage.wall:.1f} s"),
            ("Of that, after the last fetch", f"{usage.began + usage.wall - times[-1]:.1f} s"),
            ("Pages a second, by tenth", ", ".join(f"{speed:.0f}" for speed in speeds)),
            ("Last tenth against first", f"{speeds[-1] / speeds[0]:.2f}×"),
            ("Last tenth against the fastest", f"{speeds[-1] / max(speeds):.2f}×"),
            *_resource_rows(usage),
            ("CPU of the site's server", f"{self.server.cpu():.1f} s"),
            ("Database", f"{_mb(stored)}, {stored / len(times):,.0f} bytes a page"),
            ("Peak on disk, with the WAL", _mb(usage.disk)),
        ]
        with suppress(sqlite3.OperationalError):  # Not every build of SQLite has dbstat.
            sql = "SELECT name, pgsize FROM dbstat WHERE aggregate = 1 ORDER BY 2 DESC LIMIT 6"
            parts = (f"`{name}` {_mb(size)}" for name, size in self._select(sql))
            rows.append(("Its largest parts", ", ".join(parts)))
        text = "on" if self._plan.full_text else "off"
        print_table(f"Crawl of {HOSTS} hosts, full text {text}", ("Measure", "Value"), rows)

    def restart(self) -> None:
        usage, times = self._run_crawl(_FETCHES_AFTER_RESTART)
        rows = [
            ("Start to first fetch", f"{times[0] - usage.began:.2f} s"),
            (f"{len(times)} fetches and fresh ranks", f"{usage.wall:.1f} s"),
            *_resource_rows(usage),
        ]
        print_table("Restart", ("Measure", "Value"), rows)

    def night(self) -> None:
        usage, times = self._run_crawl(_FETCHES_A_NIGHT, "--revisit", "all")
        rows = [(f"{len(times)} fetches and fresh ranks", f"{usage.wall:.1f} s")]
        print_table("A night's revisits", ("Measure", "Value"), [*rows, *_resource_rows(usage)])

    def cli(self) -> None:
        rows = []
        for label, command, url in self._questions(*_COMMANDS):
            line = [*FRONTRANK, *command.split(), *([url] if url else [])]
            timings = [timed(line, self._folder, self._env)[0] for _ in range(self._repeats)]
            walls, cpus = zip(*timings, strict=True)
            rows.append([label, *(f"{s:.2f} s" for s in (median(walls), max(walls), median(cpus)))])
        print_table("Commands, start-up included", ("Command", "Median", "Worst", "CPU"), rows)

    def api(self) -> None:
        rows = []
        with self._serving() as (api, _):
            for label, route, url in self._questions(*_ROUTES):
                route, _, fixed = route.partition("?")
                query = {"url": url} if url else dict(parse_qsl(fixed))
                seconds = [_ask(api, route, query)[0] for _ in range(10 * self._repeats)]
                rows.append([label, *_spread(seconds)])
        print_table("The API of `serve`, while it crawls", ("Route", *_SPREAD), rows)

    def serve(self) -> None:
        """The daemon takes most memory while it publishes ranks, so wait until it has."""
        usage, until = Usage(time.monotonic()), math.inf
        with self._serving() as (api, pid):
            first = _ask(api, "top", {})[1]["generation"]["number"]
            while time.monotonic() < until:
                usage.sample(pid, self._folder)
                if _ask(api, "top", {})[1]["generation"]["number"] != first:
                    until = min(until, time.monotonic() + _WATCHED_AFTER_RANKS)
                time.sleep(SAMPLE_EVERY)
        print_table("`serve`, up to its first ranks", ("Measure", "Value"), _resource_rows(usage))

    def change(self) -> None:
        """The new URL is asked for too, as it would wait behind all the others in the queue."""
        origin, seconds = self._site.origins[0], []
        page = origin + self._site.path(0, EDITED)
        with self._serving() as (api, _):
            first = _ask(api, "top", {})[1]["generation"]["number"]
            while _ask(api, "top", {})[1]["generation"]["number"] == first:
                time.sleep(1)
            for _ in range(self._repeats):
                self.server.add_dead_link(gone := f"/gone/{time.time_ns()}")
                began = time.monotonic()
                _tell(api, "recheck", {"targets": [page]})
                _tell(api, "add", {"urls": [origin + gone]})
                query = {"directory": page[: page.rindex("/") + 1], "limit": "1000"}
                while all(r["url"] != origin + gone for r in _ask(api, "broken", query)[1]["rows"]):
                    if time.monotonic() - began > _PATIENCE:
                        raise SystemExit(f"`broken` did not list {gone} in {_PATIENCE} s.")
                    time.sleep(0.2)
                seconds.append(time.monotonic() - began)
        row = ["From a recheck to the page's new dead link in `broken`", *_spread(seconds)]
        print_table("One change, while `serve` crawls", ("Measure", *_SPREAD), [row])

    def search(self) -> None:
        queries = self._site.queries(_QUERIES)
        with self._serving() as (api, _):
            seconds, answers = zip(*(_ask(api, "search", {"q": q}) for q in queries), strict=True)
        found = sum(bool(answer["rows"]) for answer in answers)
        slowest = queries[np.argmax(seconds)]
        row = [str(len(queries)), str(found), *_spread(seconds), f"`{slowest}`"]
        print_table("Search through the API", ("Queries", "With hits", *_SPREAD, "Slowest"), [row])

    def _run_crawl(self, fetches: int, *flags: str) -> tuple[Usage, list[float]]:
        self.server.take_times()
        scope = (f"{self._site.origins[0]}/", "--allow", f"127.0.*:{self._plan.port}")
        command = [*FRONTRANK, "crawl", *scope, "--delay", "0", "--max-pages", str(fetches)]
        usage, times = (
            watched([*command, *flags], self._folder, self._env),
            self.server.take_times(),
        )
        if len(times) < 0.99 * min(fetches, self._plan.pages):
            raise SystemExit(f"The crawl ended after {len(times)} of {fetches} fetches.")
        return usage, times

    def _questions(self, *commands: str) -> Iterator[tuple[str, str, str | None]]:
        """(label, command, URL). Every page links to the portal, so it is the hardest case."""
        [(deep,)] = self._select(
            "SELECT url FROM urls WHERE id = (SELECT max(id) FROM out_links WHERE targets != x'')"
        )
        for command in commands:
            if command in ("explain", "backlinks"):
                yield f"`{command}`, the portal", command, f"{self._site.origins[0]}/"
                yield f"`{command}`, a deep page", command, deep
            else:
                yield f"`{command}`", command, None

    @contextmanager
    def _serving(self) -> Iterator[tuple[HTTPConnection, int]]:
        """A connection to the daemon, and its process id."""
        port = _free_port("127.0.0.1")
        command = [*FRONTRANK, "serve", "--listen", str(port), "--rate", str(_SERVING_RATE)]
        with (
            subprocess.Popen(command, cwd=self._folder, env=self._env, stdout=sys.stderr) as daemon,
            closing(HTTPConnection("127.0.0.1", port)) as api,
        ):
            try:
                while not _connects(api):
                    if daemon.poll() is not None:
                        raise SystemExit(f"serve ended with {daemon.returncode}.")
                    time.sleep(0.1)
                _ask(api, "status", {})  # The port is bound before the API's process has started.
                yield api, daemon.pid
            finally:
                daemon.terminate()

    def _select(self, sql: str) -> list[Any]:
        with closing(sqlite3.connect(self._folder / "frontrank.db")) as db:
            return db.execute(sql).fetchall()


_SPREAD = ("Median", "p95", "Worst")


def _spread(seconds: Sequence[float]) -> list[str]:
    return [f"{value * 1e3:.1f} ms" for value in np.percentile(seconds, (50, 95, 100))]


def _mb(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


def _resource_rows(usage: Usage) -> Iterator[tuple[str, str]]:
    yield "CPU of all processes", f"{sum(usage.cpu_by_part.values()):.1f} s"
    yield "Peak memory of all together", f"{_mb(usage.pss)} PSS, {_mb(usage.rss)} RSS"
    for part, cpu in usage.cpu_by_part.items():
        yield f"`{part}` alone", f"{cpu:.1f} s, {_mb(usage.pss_by_part[part])} PSS"


def _ask(api: HTTPConnection, route: str, query: dict[str, str]) -> tuple[float, Any]:
    began = time.perf_counter()
    api.request("GET", f"/api/v1/{route}?{urlencode(query)}")
    body = _answer(api, route)
    return time.perf_counter() - began, json.loads(body)


def _tell(api: HTTPConnection, route: str, order: dict[str, Any]) -> None:
    api.request("POST", f"/api/v1/{route}", json.dumps(order), {"Content-Type": "application/json"})
    _answer(api, route)


def _answer(api: HTTPConnection, route: str) -> bytes:
    body = (response := api.getresponse()).read()
    if response.status != 200:
        raise SystemExit(f"{route} answered {response.status}: {body.decode()}")
    return body


def _connects(api: HTTPConnection) -> bool:
    with suppress(ConnectionRefusedError):
        api.connect()
        return True
    return False


def _free_port(host: str) -> int:
    with socket.create_server((host, 0)) as probe:
        return int(probe.getsockname()[1])


def measure(folder: Path, options: argparse.Namespace) -> None:
    plan_file, steps = folder / "site.json", options.only or STEPS
    if plan_file.exists():
        plan = Plan(**json.loads(plan_file.read_text()))
        if options.pages or options.full_text or "crawl" in (options.only or ()):
            raise SystemExit(f"{folder} holds a crawl already. Name another folder for a new one.")
        steps = [step for step in steps if step != "crawl"]
    elif any(folder.iterdir()):
        raise SystemExit(f"{folder} holds other files. Name a new folder.")
    else:
        plan = Plan(options.pages or 100_000, options.full_text, _free_port(address(0)))
        plan_file.write_text(json.dumps(plan._asdict()))
        steps = ["crawl", *steps]
    print(f"\n## {plan.pages:,} generated pages\n\n{hardware()}")
    bench = Bench(folder, plan, options.repeats)
    with bench.server:
        for step in STEPS:
            if step in steps and (step != "search" or plan.full_text or options.only):
                getattr(bench, step)()


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("--pages", type=positive, help="fetches (100,000)")
    parser.add_argument("--full-text", action="store_true", help="long pages, and search")
    parser.add_argument("--keep", type=Path, help="a folder for the crawl, to measure it again")
    parser.add_argument("--only", nargs="+", choices=STEPS, help="a new folder is always crawled")
    parser.add_argument("--repeats", type=positive, default=3, help="of each command")
    options = parser.parse_args(argv)
    if options.pages and options.pages < 100:
        parser.error("--pages must be at least 100")
    with TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        measure(folder, options)


if __name__ == "__main__":
    main()
