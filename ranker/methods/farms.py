"""Likely link farms, by spam mass (Mining of Massive Datasets, 5.4.1 and 5.4.5)."""

from dataclasses import dataclass

import numpy as np

from frontrank.ranker.graph.compact import Floats, Graph, ratio

LEAST_SPAM_MASS = 0.9
LEAST_SUPPORTERS = 10
LEAST_GAIN = 5  # Times the mean rank.


@dataclass(frozen=True)
class Farm:
    target: int
    spam_mass: float
    supporters: int


def link_farms(graph: Graph, ranks: Floats, trust: Floats) -> list[Farm]:
    """Return the pages whose high rank comes from many that trust hardly reaches, highest first.

    Spam mass is 1 − trust/rank, and it is high for any page far from the trusted ones. So a
    target must also have supporters of high spam mass, and outrank every page that it links to
    or from among its like: a farm's menu is then one finding, and not twenty.
    """
    spam_mass = 1 - ratio(trust, ranks, otherwise=1)
    untrusted = (spam_mass >= LEAST_SPAM_MASS) & graph.crawled
    sources, targets = graph.sources(), graph.indices
    among = untrusted[sources] & untrusted[targets] & (sources != targets)
    sources, targets = sources[among], targets[among]
    supporters = np.bincount(targets, minlength=graph.size)
    suspect = (supporters >= LEAST_SUPPORTERS) & (ranks >= LEAST_GAIN * ranks.mean())

    best_first = np.argsort(-ranks, kind="stable")
    place = np.argsort(best_first)
    rivals = suspect[sources] & suspect[targets]
    sources, targets = sources[rivals], targets[rivals]
    suspect[np.where(place[sources] > place[targets], sources, targets)] = False
    return [
        Farm(int(page), float(spam_mass[page]), int(supporters[page]))
        for page in best_first[suspect[best_first]]
    ]
