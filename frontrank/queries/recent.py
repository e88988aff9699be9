"""What has changed in the link graph since the ranks were published.

The ranker lists the URLs that changed up to some reading of the clock, and the change feed has the
rest. So a result is as of now, and costs what the changes cost. Call inside one `db.snapshot()`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frontrank.storage.chains import REDIRECTS_AND_DUPLICATES, Chain, follow_chains
from frontrank.storage.ranks import graph_changes
from frontrank.storage.ranks.generations import Array, Generation
from frontrank.storage.records import WITH_LINKS

Ids = NDArray[np.int32]
MAX_UNLISTED = 2000  # Beyond this a crawl is in full flow, and the next ranks are near.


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
