"""The comparison of two sides, as typed rows."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from frontrank.common.errors import UsageError
from frontrank.config.patterns import compile_pattern
from frontrank.features.study.compare.matching import match
from frontrank.features.study.compare.sides import Side, SideKind
from frontrank.ranker.graph.compact import Integers
from frontrank.ranker.methods import comparison
from frontrank.ranker.rankings.labelled import NO_HOST, place_of


@dataclass(frozen=True)
class Unmatched:
    url: str
    score: float


@dataclass(frozen=True)
class SideSummary:
    name: str
    kind: SideKind
    note: str | None
    unmatched: int
    best_unmatched: list[Unmatched]


@dataclass(frozen=True)
class Move:
    url: str
    place_a: float
    place_b: float
    score_a: float
    score_b: float


@dataclass(frozen=True)
class GroupShift:
    group: str
    pages: int
    adiff: float
    hdiff: float


@dataclass(frozen=True)
class Comparison:
    a: SideSummary
    b: SideSummary
    site: str | None
    pages: int
    kendall_tau: float | None
    spearman_rho: float | None
    k: int
    intersection_metric: float
    shared_in_top_k: int
    groups: list[GroupShift]
    risers: list[Move]
    fallers: list[Move]


def compare_sides(
    a: Side, b: Side, *, k: int, count: int | None, groups: Sequence[str], site: str | None
) -> Comparison:
    """Compare two sides, with up to `count` rows in each list.

    Without `groups`, pages are grouped by host or directory.
    """
    matched = match(a, b, site)
    labels, (scores_a, scores_b) = matched.labels, matched.scores
    places_a, places_b = comparison.places(scores_a), comparison.places(scores_b)
    k = min(k, len(labels))

    def moves(pages: Integers) -> list[Move]:
        columns = (values[pages].tolist() for values in (places_a, places_b, scores_a, scores_b))
        return list(map(Move, (labels[page] for page in pages), *columns))

    risers, fallers = comparison.movers(places_a, places_b, count or len(labels))
    shifts = []
    for name, pages in (_by_pattern(labels, groups) if groups else _by_place(labels)).items():
        shift = comparison.shift(places_a, places_b, np.array(pages))
        shifts.append(GroupShift(name, len(pages), shift.adiff, shift.hdiff))
    if not groups:
        shifts = sorted(shifts, key=lambda shift: -abs(shift.adiff) * shift.pages)[:count]
    return Comparison(
        a=_summary(a, matched.unmatched[0], count),
        b=_summary(b, matched.unmatched[1], count),
        site=matched.site,
        pages=len(labels),
        kendall_tau=comparison.kendall_tau(scores_a, scores_b),
        spearman_rho=comparison.spearman_rho(scores_a, scores_b),
        k=k,
        intersection_metric=comparison.intersection_metric(scores_a, scores_b, k),
        shared_in_top_k=round(k * comparison.top_overlaps(scores_a, scores_b, k)[-1]),
        groups=shifts,
        risers=moves(risers),
        fallers=moves(fallers),
    )


def _summary(side: Side, unmatched: Mapping[str, float], count: int | None) -> SideSummary:
    rows = [Unmatched(*row) for row in Counter(unmatched).most_common(count)]
    return SideSummary(side.name, side.kind, side.note, len(unmatched), rows)


def _by_pattern(labels: Sequence[str], patterns: Sequence[str]) -> dict[str, list[int]]:
    groups = {}
    for pattern in patterns:
        fits = compile_pattern(pattern).search
        groups[pattern] = [page for page, label in enumerate(labels) if fits(label)]
        if not groups[pattern]:
            raise UsageError(
                f"--group {pattern} fits none of the pages compared, such as {labels[0]}. "
                "Write a pattern such as wiki.test/hr/* or re:^17."
            )
    return groups


def _by_place(labels: Sequence[str]) -> dict[str, list[int]]:
    """Return the hosts, or the directories if there is one host. A lone group cannot move."""
    places = [place_of(label) for label in labels]
    for level in (0, 1):
        groups = defaultdict(list)
        for page, place in enumerate(places):
            groups[str(place[level])].append(page)
        if len(groups.keys() - {NO_HOST}) > 1:
            return groups
    return {}
