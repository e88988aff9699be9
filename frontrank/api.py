"""`frontrank.rank` and its result. Importing them loads nothing else."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from scipy.sparse import sparray, spmatrix


@dataclass(frozen=True, eq=False)
class Ranking:
    """What any ranking method returns, with one score for each node."""

    scores: NDArray[np.float64]
    """They sum to 1, except for spam mass."""
    hubs: NDArray[np.float64] | None = None
    """Hub scores, from HITS, stable HITS and SALSA."""
    error_bound: float | None = None
    """A proven bound on the L1 error. None if the method stopped on the size of its step."""
    step: float | None = None
    """The L1 size of the last step, where that is known and there is no bound."""
    virtual_share: float | None = None
    """For PageRank, z/(Σx + z): how much of the rank leaks out of the pages that have links."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranks(Ranking):
    """What `rank` returns. `scores[i]` belongs to `nodes[i]`."""

    nodes: Sequence[Any] = field(repr=False)
    """Your nodes, or the names of their hosts, directories or domains."""

    def top(self, n: int | None = None) -> dict[Any, float]:
        """Return the scores of the best `n` nodes, or of all, best first."""
        best = (-self.scores).argsort(kind="stable")[:n].tolist()
        return {self.nodes[index]: float(self.scores[index]) for index in best}


def rank(
    graph: sparray[Any, Any] | spmatrix[Any] | Iterable[Sequence[Hashable]],
    *,
    nodes: Iterable[Hashable] | None = None,
    statuses: Mapping[Any, int] | None = None,
    seeds: Iterable[Hashable] | Mapping[Any, float] | None = None,
    **options: Any,
) -> Ranks:
    """Rank a link graph, by default with frontier-aware PageRank and the push-back penalty.

    `graph` is (source, target) pairs of URLs or any other labels, or a square SciPy sparse matrix
    in which any entry [i, j] other than 0 is one link from i to j. `nodes` names a matrix's rows,
    which are otherwise 0, 1, 2, ...; with pairs it sets the order, and may add unlinked nodes.
    `statuses` gives nodes their HTTP status, so that links to them can count as dead. `seeds` are
    the nodes that jumps land on, with weights if it is a mapping. `options` are the settings of
    the `[rank]` table, such as `method="salsa"`, `alpha=0.9` or `level="host"`.

    >>> list(rank([("a", "b"), ("b", "c"), ("c", "b")]).top(2))
    ['b', 'c']
    """
    from frontrank.ranker.rankings.in_memory import rank_in_memory

    return rank_in_memory(graph, nodes, statuses or {}, seeds, options)
