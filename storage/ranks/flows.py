"""The published links, each with the chance that the surfer follows it under some ranking.

The rank that flows along a link is its source's rank times this share. A page's shares add up to
alpha, or to less where the ranking values its links so little that the surfer mostly jumps.
Call these functions inside one `db.snapshot()`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.storage.ranks.generations import Array, Generation, PerRanking

Ids = NDArray[np.int32]
Floats = NDArray[np.float64]


class Shares(NamedTuple):
    """The links of one URL, after redirects and duplicates are resolved."""

    nodes: Ids  # The other end of each link.
    shares: Floats


async def links_into(ranks: Generation, ranking: str, targets: Sequence[int] | Ids) -> list[Shares]:
    """Return the links to each target, those with the greatest default flow first."""
    places, lengths = await _places(ranks, Array.BACKLINK_STARTS, targets)
    sources = await ranks.at(Array.BACKLINK_SOURCES, places)
    if ranks.has(name := PerRanking.BACKLINK_SHARE.of(ranking)):
        return _split(sources, await ranks.at(name, places), lengths)
    alpha = ranks.summary["rankings"][ranking]["alpha"]
    return _split(sources, alpha / await ranks.at(Array.DEGREE, sources), lengths)


async def links_from(ranks: Generation, ranking: str, sources: Sequence[int] | Ids) -> list[Shares]:
    """Return the links of each source."""
    places, lengths = await _places(ranks, Array.LINK_STARTS, sources)
    targets = await ranks.at(Array.LINK_TARGETS, places)
    if ranks.has(name := PerRanking.LINK_SHARE.of(ranking)):
        return _split(targets, await ranks.at(name, places), lengths)
    alpha = ranks.summary["rankings"][ranking]["alpha"]
    return _split(targets, alpha / np.repeat(lengths, lengths), lengths)


async def _places(
    ranks: Generation, starts_array: str, urls: Sequence[int] | Ids
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return where these URLs' links lie in the arrays of links, and how many each URL has."""
    ids = np.asarray(urls, np.int64)
    starts, stops = np.split(await ranks.at(starts_array, np.concatenate([ids, ids + 1])), 2)
    lengths = np.where(ids >= 0, np.maximum(stops - starts, 0), 0)  # A newer URL has no links yet.
    return np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum()), lengths


def _split(nodes: Ids, shares: NDArray[Any], lengths: NDArray[np.int64]) -> list[Shares]:
    ends = np.cumsum(lengths)
    parts = zip(np.split(nodes, ends), np.split(shares.astype(np.float64), ends), strict=True)
    return [Shares(*part) for part in parts][:-1]
