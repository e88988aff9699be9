"""How far a source of hints has proved true. Nothing here does I/O.

Precision is the chance that a hinted page has changed, beyond the chance that it had anyway. So a
sitemap that dates every page today earns none, however busy the site is. Recall is the share of a
host's changes that the source announced before a visit found them. All counts fade, so a source
can lose its trust and win it back.
"""

from collections import defaultdict
from collections.abc import Iterable

from frontrank.storage.plan.hint_sources import HintSource

_FADING = 0.97
_LEAST_PRECISION = 0.25  # A new source starts at a half, and is below this after three misses.
# Changes that were not announced are found late, so recall always looks better than it is.
_MOST_RECALL = 0.9


def note_hinted_visit(source: HintSource, *, changed: bool, chance_anyway: float) -> None:
    """Update a source's precision with a visit to a page that it had announced."""
    source.hints_checked = _FADING * source.hints_checked + 1 - chance_anyway
    source.hints_true = _FADING * source.hints_true + (1 if changed else 0) - chance_anyway
    source.hint_precision = max((source.hints_true + 1) / (source.hints_checked + 2), 0.0)
    source.is_trusted = int(source.hint_precision >= _LEAST_PRECISION)


def note_change(source: HintSource, *, announced: bool) -> None:
    """Update a source's recall with a change that was found on its host."""
    source.changes_seen = _FADING * source.changes_seen + 1
    source.changes_announced = _FADING * source.changes_announced + (1 if announced else 0)


def recall(source: HintSource) -> float:
    """Return a source's recall, which starts at 0."""
    return source.changes_announced / (source.changes_seen + 2)


def is_of_no_use(source: HintSource) -> bool:
    """Return whether a source has given next to no hints while many changes were found."""
    return source.changes_seen > 15 and source.hints_checked + source.changes_announced < 1


def recall_by_host(sources: Iterable[HintSource]) -> dict[int, float]:
    """Return the share of each host's changes that its trusted, working sources announce.

    A change counts for one source only, so their shares add up.
    """
    totals: dict[int, float] = defaultdict(float)
    for source in sources:
        if source.is_trusted and source.due_at is not None and not source.problem:
            totals[source.host_id] += recall(source)
    return {host_id: min(total, _MOST_RECALL) for host_id, total in totals.items()}
