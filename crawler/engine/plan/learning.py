"""What the plan learns from each batch of visits: how often pages and hosts change, how true the
hints were, and which new sources of hints there are."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from frontrank.crawler.engine.hints import discovery, trust
from frontrank.crawler.engine.hints.entries import in_main_content, moved_up
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.http.cookies import parse_date
from frontrank.crawler.lifecycle import revisits
from frontrank.crawler.lifecycle.revisits import ChangeHistory
from frontrank.storage.plan import planning as stored
from frontrank.storage.plan.accounts import add_to_accounts
from frontrank.storage.plan.hint_sources import root_sources, save_records
from frontrank.storage.plan.planning import StoredHistory
from frontrank.storage.records import ASKED_FOR, BROKEN, Entry, State, UrlRow, Visit
from frontrank.storage.urls import rows_by_id

_LINKS_OF_A_LIST = 10
_TRIALS_A_HOST = 30
_NO_HISTORY = StoredHistory(0.0, 0.0, 0.0, 0, None)


class Observation(NamedTuple):
    """One recorded visit."""

    row: UrlRow
    before: UrlRow  # A copy of the row as it was before the visit.
    visit: Visit
    edited: bool = False
    old_links: Sequence[int] = ()  # Ids in page order, if a revisit's body was parsed.
    new_links: Sequence[int] = ()

    @property
    def seconds_watched(self) -> float | None:
        """Return the time since the response that this one can be compared with, if there is one.

        A second look at a page that seemed gone is left out, as the first look has counted.
        """
        before = self.before
        if self.visit.state in (State.FAILED, State.LOGIN) or before.doubted:
            return None
        if before.counts_as_working and before.worked_at is not None:
            return self.visit.at - before.worked_at
        if before.visited_at is not None and before.state in (
            *BROKEN,
            State.REDIRECT,
            State.EXTERNAL,
        ):
            return self.visit.at - before.visited_at
        return None

    @property
    def changed(self) -> bool:
        """Return whether the page was edited, or the URL has broken, moved or been fixed."""
        before, state = self.before, self.visit.state
        if before.counts_as_working:
            return self.edited or state is not State.FETCHED
        return state is not before.state or self.row.target_id != before.target_id


async def learn_from_visits(registry: Registry, observations: Sequence[Observation]) -> None:
    """Update the histories, sources and accounts, and plan the next visit of each URL.

    Call this in the transaction that stores the visits, once their rows have been saved.
    """
    db = registry.db
    repeated = [each for each in observations if each.seconds_watched is not None]
    first = [each for each in observations if each.before.worked_at is None and each.row.worked_at]
    first = [each for each in first if each.seconds_watched is None]
    await _start_histories(registry, first)
    if repeated:
        histories = await stored.histories_of(db, [each.row.id for each in repeated])
        await _judge_sources(registry, repeated, histories)
        await _extend_histories(registry, repeated, histories)
        for each in repeated:
            await _look_for_a_list(registry, each, histories[each.row.id])
        changes = Counter(each.row.host_id for each in repeated if each.changed)
        await add_to_accounts(db, "changes_found", changes, time.time())
    await _drop_entries_that_are_no_pages(registry, observations)
    contents = [(each.row, each.visit.content) for each in observations]
    await discovery.count_feeds(registry, [(row, c.feeds) for row, c in contents if c and c.feeds])
    # A first visit keeps the usual interval until the next pass, which has ranks to go by.
    planned = observations if registry.planner.reads_urls else repeated
    await registry.planner.plan_visited(db, [each.row.id for each in planned])


async def _drop_entries_that_are_no_pages(
    registry: Registry, observations: Sequence[Observation]
) -> None:
    """Let an announced URL become an orphan like any other, once it has died or moved."""
    rows = [each.row for each in observations if each.row.entry & Entry.HINT]
    if ids := [row.id for row in rows if row.state in (*BROKEN, State.REDIRECT)]:
        async with registry.editing() as ledger:
            for row in await ledger.load(ids):
                row.entry &= ~Entry.HINT


async def _start_histories(registry: Registry, first: list[Observation]) -> None:
    """Start each new page from its Last-Modified date, and put likely lists on trial."""
    recrawl = registry.url_filter.settings.recrawl
    on_trial = await _likely_lists(registry, first)
    telling = [each for each in first if each.visit.last_modified or each.row.id in on_trial]
    if not telling:
        return
    histories, rows = await stored.histories_of(registry.db, [each.row.id for each in telling]), []
    for row, _, visit, *_ in telling:
        modified_at = parse_date(visit.last_modified or "") or visit.at
        from_sitemap = histories.get(row.id, _NO_HISTORY).watched
        watched = max(revisits.unchanged_for(modified_at, visit.at, recrawl), from_sitemap)
        rows.append((0.0, 0.0, watched, revisits.TRIALS if row.id in on_trial else 0, row.id))
    await stored.save_histories(registry.db, rows)


async def _likely_lists(registry: Registry, first: list[Observation]) -> set[int]:
    """Return the seeds and their children that have many links, a few for each host.

    A list of recent changes is usually one of these, and shows itself only when it is revisited.
    """
    trials = registry.planner.trials_given
    rows = [
        each.row
        for each in first
        if each.visit.content
        and (each.visit.content.in_content or b"").count(1) >= _LINKS_OF_A_LIST
        and trials[each.row.host_id] < _TRIALS_A_HOST
    ]
    if not rows:
        return set()
    finders = list({row.found_on for row in rows if row.found_on is not None})
    seeds, chosen = await stored.seeds_among(registry.db, finders), set()
    for row in rows:
        if (row.entry & Entry.SEED or row.found_on in seeds) and trials[
            row.host_id
        ] < _TRIALS_A_HOST:
            trials[row.host_id] += 1
            chosen.add(row.id)
    return chosen


async def _extend_histories(
    registry: Registry, repeated: list[Observation], histories: dict[int, StoredHistory]
) -> None:
    """Add each visit to the history of its URL, and to that of its host."""
    pooled = await stored.host_histories(registry.db, list({each.row.host_id for each in repeated}))
    hosts = {id: ChangeHistory(0.0, *figures) for id, figures in pooled.items()}
    rows = []
    for each in repeated:
        row, seconds, old = each.row, each.seconds_watched or 0.0, histories[each.row.id]
        history = ChangeHistory(*old[:3]).after(seconds, changed=each.changed)
        rows.append((*history, max(old.trials - 1, 0), row.id))
        if each.before.due_at != ASKED_FOR:  # People ask for the pages that they know have changed.
            host = hosts.get(row.host_id, ChangeHistory())
            hosts[row.host_id] = host.after(seconds, changed=each.changed, of_host=True)
    await stored.save_histories(registry.db, rows)
    await stored.save_host_histories(
        registry.db, [(id, host.changes, host.watched) for id, host in hosts.items()]
    )


async def _judge_sources(
    registry: Registry, repeated: list[Observation], histories: dict[int, StoredHistory]
) -> None:
    """Update the precision of the sources that hinted, and the recall of all on a changed host."""
    telling = [each for each in repeated if each.changed or each.before.hinted]
    if not telling:
        return
    sources = {source.id: source for source in await root_sources(registry.db)}
    by_host, judged = defaultdict(list), {}
    for source in sources.values():
        if source.read_at:
            by_host[source.host_id].append(source)
    for each in telling:
        hinted_by = sources.get(each.before.hinted)
        if hinted_by and not each.changed and each.visit.at < (hinted_by.read_at or 0):
            async with registry.editing() as ledger:  # The hint may be newer than the response.
                [row] = await ledger.load([each.row.id])
                row.hinted = hinted_by.id
        elif hinted_by:
            rate = histories[each.row.id].rate or 0.0
            chance = float(revisits.chance_changed(each.seconds_watched, rate))
            trust.note_hinted_visit(hinted_by, changed=each.changed, chance_anyway=chance)
            judged[hinted_by.id] = hinted_by
        if each.changed:
            for source in by_host[each.row.host_id]:
                trust.note_change(source, announced=source is hinted_by)
                judged[source.id] = source
    await save_records(registry.db, judged.values())
    registry.planner.distrusted = {id for id, source in sources.items() if not source.is_trusted}


async def _look_for_a_list(registry: Registry, each: Observation, history: StoredHistory) -> None:
    """Adopt a restless page as a source if pages that we already had have moved up in it."""
    is_restless = history.trials > 0 or ChangeHistory(*history[:3]).changes_at_most_visits
    if not (is_restless and each.old_links and each.visit.content):
        return
    links = in_main_content(each.new_links, each.visit.content)
    if len(links) < _LINKS_OF_A_LIST:
        return
    rows = await rows_by_id(registry.db, moved_up(each.old_links, links))
    halfway = (each.before.visited_at or 0.0) + (each.seconds_watched or 0.0) / 2
    if any(row.worked_at and row.found_at <= halfway for row in rows.values()):
        changed_at = dict.fromkeys(rows, halfway)
        await discovery.adopt_page(registry, each.row, links, changed_at)
