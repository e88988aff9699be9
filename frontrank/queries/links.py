"""The links to a URL as they are now: those published with the ranks, and the changes since.

The ranker lists the URLs that changed up to some reading of the clock, and the change feed has the
rest. So a result costs what the changes cost. Call these functions inside one `db.snapshot()`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frontrank.config.ranking import DEFAULT
from frontrank.storage.chains import REDIRECTS_AND_DUPLICATES, Chain, follow_chains
from frontrank.storage.ranks import graph_changes
from frontrank.storage.ranks.flows import Floats, Ids, links_into
from frontrank.storage.ranks.generations import Array, Generation, PerRanking
from frontrank.storage.records import WITH_LINKS

MAX_UNLISTED = 2000  # Beyond this a crawl is in full flow, and the next ranks are near.


class Inflow(NamedTuple):
    """The links to a URL, with one element of each array for each linking page."""

    sources: Ids
    ranks: Floats
    flows: Floats  # The rank that each link brings.


@dataclass(frozen=True)
class Recent:
    changed: Ids  # Sorted. What the generation says of these URLs' links and aliases is outdated.
    sources: Ids  # Their links now, with aliases resolved, by target and then source.
    targets: Ids

    def sources_of(self, target: int) -> Ids:
        first, last = np.searchsorted(self.targets, np.array([target, target + 1], np.int32))
        return self.sources[first:last]

    def has_changed(self, ids: Ids) -> NDArray[np.bool_]:
        return _among(ids, self.changed)


async def sources_of(
    ranks: Generation, targets: Sequence[int] | Ids, recent: Recent | None = None
) -> list[Ids]:
    """Return the pages that now link to each target, or to its redirects and duplicates, by id."""
    recent = recent or await recent_links(ranks)
    published = await links_into(ranks, DEFAULT, targets)
    return [
        np.sort(np.concatenate([sources[~recent.has_changed(sources)], recent.sources_of(target)]))
        for target, (sources, _) in zip(targets, published, strict=True)
    ]


async def flows_into(
    ranks: Generation, ranking: str, target: int, recent: Recent | None = None
) -> Inflow:
    """Return the links to a URL as published, or with `recent` as they are now.

    A link that is newer than the ranks has not brought any yet, so its flow is 0.
    """
    [(sources, shares)] = await links_into(ranks, ranking, [target])
    if recent is not None:
        current = recent.sources_of(target)
        is_kept = ~recent.has_changed(sources) | np.isin(sources, current)
        new = np.setdiff1d(current, sources)
        sources = np.concatenate([sources[is_kept], new])
        shares = np.concatenate([shares[is_kept], np.zeros(len(new))])
    by_id = np.argsort(sources)
    sources, shares = sources[by_id], shares[by_id]
    scores = await ranks.at(PerRanking.RANK.of(ranking), sources)
    return Inflow(sources, scores, scores * shares)


async def changed_since(ranks: Generation, *, wholly: bool = False) -> Ids:
    """Return the changed URLs. Unless `wholly`, omit a flood that the ranker has not yet listed."""
    drift = ranks.summary["drift"]
    seq = drift["seq"] if drift else ranks.summary["seq"]
    listed = drift["changed"] if drift else []
    unlisted = await graph_changes.ids_changed_since(
        ranks.db, seq, None if wholly else MAX_UNLISTED + 1
    )
    is_flood = not wholly and len(unlisted) > MAX_UNLISTED
    return np.unique(np.array(listed if is_flood else listed + unlisted, np.int32))


async def recent_links(ranks: Generation, *, wholly: bool = False) -> Recent:
    """Read the current links of the URLs that have changed."""
    changed = await changed_since(ranks, wholly=wholly)
    pages = {
        id: packed
        for id, state, dropped, target_id, packed in await graph_changes.link_rows(
            ranks.db, changed.tolist()
        )
        if packed and state in WITH_LINKS and not dropped and target_id is None
    }
    sources = np.repeat(np.array(list(pages), np.int64), [len(b) // 4 for b in pages.values()])
    linked, places = np.unique(np.frombuffer(b"".join(pages.values()), "<i4"), return_inverse=True)
    targets = (await ends_of(ranks, linked, changed))[places].astype(np.int64)
    counts = (targets >= 0) & ((targets != sources) | ranks.summary["self_links"])
    keys = np.unique((targets << 32 | sources)[counts])
    return Recent(changed, keys.astype(np.int32), (keys >> 32).astype(np.int32))


async def ends_of(ranks: Generation, ids: ArrayLike, changed: Ids | None = None) -> Ids:
    """Return each URL's canonical URL as of now: itself, its aliases' end, or -1 if dropped."""
    ids = np.asarray(ids, np.int32)
    changed = await changed_since(ranks) if changed is None else changed

    def is_outdated(urls: Ids) -> NDArray[np.bool_]:
        return _among(urls, changed) | (urls >= ranks.length(Array.ALIAS))

    ends = np.where(is_outdated(ids), ids, await ranks.at(Array.ALIAS, ids))
    outdated = is_outdated(ends)
    starts = [id for id in ends[outdated].tolist() if id >= 0]
    chains = await follow_chains(ranks.db, starts, through=REDIRECTS_AND_DUPLICATES)
    ends[outdated] = [_canonical_id(chains.get(id)) for id in ends[outdated].tolist()]
    return ends


def _canonical_id(chain: Chain | None) -> int:
    """Return where a chain ends. As in the ranker, it ends where it enters a loop."""
    if chain is None or not chain.is_in_graph:
        return -1
    if chain.is_loop and chain.end.target_id is not None:
        return chain.end.target_id
    return chain.end.id


def _among(ids: Ids, sorted_ids: Ids) -> NDArray[np.bool_]:
    """Do as `np.isin`, without going over all the sorted ids again for each target."""
    return np.greater(np.searchsorted(sorted_ids, ids, "right"), np.searchsorted(sorted_ids, ids))
