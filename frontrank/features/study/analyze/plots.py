"""The analysis as SVG pictures, for files and for the dashboard.

They have no background, and only mid-tones, which can be read on a light page and on a dark one.
"""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from html import escape
from typing import Any, cast

from frontrank.common.errors import UsageError
from frontrank.common.text import share
from frontrank.features.study.analyze.analysis import Figures

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter
except ImportError:
    raise UsageError("Plots need matplotlib. Install frontrank with its `plots` extra.") from None

INK, BLUE, ORANGE = "#757b85", "#3585d6", "#d96c1e"
_IN_FULL = "{x:,.10g}"  # Writes a tick as 1,000,000 or 0.001, without an exponent.
TITLES = {
    "bow-tie": "The bow-tie",
    "frontier": "The frontier, by kind",
    "degrees": "Links in and out",
    "ranks": "How rank is spread",
    "hops": "Distances between URLs",
    "crawled-links": "How much of each page's links is crawled",
    "penalty-rate": "Penalty pages over the crawl",
}


def plots(found: Figures) -> dict[str, str]:
    """Return an <svg> element for each name in TITLES that the analysis has data for."""
    axes: dict[str, Axes] = defaultdict(lambda: Figure((5.6, 3.5), layout="constrained").subplots())
    _portions(axes["bow-tie"], found["bow_tie"], found["urls"])
    if found["frontier"]:
        _portions(axes["frontier"], found["frontier"], found["urls"])
    _tail(axes["degrees"], found["in_degree"]["tail"], label="links in", color=BLUE)
    _tail(axes["degrees"], found["out_degree"]["tail"], label="links out", color=ORANGE, ls="--")
    axes["degrees"].set(xlabel="links", ylabel="URLs with that many or more")
    # In multiples of the mean. What lies far below it would only stretch the axis.
    multiples = [(rank / found["rank"]["mean"], urls) for rank, urls in found["rank"]["tail"]]
    _tail(axes["ranks"], [point for point in multiples if point[0] >= 1e-3], color=BLUE)
    axes["ranks"].set(xlabel="rank ÷ mean rank", ylabel="URLs with that much or more")
    if found["hop_plot"]["pairs"]:
        _hops(axes["hops"], found["hop_plot"])
    _histogram(axes["crawled-links"], found["crawled_links"]["at_most"], range(102))
    axes["crawled-links"].set(xlabel="% of its links crawled", ylabel="pages with that or less")
    if found["penalty_rate"]["over_crawl"]:
        _penalty_rate(axes["penalty-rate"], found["penalty_rate"])
    return {name: _svg(drawn, name) for name, drawn in axes.items()}


def _portions(axes: Axes, portions: Sequence[Figures], urls: int) -> None:
    rows = range(len(portions))
    for offset, label, colour, shares in (
        (-0.19, "URLs", BLUE, [portion["urls"] / urls for portion in portions]),
        (0.19, "rank", ORANGE, [portion["rank"] for portion in portions]),
    ):
        bars = axes.barh([row + offset for row in rows], shares, 0.36, label=label, color=colour)
        axes.bar_label(bars, list(map(share, shares)), padding=3, color=INK, fontsize=9)
    axes.set_yticks(rows, [portion["name"] for portion in portions])
    axes.set(xlabel="share of all", xmargin=0.12, ylim=(max(len(portions), 3) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="x")


def _tail(axes: Axes, points: Sequence[tuple[float, int]], **style: Any) -> None:
    marker = "o" if len(points) < 12 else ""
    axes.loglog(*zip(*points, strict=True), linewidth=2, marker=marker, **style)
    axes.xaxis.set_major_formatter(_IN_FULL)
    axes.yaxis.set_major_formatter(_IN_FULL)
    axes.grid(visible=True)


def _hops(axes: Axes, hops: Figures) -> None:
    total, reach = sum(hops["pairs"]), hops["effective_diameter"]
    edges = [distance + 0.5 for distance in range(len(hops["pairs"]) + 1)]
    _histogram(axes, [pairs / total for pairs in hops["pairs"]], edges)
    axes.axvline(reach + 0.5, color=ORANGE, linestyle="--", label=f"90% within {reach}")
    sampled = "" if hops["exact"] else f" (sampled from {hops['sources']:,} pages)"
    axes.set(xlabel=f"links apart{sampled}", ylabel="share of connected pairs")


def _penalty_rate(axes: Axes, penalties: Figures) -> None:
    stretches, rate = penalties["over_crawl"], penalties["rate"]
    edges = [0, *(stretch["fetches"] for stretch in stretches)]
    _histogram(axes, [stretch["rate"] for stretch in stretches], edges)
    axes.axhline(rate, color=ORANGE, linestyle="--", label=f"all: {rate:.1%}")
    axes.set(xlabel="URLs fetched", ylabel="share that were penalty pages")


def _histogram(axes: Axes, shares: Sequence[float], edges: Sequence[float]) -> None:
    axes.stairs(shares, edges, fill=True, color=BLUE)
    axes.set_ylim(0, max(*shares, 0.01) * 1.05)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(_IN_FULL)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y")


def _dress(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", color=INK, fontsize=12, fontweight="bold", pad=22)
    axes.tick_params(colors=INK, length=0, pad=5, grid_color=INK, grid_alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[:].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_color(INK)
        axis.set_minor_locator(NullLocator())
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc=(0, 1.01), borderpad=0.2, frameon=False, labelcolor=INK, ncols=2)


def _svg(axes: Axes, name: str) -> str:
    _dress(axes, TITLES[name])
    text = io.StringIO()
    unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    cast(Figure, axes.figure).savefig(text, format="svg", transparent=True, metadata=unsigned)
    svg = text.getvalue()
    svg = svg[svg.index("<svg") :]
    # Fit for use inline: no style sheet that would leak into the page, and no id used twice.
    svg = re.sub(r"<style.*?</style>", "", svg, flags=re.DOTALL)
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", svg)
    # Attributes pass a strict Content-Security-Policy, and a page may set `color` for the text.
    svg = re.sub(r'style="([^"]*)"', _as_attributes, svg).replace(INK, "currentColor")
    label = f'color="{INK}" role="img" aria-label="{escape(TITLES[name])}" stroke-linejoin="round"'
    return svg.replace("<svg", f"<svg {label}", 1)


def _as_attributes(style: re.Match[str]) -> str:
    return " ".join(f'{n}="{v}"' for n, v in re.findall(r"([\w-]+): ([^;]+)", style[1]))
