"""The comparison of two sides, as the JSON document that `compare` prints."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from frontrank.common.errors import UsageError
from frontrank.config.patterns import compile_pattern
from frontrank.features.study.compare.matching import match
from frontrank.features.study.compare.sides import Side
from frontrank.features.study.figures import Figures
from frontrank.ranker.methods import comparison
from frontrank.ranker.rankings.labelled import NO_HOST, place_of


def compare_sides(
    a: Side, b: Side, *, k: int, count: int | None, groups: list[str] | None, site: str | None
) -> Figures:
    """Compare two sides, with up to `count` rows in each list.

    Without `groups`, pages are grouped by host or directory.
    """
    a, b, site = match(a, b, site)
    labels, k = list(a.scores), min(k, len(a.scores))
    scores_a, scores_b = (np.array(list(side.scores.values()), np.float64) for side in (a, b))
    places_a, places_b = comparison.places(scores_a), comparison.places(scores_b)
    columns = {"place_a": places_a, "place_b": places_b, "score_a": scores_a, "score_b": scores_b}

    def move(page: int) -> Figures:
        return {"url": labels[page]} | {name: float(of[page]) for name, of in columns.items()}

    risers, fallers = comparison.movers(places_a, places_b, count or len(labels))
    shifts: list[Figures] = []
    for name, pages in (_by_pattern(labels, groups) if groups else _by_place(labels)).items():
        adiff, hdiff = comparison.shift(places_a, places_b, np.array(pages))
        shifts.append({"group": name, "pages": len(pages), "adiff": adiff, "hdiff": hdiff})
    if not groups:
        shifts = sorted(shifts, key=lambda shift: -abs(shift["adiff"]) * shift["pages"])[:count]
    intersection_metric, shared = comparison.top_agreement(scores_a, scores_b, k)
    return {
        "a": _summary(a, count),
        "b": _summary(b, count),
        "site": site,
        "pages": len(labels),
        "kendall_tau": comparison.kendall_tau(scores_a, scores_b),
        "spearman_rho": comparison.spearman_rho(scores_a, scores_b),
        "k": k,
        "intersection_metric": intersection_metric,
        "shared_in_top_k": shared,
        "groups": shifts,
        "risers": list(map(move, risers)),
        "fallers": list(map(move, fallers)),
    }


def _summary(side: Side, count: int | None) -> Figures:
    best = Counter(side.unmatched).most_common(count)
    return {
        "name": side.name,
        "kind": side.kind,
        "note": side.note,
        "unmatched": len(side.unmatched),
        "best_unmatched": [{"url": url, "score": score} for url, score in best],
    }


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
