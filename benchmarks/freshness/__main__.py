"""Staleness for a nightly budget: frontrank, round robin, and Nutch's adaptive schedule.

    python -m benchmarks.freshness handbook-edits.json.gz --plot docs/freshness.png

The file is gzipped JSON, with `pages_at_start`, `links_at_start` and `events`, as
`benchmarks.freshness.history.History` describes. Staleness is the share of the site's PageRank
whose latest version has not been fetched, in the mean over the mornings. The other schedules get as
many requests as frontrank made of all kinds, robots.txt and sources of hints included.
"""

from pathlib import Path
from typing import get_args

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks.freshness import schedules
from benchmarks.freshness.history import Announcing, History
from benchmarks.freshness.schedules import Outcome, Trial
from benchmarks.reporting import command_line, existing_file, positive, print_table

_INK = "#3d434c"
_LINES = {  # By series: its label, colour and style.
    "round robin": ("Round robin", "#757b85", "--"),
    "nutch": ("Nutch's adaptive schedule", "#e08a2e", "--"),
    "nothing": ("frontrank, on a site that announces nothing", "#1f6fd0", "-"),
    "list": ('frontrank, with a "Recent changes" page', "#b06ab3", "-"),
    "feed": ("frontrank, with a feed", "#3a9d78", "-"),
    "sitemap": ("frontrank, with a sitemap", "#123c73", "-"),
}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("data", type=existing_file)
    parser.add_argument("--budgets", type=positive, nargs="+", default=[20, 43, 90])
    parser.add_argument(
        "--sites", nargs="+", choices=get_args(Announcing), default=get_args(Announcing)
    )
    parser.add_argument("--from-day", type=int, default=0)
    parser.add_argument("--nights", type=positive, default=40)
    parser.add_argument("--plot", type=Path, metavar="FILE")
    given = parser.parse_args()
    trial = Trial(History.read(given.data), given.from_day, given.nights)
    series: dict[str, list[Outcome]] = {name: [] for name in ("round robin", "nutch", *given.sites)}
    for budget in given.budgets:
        rows = []
        for site in given.sites:
            ours = schedules.frontrank(trial, site, budget)
            circle, nutch = (
                schedules.round_robin(trial, ours.requests),
                schedules.nutch(trial, ours.requests),
            )
            series[site].append(ours)
            if site == given.sites[0]:
                series["round robin"].append(Outcome(circle, ours.requests))
                series["nutch"].append(Outcome(nutch, ours.requests))
            shares = (f"{share:.2%}" for share in (ours.staleness, circle, nutch))
            rows.append([site, f"{ours.requests:.1f}", *shares, f"{ours.staleness / circle:.2f}"])
        heading = [
            "The site has",
            "Requests",
            "frontrank",
            "Round robin",
            "Nutch",
            "Against round robin",
        ]
        print_table(f"Staleness with {budget} visits a night", heading, rows)
    if given.plot:
        plot(series, trial, given.plot)


def plot(series: dict[str, list[Outcome]], trial: Trial, path: Path) -> None:
    figure = Figure(figsize=(8, 4.2), dpi=150, layout="constrained")
    axes = figure.add_subplot()
    for name, (label, colour, style) in _LINES.items():
        if name in series:
            staleness, requests = zip(*series[name], strict=True)
            axes.plot(
                requests, staleness, style, label=label, color=colour, marker="o", clip_on=False
            )
    title = f"{trial.nights} nights of a handbook of {trial.history.pages_at_start:,} pages"
    axes.set_title(title, loc="left", fontsize=11, color=_INK)
    axes.set_xlabel("Requests a night", color=_INK)
    axes.set_ylabel("Share of the rank that is stale", color=_INK)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.tick_params(length=0, labelsize=9, labelcolor=_INK, pad=5)
    axes.grid(axis="y", color="#e8eaed")
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.legend(frameon=False, labelcolor=_INK, fontsize=9)
    figure.savefig(path, metadata={"Software": None} if path.suffix == ".png" else None)


if __name__ == "__main__":
    main()
