"""Turn the seeds of a ranking (URLs, patterns, a file of weights) into a weight for each node."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from frontrank.config.patterns import matcher
from frontrank.config.ranking import RankOptions
from frontrank.formats.lists import read_weights
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats
from frontrank.ranker.graph.live import DROPPED
from frontrank.ranker.rankings.labelled import LabelledGraph


def seed_weights(
    web: LabelledGraph, options: RankOptions, missed: Callable[[list[str]], None] | None = None
) -> Floats:
    """Return the weights, with the crawl's own seeds if the options name none.

    A whole URL is that URL alone, also if it ends in a slash. Seeds that fit no node are passed to
    `missed`, since a crawl may yet find them. It is an error if none fits.
    """
    weights = np.zeros(web.graph.size)
    listed = read_weights(options.seeds_file) if options.seeds_file else {}
    named = {**dict.fromkeys(options.seeds, 1.0), **listed}
    if not named and not len(web.seeds):
        raise RankError("this method needs seeds. Name some with --seed or --seeds-file")
    known = web.nodes_of([seed for seed in named if seed in listed or not _is_wildcard(seed)])
    unknown = []
    for seed, weight in named.items():
        if seed in known:
            nodes = _canonical(web, [known[seed]])
        else:
            is_url = re.match(r"(?i)https?://", seed) and not _is_wildcard(seed)
            nodes = [] if seed in listed or is_url else _matching(web, seed)
        if not nodes:
            unknown.append(seed)
        # A file's weights add up where URLs have one canonical URL. Otherwise all seeds are equal.
        weights[nodes] = weights[nodes] + weight if seed in listed else weight
    if not named:
        weights[_canonical(web, web.seeds)] = 1
    if not weights.any():
        cause = f"no known URL fits the seed {unknown[0]}" if unknown else "no seed has any weight"
        raise RankError(f"{cause}. Name a known URL, or a pattern such as wiki.test/hr/*")
    if unknown and missed:
        missed(unknown)
    return weights


def _is_wildcard(seed: str) -> bool:
    return "*" in seed or seed.startswith("re:")


def _canonical(web: LabelledGraph, nodes: Sequence[int]) -> list[int]:
    """Follow redirects and duplicates, and leave out the nodes that do not count."""
    ends = [end for end in web.canonical(nodes).tolist() if end != DROPPED]
    return [end for end in ends if web.present is None or web.present[end]]


def _matching(web: LabelledGraph, pattern: str) -> list[int]:
    """Return the pages with links that fit; failing those, any URL that fits and is not dead."""
    fits, labels = matcher([pattern]), web.labels()
    for candidates in (web.graph.crawled, web.counted & ~web.graph.penalty):
        if nodes := [node for node in np.flatnonzero(candidates).tolist() if fits(labels[node])]:
            return nodes
    return []
