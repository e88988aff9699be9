"""python -m benchmarks.experiments --crawl frontrank.db --graph cnr-2000.npz"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.experiments.backlinks import backlink_prediction
from benchmarks.experiments.menus import menus
from benchmarks.experiments.planted import link_farm, message_archive
from benchmarks.experiments.subjects import Subject, crawl, print_table, scores, stored_graph
from frontrank.ranker.methods.comparison import kendall_tau
from frontrank.ranker.methods.damping import matching_length


def penalties(subject: Subject) -> None:
    """Eiron, McCurley and Tomlin, section 6: how far each method lowers pages with dead links."""
    graph = subject.graph
    shares = graph.dead_shares()[graph.crawled]
    bands = {"none": shares == 0}
    for low, high in [(0, 0.1), (0.1, 0.5), (0.5, 1)]:
        if (band := (shares > low) & (shares <= high)).any():
            bands[f"to {high:.0%}"] = band
    plain = scores(graph)[graph.crawled]
    rows = [["pages", *(f"{band.sum():,}" for band in bands.values())]]
    for penalty, loop in [
        *((penalty, "") for penalty in ("push-back", "jump", "bhits")),
        *(("self-loop", loop) for loop in ("teleport", "lazy", "links")),
    ]:
        ratios = scores(graph, penalty=penalty, loop=loop or "teleport")[graph.crawled] / plain
        medians = (f"{np.median(ratios[band]):.2f}" for band in bands.values())
        rows.append([f"{penalty} {loop}".strip(), *medians])
    print_table("Penalised over plain rank, the median page", ["Links dead", *bands], rows)


def damping(subject: Subject) -> None:
    """Baeza-Yates, Boldi and Castillo, section 5: how alike the damping functions order pages."""
    graph = subject.graph
    ranks = {alpha: scores(graph, alpha=alpha) for alpha in (0.5, 0.6, 0.7, 0.8, 0.85, 0.9)}
    lengths = sorted({10, 15, matching_length(0.8), matching_length(0.9)})
    others = {f"linear, L = {n}": scores(graph, damping="linear", length=n) for n in lengths}
    others["total"] = scores(graph, damping="total", tolerance=1e-4)
    rows = [
        [name, *(f"{kendall_tau(other, rank):.3f}" for rank in ranks.values())]
        for name, other in others.items()
    ]
    print_table("Kendall's τ with PageRank", ["α", *map(str, ranks)], rows)


EXPERIMENTS = {
    experiment.__name__.replace("_", "-"): experiment
    for experiment in (penalties, link_farm, message_archive, damping, backlink_prediction, menus)
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Rerun the papers' experiments, as Markdown.")
    parser.add_argument("--crawl", type=Path, help="a finished crawl")
    parser.add_argument("--graph", type=Path, help="out-links as indptr and indices, in an .npz")
    parser.add_argument("--only", choices=EXPERIMENTS, action="append")
    arguments = parser.parse_args()
    if not (arguments.crawl or arguments.graph):
        parser.error("give --crawl, --graph or both")
    for load, path in [(crawl, arguments.crawl), (stored_graph, arguments.graph)]:
        if path:
            subject = load(path)
            graph = subject.graph
            print(f"\n## {subject.name}: {graph.size:,} nodes, {len(graph.indices):,} links")
            for name in arguments.only or EXPERIMENTS:
                EXPERIMENTS[name](subject)


if __name__ == "__main__":
    main()
