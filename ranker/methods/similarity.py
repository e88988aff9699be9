"""A damping function that is measured, from how alike pages' texts are at each distance."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph

SAMPLED_PAGES = 200
PAIRS_PER_PAGE = 5  # At each distance.
MAX_DISTANCE = 8
MIN_PAIRS = 10
MAX_CHARACTERS = 20_000
Texts = Callable[[Sequence[int]], Mapping[int, str]]


def measured_damping(graph: Graph, texts: Texts) -> Floats:
    """Return weights for paths of 0, 1, 2, ... links, by how alike the texts are (section 4.5).

    A path weighs what its two ends are more alike than two random pages, but no more than a
    shorter path. That a page equals itself says nothing, so w(0) continues the line from w(2)
    through w(1).
    """
    similarities = np.array(_mean_similarities(graph, texts))
    excess = np.minimum.accumulate(similarities[1:] - similarities[:1])
    excess = excess[excess > 0]
    if not len(excess):
        raise RankError(
            "too few linked pages have stored texts that are more alike than any two pages are, "
            "so damping cannot be measured. Crawl more pages, or use linear damping"
        )
    first, second = np.append(excess, 0)[:2]
    weights: Floats = np.concatenate([[2 * first - second], excess])
    return weights / float(weights.sum())


def _mean_similarities(graph: Graph, texts: Texts) -> list[float]:
    """Return the mean TF-IDF cosine of random pages, and then of pages 1, 2, ... links apart."""
    from frontrank.ranker.methods.structure import levels  # It is slow to import.

    random = np.random.default_rng(0)
    backwards = graph.matrix().T.tocsr()
    linked = np.flatnonzero(graph.crawled & (np.diff(backwards.indptr) > 0))
    pages = np.flatnonzero(graph.crawled)
    pairs: list[list[tuple[int, int]]] = [[] for _ in range(MAX_DISTANCE + 1)]
    for page in random.permutation(linked)[:SAMPLED_PAGES].tolist():
        rings = [pages[pages != page], *levels(backwards, page)]
        for found, ring in zip(pairs, rings, strict=False):
            others = random.choice(ring, min(len(ring), PAIRS_PER_PAGE), replace=False)
            found.extend((page, other) for other in others.tolist())
    known = texts(sorted({node for found in pairs for pair in found for node in pair}))
    rows, vectors = _tf_idf(known)
    means = []
    for found in pairs:
        both = np.array([(rows[a], rows[b]) for a, b in found if a in rows and b in rows])
        if len(both) < MIN_PAIRS:
            break
        means.append(float((vectors[both[:, 0]] * vectors[both[:, 1]]).sum()) / len(both))
    return means


def _tf_idf(texts: Mapping[int, str]) -> tuple[dict[int, int], "csr_array[np.float64]"]:
    """Return a row of length 1 for each text that has words, and which row each node has."""
    rows: dict[int, int] = {}
    columns: dict[str, int] = {}
    words: list[int] = []
    counts: list[int] = []
    ends = [0]
    for node, text in texts.items():
        if found := Counter(re.findall(r"\w+", text[:MAX_CHARACTERS].casefold())):
            rows[node] = len(rows)
            words.extend(columns.setdefault(word, len(columns)) for word in found)
            counts.extend(found.values())
            ends.append(len(words))
    indices = np.array(words, dtype=np.int64)
    weights = np.array(counts) * np.log((len(rows) + 1) / np.bincount(indices)[indices])
    owners = np.repeat(np.arange(len(rows)), np.diff(ends))
    weights /= np.sqrt(np.bincount(owners, weights**2))[owners]
    return rows, csr_array((weights, indices, np.array(ends)), shape=(len(rows), len(columns)))
