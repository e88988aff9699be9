"""Rank gathered against fetches, over the first half of each crawl."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from benchmarks.crawl_order.scoring import BOUND, STAGES, Outcome

_INK, _GRID = "#3d434c", "#e8eaed"
_LINES = {
    "rank": {"color": "#1f6fd0", "linewidth": 2.2, "zorder": 5},
    "opic": {"color": "#e08a2e", "linewidth": 1.2, "zorder": 4},
    "bfs": {"color": "#3a9d78", "linewidth": 1.2},
    "indegree": {"color": "#b06ab3", "linewidth": 1.2},
    BOUND: {"color": "#757b85", "linewidth": 1.2, "linestyle": (0, (3, 2))},
}
_COLUMNS = 3


def plot(studies: Mapping[str, Mapping[str, Outcome]], path: Path) -> None:
    columns = min(len(studies), _COLUMNS)
    rows = math.ceil(len(studies) / columns)
    size = 1 + 8 * (columns / _COLUMNS) ** 0.3, 0.9 + 2.7 * rows**0.8
    figure = Figure(figsize=size, dpi=150, layout="constrained")
    for place, (name, outcomes) in enumerate(studies.items()):
        _panel(axes := figure.add_subplot(rows, columns, place + 1), name, outcomes)
        if place % columns == 0:
            axes.set_ylabel("Final rank gathered", color=_INK)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=5,
        frameon=False,
        labelcolor=_INK,
    )
    figure.savefig(path, metadata={"Software": None} if path.suffix == ".png" else None)


def _panel(axes: Axes, title: str, outcomes: Mapping[str, Outcome]) -> None:
    size = len(outcomes[BOUND].gathered)
    fetches = np.linspace(0, STAGES[-1] * size, 500).astype(int)
    for name, outcome in outcomes.items():
        shares = np.append(0, outcome.gathered)[fetches]
        axes.plot(fetches, shares, label=name, **_LINES.get(name, {}))  # type: ignore[arg-type]
    axes.set_title(f"{title}: {size:,} URLs", loc="left", fontsize=11, color=_INK)
    axes.set_xlabel("Fetches", color=_INK)
    axes.set(xlim=(0, fetches[-1]), ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[2.5]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.tick_params(length=0, labelsize=9, labelcolor=_INK, pad=5)
    axes.grid(axis="y", color=_GRID)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(_INK)
