"""The sides of a comparison, on the same pages. Each is a ranking, a file of scores, or a log."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from frontrank.common.batches import batched
from frontrank.common.errors import UsageError
from frontrank.config.ranking import NamedRanking
from frontrank.features.usage.access_log import LogParser, is_access_log
from frontrank.features.usage.tally import ROBOTS, UNREADABLE, Tally, describe
from frontrank.formats.labels import find_labels, one_spelling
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
    for batch in batched(parser.requests(lines), _REQUESTS_AT_ONCE):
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


def match(a: Side, b: Side, site: str | None) -> tuple[Side, Side, str | None]:
    """Return the sides with the same labels in the same order, and the host that paths are on.

    Several spellings of one page add up. Either order of the sides gives the same pages.
    """
    if _authority(b) > _authority(a):
        b, a, site = match(b, a, site)
        return a, b, site
    sums: dict[str, float] = {}
    if any("://" in label for label in a.scores) and (b.kind == "log" or b.has_only_paths):
        pages = _PagesByPath(a)
        found, site = pages.find_all(b, site)
        if b.kind == "log":  # Within the sites that it covers, a page that it lacks was not used.
            hosts = {pages.hosts[page] for page in found.values()}
            covered = {page for page, host in pages.hosts.items() if host in hosts}
            sums = dict.fromkeys(covered - a.dead, 0.0)
    else:
        canonical = [*a.scores, *a.aliases.values()]
        indexes = find_labels(b.scores, [*a.scores, *a.aliases])
        found, site = {label: canonical[index] for label, index in indexes.items()}, None
    for label, page in found.items():
        sums[page] = sums.get(page, 0.0) + b.scores[label]
    if not sums:
        raise UsageError(
            f"{a.name} and {b.name} have no page in common: one lists {min(a.scores, default='')}, "
            f"the other {min(b.scores, default='')}. Check that they describe the same site."
        )
    shared = sorted(sums)
    only_a = {label: score for label, score in a.scores.items() if label not in sums}
    only_b = {label: score for label, score in b.scores.items() if label not in found}
    a = replace(a, scores={page: a.scores[page] for page in shared}, unmatched=only_a)
    b = replace(b, scores={page: sums[page] for page in shared}, unmatched=only_b)
    return a, b, site


def _authority(side: Side) -> tuple[bool, bool, bool]:
    """Return a sort key for how well a side knows its pages. The better side's labels are used."""
    return side.kind == "ranking", not side.has_only_paths, side.kind != "log"


def _host_and_path(label: str) -> tuple[str, str]:
    """Split a label, without its scheme, which a log does not tell. A bare path has the host ""."""
    is_path = label.startswith("/")
    url = one_spelling(f"http://host{label}" if is_path else label)
    host, _, path = url.partition("://")[2].partition("/")
    return "" if is_path else host, f"/{path}"


class _PagesByPath:
    """A side's pages by host and path."""

    def __init__(self, side: Side) -> None:
        self.hosts: dict[str, str] = {}
        self._pages = {_host_and_path(label): page for label, page in side.aliases.items()}
        for page in sorted(side.scores, key=side.scores.__getitem__):
            host, path = _host_and_path(page)
            self.hosts[page] = host
            self._pages[host, path] = page  # Of http and https, the better one wins.
        self._with_queries = {(h, p.partition("?")[0]) for h, p in self._pages if "?" in p}

    def find_all(self, other: Side, site: str | None) -> tuple[dict[str, str], str | None]:
        """Return the pages that the other side's labels name, and the host of its bare paths."""
        wanted = {label: _host_and_path(label) for label in other.scores}
        if site is not None:
            site = self._known_host(site)
        elif paths := [path for host, path in wanted.values() if not host]:
            site = self._likeliest_host(paths, other.name)
        # A log may know its one host by another name than the crawl does.
        has_one_host = len({host for host, _ in wanted.values()}) == 1
        found = {}
        for label, (host, path) in wanted.items():
            if page := self._find(site if site and (has_one_host or not host) else host, path):
                found[label] = page
        return found, site

    def _find(self, host: str, path: str) -> str | None:
        """Ignore a query such as ?from=mail, unless queries tell pages apart at that path."""
        bare = path.partition("?")[0]
        if (host, path) in self._pages or (host, bare) in self._with_queries:
            return self._pages.get((host, path))
        return self._pages.get((host, bare))

    def _known_host(self, site: str) -> str:
        host = _host_and_path(site if "://" in site else f"http://{site}")[0]
        if host not in (sizes := Counter(self.hosts.values())):
            largest = ", ".join(name for name, _ in sizes.most_common(5))
            raise UsageError(f"--site: no page is on {site}. The largest hosts are {largest}.")
        return host

    def _likeliest_host(self, paths: list[str], name: str) -> str:
        """Return the host that has over twice as many of these paths as any other."""
        wanted = {*paths, *(path.partition("?")[0] for path in paths)}
        wanted = wanted - {"/"} or wanted  # Every host has that one.
        counts = Counter(host for host, path in self._pages if path in wanted).most_common(2)
        if len(counts) == 2 and counts[0][1] <= 2 * counts[1][1]:
            raise UsageError(
                f"{name} gives paths that fit both {counts[0][0]} and {counts[1][0]}. "
                "Say which host it is from with --site."
            )
        return counts[0][0] if counts else next(reversed(self.hosts.values()))
