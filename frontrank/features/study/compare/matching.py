"""Line up the pages of two sides, though one may name them by their paths alone."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from frontrank.common.errors import UsageError
from frontrank.features.study.compare.sides import Side
from frontrank.formats.labels import LabelIndex, one_spelling
from frontrank.ranker.graph.compact import Floats


@dataclass(frozen=True, eq=False)
class Matched:
    labels: list[str]
    scores: tuple[Floats, Floats]
    unmatched: tuple[dict[str, float], dict[str, float]]
    site: str | None


def match(a: Side, b: Side, site: str | None) -> Matched:
    """Return the pages that both sides know. Either order of the sides gives the same pages."""
    if _authority(b) > _authority(a):
        turned = match(b, a, site)
        return Matched(turned.labels, turned.scores[::-1], turned.unmatched[::-1], turned.site)
    if b.labels == a.labels:
        return _matched(a, b, list(range(len(a.labels))), set(), None)
    if any("://" in label for label in a.labels) and (b.kind == "log" or _has_paths(b)):
        return _match_by_path(a, b, site)
    index, ids = LabelIndex([*a.labels, *a.aliases]), [*range(len(a.labels)), *a.aliases.values()]
    found = [None if (n := index.find(label)) is None else ids[n] for label in b.labels]
    return _matched(a, b, found, set(), None)


def _authority(side: Side) -> tuple[bool, bool, bool]:
    """Return a sort key for how well a side knows its pages. The better side's labels are used."""
    return side.kind == "ranking", not _has_paths(side), side.kind != "log"


def _has_paths(side: Side) -> bool:
    return all(label.startswith("/") for label in side.labels)


def _match_by_path(base: Side, other: Side, site: str | None) -> Matched:
    pages = _Pages(base)
    wanted = [_host_and_path(label) for label in other.labels]
    if site is not None:
        site = pages.known_host(site)
    elif paths := [path for host, path in wanted if not host]:
        site = pages.likeliest_host(paths, other.name)
    # A log may know a host by another name than the crawl does.
    named = {host for host, _ in wanted}
    renamed = site is not None and len(named) == 1
    found = [pages.find(site or "" if renamed or not host else host, path) for host, path in wanted]
    unvisited = set()
    if other.kind == "log":  # Within the sites that it covers, a page that it lacks was not used.
        hosts = {pages.hosts[page] for page in found if page is not None}
        unvisited = {page for page, host in enumerate(pages.hosts) if host in hosts} - base.dead
    return _matched(base, other, found, unvisited, site)


def _matched(
    base: Side, other: Side, found: list[int | None], at_zero: set[int], site: str | None
) -> Matched:
    """Pair up the two sides' scores. Several spellings of one page add up.

    `found` gives the base's page for each of the other's.
    """
    sums = dict.fromkeys(at_zero, 0.0)
    only_other = {}
    for label, page, score in zip(other.labels, found, other.scores.tolist(), strict=True):
        if page is None:
            only_other[label] = score
        else:
            sums[page] = sums.get(page, 0.0) + score
    if not sums:
        raise UsageError(
            f"{base.name} and {other.name} have no page in common: one lists {base.labels[0]}, "
            f"the other {other.labels[0]}. Check that they describe the same site."
        )
    shared = sorted(sums, key=base.labels.__getitem__)
    own = enumerate(zip(base.labels, base.scores.tolist(), strict=True))
    return Matched(
        [base.labels[page] for page in shared],
        (base.scores[shared], np.array([sums[page] for page in shared])),
        ({label: score for page, (label, score) in own if page not in sums}, only_other),
        site,
    )


def _host_and_path(label: str) -> tuple[str, str]:
    """Split a label, without its scheme, which a log does not tell. A bare path has the host ""."""
    is_path = label.startswith("/")
    url = one_spelling(f"http://host{label}" if is_path else label)
    host, _, path = url.partition("://")[2].partition("/")
    return "" if is_path else host, f"/{path}"


class _Pages:
    """A side's pages by host and path."""

    def __init__(self, side: Side) -> None:
        places = [_host_and_path(label) for label in side.labels]
        self.hosts = [host for host, _ in places]
        self._pages = {_host_and_path(label): page for label, page in side.aliases.items()}
        for page in np.argsort(side.scores).tolist():  # Of http and https, the better one wins.
            self._pages[places[page]] = page
        self._with_queries = {(h, p.partition("?")[0]) for h, p in self._pages if "?" in p}

    def find(self, host: str, path: str) -> int | None:
        """Return the page at this address.

        A query is ignored, as in ?from=mail, unless queries tell pages apart at that path.
        """
        if (host, path) in self._pages:
            return self._pages[host, path]
        bare = path.partition("?")[0]
        return None if (host, bare) in self._with_queries else self._pages.get((host, bare))

    def known_host(self, site: str) -> str:
        host = _host_and_path(site if "://" in site else f"http://{site}")[0]
        if host not in self.hosts:
            largest = ", ".join(name for name, _ in Counter(self.hosts).most_common(5))
            raise UsageError(f"--site: no page is on {site}. The largest hosts are {largest}.")
        return host

    def likeliest_host(self, paths: list[str], name: str) -> str:
        """Return the host that has over twice as many of these paths as any other."""
        wanted = {*paths, *(path.partition("?")[0] for path in paths)}
        wanted = wanted - {"/"} or wanted  # Every host has that one.
        counts = Counter(host for host, path in self._pages if path in wanted).most_common(2)
        if not counts:
            return self.hosts[0]
        if len(counts) == 2 and counts[0][1] <= 2 * counts[1][1]:
            raise UsageError(
                f"{name} gives paths that fit both {counts[0][0]} and {counts[1][0]}. "
                "Say which host it is from with --site."
            )
        return counts[0][0]
