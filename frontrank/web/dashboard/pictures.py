"""The geometry of the dashboard's own pictures.

They stretch to any width, and hold no text: their labels are HTML beside them, and so stay legible.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

ROW = 36  # The height of a label in a flow picture, as in the style sheet.
_WIDEST = 22.0


@dataclass(frozen=True)
class Ribbon:
    source: int
    target: int
    value: float
    path: str
    width: float


@dataclass(frozen=True)
class Flows:
    height: int
    ribbons: list[Ribbon]


@dataclass(frozen=True)
class Chart:
    lines: list[str]  # SVG points in a box of 100 by 100; empty for a series without values.
    top: float
    times: list[str]  # At the start, the middle and the end.


def flows(values: Mapping[tuple[int, int], float], sources: int, targets: int) -> Flows:
    """Lay out curves between two columns of labels, with the shorter centred on the longer."""
    rows = max(sources, targets)
    most = max(values.values(), default=0) or 1
    ribbons = []
    for (source, target), value in sorted(values.items(), key=lambda item: -item[1]):
        start = ROW * (source + (rows - sources + 1) / 2)
        end = ROW * (target + (rows - targets + 1) / 2)
        path = f"M0 {start:g}C50 {start:g} 50 {end:g} 100 {end:g}"
        width = max(_WIDEST * math.sqrt(value / most), 1)  # Or one great flow would hide the rest.
        ribbons.append(Ribbon(source, target, value, path, width))
    return Flows(ROW * rows, ribbons)


def chart(
    times: Sequence[float], series: Sequence[Sequence[float | None]], top: float | None = None
) -> Chart | None:
    """Lay out one line for each series. Return None while there are too few samples."""
    if len(times) < 2:
        return None
    top = top or _round_above(max(value or 0 for values in series for value in values))
    first, span = times[0], times[-1] - times[0]
    lines = [
        " ".join(
            f"{100 * (at - first) / span:.2f},{100 - 100 * value / top:.2f}"
            for at, value in zip(times, values, strict=True)
            if value is not None
        )
        for values in series
    ]
    form = "%H:%M:%S" if span < 600 else "%H:%M" if span < 86400 else "%b %d, %H:%M"
    labels = [time.strftime(form, time.localtime(first + span * part)) for part in (0, 0.5, 1)]
    return Chart(lines, top, labels)


def _round_above(value: float) -> float:
    """An even number, so that the middle of the axis is whole too."""
    unit = 10.0 ** math.floor(math.log10(max(value, 1)))
    steps = (2, 4, 6, 8, 10) if unit < 10 else (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10)
    return next(step * unit for step in steps if step * unit >= value)
