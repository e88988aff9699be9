"""Whole crawls of a site on loopback, by frontrank and by its peers, start-up included.

    python -m benchmarks.crawl_speed manual=http://127.0.0.2:8800/ --only frontrank,scrapy-tuned

Contestants take turns, and each keeps its best run. All must fetch the same HTML pages.
"""

import argparse
import csv
import re
import shutil
import sqlite3
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from benchmarks import crawl_peers
from benchmarks.crawl_peers import IN_FLIGHT
from benchmarks.processes import FRONTRANK, Timing, environment, timed
from benchmarks.reporting import Site, command_line, hardware, loopback_site, positive, print_table

# The crawlers differ a little in what they take for a link, such as a frame or a refresh. And
# wget2 1.99 reports up to 2% fewer pages, other ones in each run.
MAX_DISAGREEMENT = 0.04
_WGET_SAW_ERRORS = 8  # Any 404 gives this status.


class Run(NamedTuple):
    timing: Timing
    urls: list[str]


def frontrank(site: str, folder: Path, *, full_text: bool) -> Run:
    pace = ("--delay", "0", "--per-host", str(IN_FLIGHT), "--concurrency", str(IN_FLIGHT))
    timing, _ = timed([*FRONTRANK, "crawl", site, *pace], folder, environment(full_text=full_text))
    with closing(sqlite3.connect(folder / "frontrank.db")) as db:
        pages = db.execute(
            "SELECT url FROM urls JOIN documents USING (id) WHERE media_type LIKE '%html%'"
        )
        return Run(timing, [url for (url,) in pages])


def python_peer(name: str, site: str, folder: Path) -> Run:
    command = [sys.executable, "-P", crawl_peers.__file__, name, site]
    timing, printed = timed(command, folder, environment())
    return Run(timing, printed.splitlines())


def wget2(site: str, folder: Path) -> Run:
    """It is told to leave images, scripts and styles alone, as the others do.

    If the site links to another port of its own address, wget2 asks that for robots.txt in spite
    of the filter, so measure no such site.
    """
    if not shutil.which("wget2"):
        raise SystemExit("wget2 is not installed. Install it, or leave it out with --only.")
    command = [
        *("wget2", "--no-config", "--no-netrc", "--no-hsts", "--no-hpkp", "--no-ocsp"),
        *("--recursive", "--level=0", "--delete-after", f"--max-threads={IN_FLIGHT}"),
        *("--ignore-tags=img,script,link,object,form", "--quiet", "--stats-site=csv:requests"),
        *("--filter-urls", f"--accept-regex=^{re.escape(site)}", site),
    ]
    timing, _ = timed(command, folder, environment(), good=(0, _WGET_SAW_ERRORS))
    with (folder / "requests").open(errors="replace") as requests:
        urls = [row["URL"] for row in csv.DictReader(requests) if row["Status"] == "200"]
    return Run(timing, [url for url in urls if urlsplit(url).path.endswith(("/", ".html"))])


CONTESTANTS: dict[str, tuple[str, Callable[[str, Path], Run]]] = {
    "frontrank": ("frontrank, full text off", partial(frontrank, full_text=False)),
    "full-text": ("frontrank, full text on", partial(frontrank, full_text=True)),
    "scrapy": ("Scrapy with LinkExtractor", partial(python_peer, "scrapy")),
    "scrapy-tuned": ("Scrapy tuned by hand", partial(python_peer, "scrapy-tuned")),
    "crawlee": ("Crawlee", partial(python_peer, "crawlee")),
    "wget2": ("wget2", wget2),
}
SLOW = ("scrapy", "crawlee")


def race(site: Site, names: Sequence[str], repeats: int, slow_repeats: int) -> dict[str, list[Run]]:
    runs: dict[str, list[Run]] = {name: [] for name in names}
    for turn in range(max(repeats, slow_repeats)):
        for name in names:
            if turn < (slow_repeats if name in SLOW else repeats):
                with TemporaryDirectory() as folder:
                    runs[name].append(run := CONTESTANTS[name][1](site.url, Path(folder)))
                print(f"{site.name}, {name}: {run.timing.wall:.2f} s", file=sys.stderr)
                check(name, run, runs[names[0]][0], site)
    return runs


def pages_of(run: Run) -> set[str]:
    return {unquote(url).partition("#")[0].removesuffix("index.html") for url in run.urls}


def check(name: str, run: Run, first: Run, site: Site) -> None:
    if outside := [url for url in run.urls if not url.startswith(site.url)]:
        raise SystemExit(f"{name} left {site.url}, for {outside[0]}")
    if not run.urls:
        raise SystemExit(f"{name} fetched no page. Is {site.url} being served?")
    odd = pages_of(run) ^ pages_of(first)
    if len(odd) > MAX_DISAGREEMENT * len(first.urls):
        raise SystemExit(f"{name} disagrees on {len(odd)} pages, such as {sorted(odd)[:5]}.")


def rows(runs: dict[str, list[Run]]) -> Iterator[list[str]]:
    best = {name: min(taken, key=lambda run: run.timing.wall) for name, taken in runs.items()}
    first = next(iter(best.values()))
    for name, run in best.items():
        (wall, cpu), pages = run.timing, pages_of(run)
        yield [
            CONTESTANTS[name][0],
            f"{len(pages):,}",
            f"{len(pages ^ pages_of(first)):,}",
            str(len(runs[name])),
            f"{wall:.2f} s",
            f"{max(other.timing.wall for other in runs[name]):.2f} s",
            f"{cpu:.2f} s",
            f"{len(pages) / wall:,.0f}",
            f"{wall / first.timing.wall:.2f}×",
        ]


def contestants(text: str) -> list[str]:
    if unknown := set(names := text.split(",")) - set(CONTESTANTS):
        raise argparse.ArgumentTypeError(f"{min(unknown)} is none of {', '.join(CONTESTANTS)}")
    return names


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("sites", nargs="+", type=loopback_site, metavar="[NAME=]URL")
    parser.add_argument(
        "--only", type=contestants, default=list(CONTESTANTS), help=",".join(CONTESTANTS)
    )
    parser.add_argument("--repeats", type=positive, default=3)
    parser.add_argument("--slow-repeats", type=positive, default=1, help=f"of {' and '.join(SLOW)}")
    options = parser.parse_args(argv)
    print(hardware())
    heading = ["Crawler", "Pages", "Not shared", "Runs", "Best", "Worst", "CPU", "Pages/s"]
    for site in options.sites:
        runs = race(site, options.only, options.repeats, options.slow_repeats)
        print_table(f"Crawl of {site.name}", [*heading, "Time against the first"], rows(runs))


if __name__ == "__main__":
    main()
