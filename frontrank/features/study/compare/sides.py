"""One side of a comparison: a named ranking, a file of scores, or an access log."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np

from frontrank.common.errors import UsageError
from frontrank.config.ranking import NamedRanking
from frontrank.features.usage.access_log import LogParser, is_access_log
from frontrank.features.usage.tally import ROBOTS, UNREADABLE, Tally, describe
from frontrank.formats.lists import read_scores
from frontrank.formats.opening import as_text, open_bytes
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import publishable

_REQUESTS_AT_ONCE = 100_000
_MAX_UNREADABLE_SHARE = 0.1


@dataclass(frozen=True)
class Side:
    name: str
    kind: Literal["ranking", "scores", "log"]
    scores: Mapping[str, float]  # By label.
    aliases: Mapping[str, str] = field(default_factory=dict)  # Redirects and duplicates.
    dead: frozenset[str] = frozenset()
    note: str | None = None
    unmatched: Mapping[str, float] = field(default_factory=dict)  # What `match` has set aside.

    @property
    def has_only_paths(self) -> bool:
        return all(label.startswith("/") for label in self.scores)


def ranking_sides(
    web: LabelledGraph, names: Sequence[str], rankings: Mapping[str, NamedRanking]
) -> dict[str, Side]:
    labels, counted = np.array(web.labels(), object), web.counted
    aliases = {}
    if web.alias is not None:
        is_alias = ~counted & (web.alias >= 0) & counted[np.maximum(web.alias, 0)]
        aliases = dict(zip(labels[is_alias], labels[web.alias[is_alias]], strict=True))
    dead, sides = frozenset(labels[web.graph.penalty]), {}
    for name in names:
        ranks = publishable(web, name, rankings).scores[counted].tolist()
        scores = dict(zip(labels[counted], ranks, strict=True))
        sides[name] = Side(name, "ranking", scores, aliases, dead)
    return sides


def file_side(path: Path, *, keep_robots: bool) -> Side:
    with open_bytes(path) as file:
        if is_access_log(file):
            return _log_side(path, as_text(file, path), Tally("", keep_robots=keep_robots))
        return Side(str(path), "scores", read_scores(path, file))


def _log_side(path: Path, lines: Iterable[str], tally: Tally) -> Side:
    parser, visits = LogParser(path), Counter[str]()
    requests = parser.requests(lines)
    while batch := list(islice(requests, _REQUESTS_AT_ONCE)):
        tally.add(batch)
        for pairs in tally.by_day.values():
            for (page, _), count in pairs.items():
                visits[page] += count
        tally.by_day.clear()
    if parser.unreadable > max(1, _MAX_UNREADABLE_SHARE * tally.lines.total()):
        raise parser.refusal()
    tally.lines[UNREADABLE] = parser.unreadable
    if not visits:
        fix = "Add --keep-robots to count robots." if tally.lines[ROBOTS] else "Give a longer log."
        raise UsageError(f"{path} shows {describe(tally.lines)}. {fix}")
    scores = {page: float(count) for page, count in visits.items()}
    return Side(str(path), "log", scores, note=describe(tally.lines))
