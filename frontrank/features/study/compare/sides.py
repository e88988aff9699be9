"""One side of a comparison: a named ranking, a file of scores, or an access log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from frontrank.common.text import counted
from frontrank.config.ranking import NamedRanking
from frontrank.features.usage.access_log import is_access_log
from frontrank.features.usage.tally import read_access_log
from frontrank.formats.lists import read_scores
from frontrank.formats.opening import as_text, open_bytes
from frontrank.ranker.graph.compact import Floats
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import Published, publishable

SideKind = Literal["ranking", "scores", "log"]


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    kind: SideKind
    labels: Sequence[str]
    scores: Floats
    aliases: Mapping[str, int] = field(default_factory=dict)  # Redirects and duplicates.
    dead: set[int] = field(default_factory=set)
    note: str | None = None


def ranking_sides(
    web: LabelledGraph, names: Sequence[str], rankings: Mapping[str, NamedRanking]
) -> dict[str, Side]:
    labels, nodes = web.labels(), np.flatnonzero(web.counted)
    aliases = {}
    if web.alias is not None:
        index = np.cumsum(web.counted) - 1
        for node in np.flatnonzero(~web.counted & (web.alias >= 0)).tolist():
            if web.counted[web.alias[node]]:
                aliases[labels[node]] = int(index[web.alias[node]])
    own = [labels[node] for node in nodes.tolist()]
    done: dict[str, Published] = {}
    scores = {name: publishable(web, name, rankings, done).scores[nodes] for name in names}
    dead = set(np.flatnonzero(web.graph.penalty[nodes]).tolist())
    return {name: Side(name, "ranking", own, scores[name], aliases, dead) for name in names}


def file_side(path: Path, *, keep_robots: bool) -> Side:
    with open_bytes(path) as file:
        if not is_access_log(file):
            scores = read_scores(path, file)
            return Side(str(path), "scores", list(scores), np.array(list(scores.values())))
        log = read_access_log(as_text(file, path), path, keep_robots=keep_robots)
    left_out = [f"{log.by_robots:,} by robots", counted(log.other_requests, "other request")]
    if log.unreadable_lines:
        left_out.append(counted(log.unreadable_lines, "unreadable line"))
    note = f"{counted(log.visits.total(), 'visit')}; left out: {', '.join(left_out)}"
    visits = np.array(list(log.visits.values()), dtype=np.float64)
    return Side(str(path), "log", list(log.visits), visits, note=note)
