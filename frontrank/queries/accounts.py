"""Whether the budget is enough, and where it goes: each host's requests, finds and hints."""

import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from frontrank.common.text import counted, percent
from frontrank.crawler.engine.hints import trust
from frontrank.storage.database import Database
from frontrank.storage.meta import Meta, get_meta
from frontrank.storage.plan.accounts import WeekTotals, changes_since, week_totals
from frontrank.storage.plan.hint_sources import BY_SETTING, HintSource, SourceKind, root_sources


@dataclass(frozen=True)
class HintSourceRow:
    url: str
    kind: SourceKind
    trusted: bool
    precision: float | None  # How often its hints prove true. None until one has been checked.
    recall: float | None  # The share of the host's changes that it announced. Likewise.
    read_at: float | None
    problem: str | None


@dataclass(frozen=True)
class HostAccount:
    """A host's last seven days."""

    requests: int
    changes_found: int
    freshness: float | None
    hint_sources: list[HintSourceRow]


async def host_accounts(db: Database, host_ids: Iterable[int]) -> dict[int, HostAccount]:
    ids = list(host_ids)
    totals, sources = await week_totals(db, ids, time.time()), defaultdict(list)
    for source in await root_sources(db, ids):
        if source.read_at or source.named_by == BY_SETTING:  # Most hosts have no /sitemap.xml.
            sources[source.host_id].append(_source_row(source))
    return {id: HostAccount(*totals.get(id, WeekTotals()), sources[id]) for id in ids}


async def revisit_summary(db: Database, *, since: float) -> list[str]:
    """Return the lines that say what a run with revisits has found, and how fresh the crawl is."""
    found = await changes_since(db, since)
    edited = counted(found.edited, "page")
    lines = [f"Found {edited} edited, {found.new:,} new, {found.gone:,} gone."]
    if (freshness := await get_meta(db, Meta.FRESHNESS)) is not None:
        lines.append(f"Freshness: an estimated {percent(freshness)} of the rank is up to date.")
    return lines


def _source_row(source: HintSource) -> HintSourceRow:
    precision = round(source.hint_precision, 3) if source.hints_checked else None
    recall = round(trust.recall(source), 3) if source.changes_seen else None
    trusted = bool(source.is_trusted)
    return HintSourceRow(
        source.url, source.kind, trusted, precision, recall, source.read_at, source.problem
    )
