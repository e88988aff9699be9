"""A link graph together with the names of its nodes."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from ipaddress import ip_address
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frontrank.formats.labels import find_labels, one_spelling
from frontrank.ranker.graph.compact import Floats, Graph, Ids, Integers, Mask
from frontrank.ranker.graph.live import DROPPED
from frontrank.ranker.solvers.links import Links

NO_HOST = "(no host)"

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://(?:[^/?#]*@)?([^/?#]+)([^?#]*)(\??)")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


class ContentLinks(NamedTuple):
    """The links that stand in their pages' main content, by the URL ids as they are linked."""

    pages: Ids  # Every page of which that is known, also one that has no such link.
    sources: Ids
    targets: Ids


@dataclass(frozen=True, eq=False)
class LabelledGraph:
    graph: Graph
    labels: Callable[[], Sequence[str]]
    """Every node's URL or other label. On a large crawl this is costly."""
    host_names: Sequence[str]
    present: Mask | None = None
    """The nodes that count. The others, such as redirects, have no links and score 0."""
    seeds: Sequence[int] = ()
    """Where the crawl began."""
    alias: Integers | None = None
    """Each node's canonical node, or a negative number if links to it do not count."""
    find: Callable[[Sequence[str]], Mapping[str, int]] | None = None
    """The ids of a few URLs, found without `labels`."""
    texts: Callable[[Sequence[int]], Mapping[int, str]] | None = None
    usage: Callable[[], tuple[Ids, Ids, Floats]] | None = None
    """People's visits as (source, target, count), by id as requested. An entry has source -1."""
    content_links: Callable[[], ContentLinks] | None = None
    links: Links | None = None
    """The links, if Dask's workers hold them. In `graph`, each page then links only to itself."""

    @property
    def counted(self) -> Mask:
        return np.ones(self.graph.size, dtype=np.bool_) if self.present is None else self.present

    def nodes_of(self, urls: Sequence[str]) -> Mapping[str, int]:
        """Return the node of each of these labels that the graph has, in any spelling."""
        if not urls:
            return {}
        if self.find is None:
            return find_labels(urls, self.labels())
        spellings = {url: one_spelling(url) for url in urls}
        ids = self.find([*urls, *spellings.values()])
        return {u: node for u in urls if (node := ids.get(u, ids.get(spellings[u]))) is not None}

    def canonical(self, ids: ArrayLike) -> Integers:
        """Follow redirects and duplicates. An id that is negative or too new gives `DROPPED`."""
        nodes = np.array(ids, np.int32)
        is_known = (nodes >= 0) & (nodes < self.graph.size)
        if self.alias is not None:
            nodes[is_known] = self.alias[nodes[is_known]]
        return np.where(is_known, nodes, DROPPED)

    def groups(self, level: str) -> Ids:
        """Return the number of each node's host, directory or domain."""
        if level == "domain":
            return numbered(domains_of(self.host_names))[0][self.graph.hosts]
        groups = self.graph.hosts if level == "host" else self.graph.directories
        assert groups is not None
        return groups

    def names(self, level: str) -> Sequence[str]:
        """Return what the pages are called, or the `groups` of another level."""
        if level == "page":
            return self.labels()
        if level == "dir":
            members = np.unique(self.groups(level), return_index=True)[1]
            return [place_of(self.labels()[member])[1] for member in members]
        return self.host_names if level == "host" else numbered(domains_of(self.host_names))[1]


def labelled(
    labels: Sequence[str],
    sources: ArrayLike,
    targets: ArrayLike,
    *,
    dead: Iterable[int] = (),
    keep_self_links: bool = False,
) -> LabelledGraph:
    """Build the graph, reading hosts and directories from the labels that are URLs."""
    graph = Graph.from_edges(sources, targets, len(labels), keep_self_links=keep_self_links)
    graph.penalty[list(dead)] = True
    return with_places(graph, labels)


def with_places(graph: Graph, labels: Sequence[str]) -> LabelledGraph:
    places = [place_of(label) for label in labels]
    hosts, host_names = numbered(place[0] for place in places)
    directories = numbered(place[1] for place in places)[0]
    roots = np.array([place[2] for place in places], np.bool_)
    graph = replace(graph, hosts=hosts, directories=directories, roots=roots)
    return LabelledGraph(graph, lambda: labels, host_names)


def place_of(label: str) -> tuple[str, str, bool]:
    """Return a URL's host, its directory, and whether its path is "/".

    The directory runs up to the first "?", or else the last "/".
    """
    match = _URL.match(label)
    if match is None:
        return NO_HOST, NO_HOST, False
    scheme, path = match[1].lower(), match[3] or "/"
    host = match[2].lower().removesuffix(_DEFAULT_PORTS.get(scheme, ":"))
    directory = f"{path}?" if match[4] else path[: path.rindex("/") + 1]
    return host, f"{scheme}://{host}{directory}", path == "/"


def domains_of(hosts: Iterable[str]) -> Iterator[str]:
    """Yield each host's registrable domain. An address, or a name without one, is its own."""
    from publicsuffixlist import PublicSuffixList

    suffixes = PublicSuffixList()
    for host in hosts:
        name = re.sub(r"\.?(:\d*)?$", "", host)
        try:
            ip_address(name.strip("[]"))
        except ValueError:
            name = suffixes.privatesuffix(name) or name
        yield name


def numbered(names: Iterable[str]) -> tuple[Ids, list[str]]:
    """Number the distinct names from 0: each name's number, and the name of each number."""
    numbers: dict[str, int] = {}
    ids = np.fromiter((numbers.setdefault(name, len(numbers)) for name in names), dtype=np.int32)
    return ids, list(numbers)
