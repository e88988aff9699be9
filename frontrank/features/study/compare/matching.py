"""Line up the pages of two sides, though one may name them by their paths alone."""

from collections import Counter
from dataclasses import replace

from frontrank.common.errors import UsageError
from frontrank.features.study.compare.sides import Side
from frontrank.formats.labels import find_labels, one_spelling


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
