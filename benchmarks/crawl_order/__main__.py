"""Replay the queue on stored graphs, and see how soon each order gathers the final rank.

python -m benchmarks.crawl_order --crawl intranet.db --graph cnr-2000.npz --plot order.png
python -m benchmarks.crawl_order --crawl intranet.db --orders rank --try teleport=crawled
"""

import asyncio
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import get_args

from pydantic import ValidationError

from benchmarks.crawl_order import webs
from benchmarks.crawl_order.scoring import BOUND, STAGES, Outcome, Variant, study
from benchmarks.reporting import command_line, existing_file, hardware, loopback_site, print_table
from frontrank.config.crawl import Order, PrioritySettings
from frontrank.ranker.solvers.kernels import loader

Studies = Mapping[str, Mapping[str, Outcome]]


def variant(text: str) -> Variant:
    priority = dict(setting.split("=") for setting in text.split(","))
    try:
        PrioritySettings.model_validate(priority)
    except ValidationError:
        raise ValueError(text) from None
    return Variant(text, "rank", priority)


def print_tables(studies: Studies) -> None:
    names = list(next(iter(studies.values())))
    for title, measure in (
        ("Fetches until half of the final rank is gathered", "half_at"),
        ("Fetches until 80% of the top 1% of pages are fetched", "top_at"),
    ):
        rows = [
            [web, f"{len(by[BOUND].gathered):,}", *(f"{getattr(by[n], measure):,}" for n in names)]
            for web, by in studies.items()
        ]
        print_table(title, ["Graph", "Whole crawl", *names], rows)
    stages = ", ".join(f"{stage:.0%}" for stage in STAGES)
    title = f"Kendall's τ with the final ranks, after {stages} of the crawl"
    print_table(title, ["Graph", *names[:-1]], _tau_rows(studies))


def _tau_rows(studies: Studies) -> Iterator[list[str]]:
    for web, by in studies.items():
        yield [web, *(", ".join(f"{t:.2f}" for t in o.taus) for o in by.values() if o.taus)]


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    add, orders = parser.add_argument, get_args(Order)
    add("--crawl", type=existing_file, help="a finished crawl: it, and each of its sites alone")
    add("--graph", type=existing_file, help="out-links as indptr and indices, in an .npz")
    add("--names", nargs="+", type=loopback_site, default=[], metavar="NAME=URL", help="of sites")
    add("--only", nargs="+", metavar="NAME", help="these graphs or sites alone")
    add("--orders", nargs="+", choices=orders, default=orders)
    add("--try", nargs="+", type=variant, default=[], dest="tries", metavar="SETTING=VALUE,...")
    add("--plot", type=Path, metavar="FILE", help="a .png or .svg")
    add("--plot-only", nargs="+", metavar="NAME", help="draw these alone")
    options = parser.parse_args(argv)
    names = {site.url.removesuffix("/"): site.name for site in options.names}
    found = asyncio.run(webs.stored_crawl(options.crawl, names)) if options.crawl else []
    found += [webs.stored_graph(options.graph)] if options.graph else []
    if not found:
        parser.error("give --crawl, --graph or both")
    known = [web.name for web in found]
    chosen = options.only or known
    if unknown := (set(chosen) - set(known)) | (set(options.plot_only or ()) - set(chosen)):
        parser.error(f"{min(unknown)} is not among the graphs replayed. They are {known}")

    print(hardware())
    loader.load()
    variants = [Variant(order, order, {}) for order in options.orders] + options.tries
    studies, times = {}, []
    for web in (web for web in found if web.name in chosen):
        began, cpu = time.perf_counter(), time.process_time()
        studies[web.name] = asyncio.run(study(web, variants))
        wall, cpu = time.perf_counter() - began, time.process_time() - cpu
        times.append([web.name, f"{wall:.1f} s", f"{cpu:.1f} s"])
        print(f"Replayed {web.name}.", file=sys.stderr)
    print_tables(studies)
    print_table("Time of the replays", ["Graph", "Wall", "CPU"], times)
    if options.plot:
        from benchmarks.crawl_order.plot import plot

        plot({name: studies[name] for name in options.plot_only or studies}, options.plot)


if __name__ == "__main__":
    main()
