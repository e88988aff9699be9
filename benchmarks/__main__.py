"""Run benchmarks one after another, each in a process of its own, and print Markdown.

    make bench ARGS='--site manual=http://127.0.0.2:8800/ --crawl intranet.db --graph cnr-2000.npz'
    make bench ARGS='size --pages 1000000'

With no names, it runs those of the first four that it has the input for. Each benchmark is also a
module with more options of its own, as in `python -m benchmarks.size --help`.
"""

import subprocess
import sys
from argparse import Namespace
from typing import NamedTuple

from benchmarks.reporting import command_line, existing_file, loopback_site, positive

USUAL = ("crawl_speed", "ranking_speed", "crawl_order", "size")


class Benchmark(NamedTuple):
    needs: tuple[str, ...]  # Any one of these options will do.
    runs: list[list[object]]  # The arguments of each.


def benchmarks(given: Namespace) -> dict[str, Benchmark]:
    def passed(name: str) -> list[object]:
        return [f"--{name}", value] if (value := getattr(given, name)) else []

    sites: list[object] = [f"{site.name}={site.url}" for site in given.site]
    graphs = passed("crawl") + passed("graph")
    names = ["--names", *sites] if sites else []
    return {
        "crawl_speed": Benchmark(("site",), [sites + passed("repeats")]),
        "ranking_speed": Benchmark(("graph",), [[given.graph]]),
        "crawl_order": Benchmark(("crawl", "graph"), [graphs + passed("plot") + names]),
        "size": Benchmark((), [passed("pages") + passed("repeats")]),
        "methods": Benchmark(("graph",), [[given.graph]]),
        "experiments": Benchmark(("crawl", "graph"), [graphs]),
        "api_latency": Benchmark(("site",), [[site.url] for site in given.site]),
        "search.quality": Benchmark(("crawl",), [[given.crawl]]),
        "search.speed": Benchmark(("crawl",), [[given.crawl]]),
        "scrapy_order": Benchmark(("site",), [[site.url] for site in given.site]),
        "dask_scale": Benchmark((), [[]]),
        "changes": Benchmark((), [passed("crawl")]),
        "freshness": Benchmark(("edits",), [[given.edits]]),
        "plan": Benchmark((), [passed("pages")]),
        "upgrade": Benchmark((), [passed("pages")]),
        "usage": Benchmark((), [[]]),
        "soak": Benchmark((), [[]]),
    }


def main() -> None:
    parser = command_line(__doc__)
    add = parser.add_argument
    add("--site", type=loopback_site, action="append", default=[], metavar="[NAME=]URL")
    add("--crawl", type=existing_file, metavar="FILE", help="a finished crawl")
    add("--graph", type=existing_file, metavar="FILE", help="indptr and indices, in an .npz")
    add("--edits", type=existing_file, metavar="FILE", help="a history of edits, for freshness")
    add("--pages", type=positive, help="for size")
    add("--repeats", type=positive, help="for crawl_speed and size")
    add("--plot", metavar="FILE", help="for crawl_order")
    add("names", nargs="*", metavar="NAME", help=", ".join(benchmarks(parser.parse_args([]))))
    given = parser.parse_intermixed_args()
    known, chosen = benchmarks(given), []
    for name in given.names or USUAL:
        if name not in known:
            parser.error(f"{name} is none of {', '.join(known)}")
        needs = known[name].needs
        lack = f"{name} needs {' or '.join(f'--{option}' for option in needs)}"
        if not needs or any(getattr(given, option) for option in needs):
            chosen.append(name)
        elif given.names:
            parser.error(lack)
        else:
            print(f"{lack}, so it is left out.", file=sys.stderr)
    failed = []
    for name in chosen:
        print(f"\n# {name}\n", flush=True)
        for arguments in known[name].runs:
            if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *map(str, arguments)]):
                failed.append(name)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
