"""What the plan learns from each batch of visits: how often pages and hosts change, how true the
hints were, and which new sources of hints there are."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from frontrank.common.dates import http_time
from frontrank.crawler.engine.content.pages import PageVisit
from frontrank.crawler.engine.hints import discovery, trust
from frontrank.crawler.engine.hints.entries import in_main_content, moved_up
from frontrank.crawler.engine.plan.planner import host_histories
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle import revisits
from frontrank.crawler.lifecycle.revisits import ChangeHistory
from frontrank.storage.database import Database
from frontrank.storage.plan.accounts import add_to_accounts
from frontrank.storage.plan.hint_sources import RECORD, root_sources, save_columns
from frontrank.storage.records import ASKED_FOR, BROKEN, Entry, State
from frontrank.storage.urls import rows_by_id

_LINKS_OF_A_LIST = 10
_TRIALS_A_HOST = 30
_HISTORY = ("plan_checks", "plan_changes", "plan_watched", "plan_trials")
# Those of some ids that are seeds, or that a seed redirects to.
_SEEDS = f"""SELECT page.id FROM url_rows AS page
    LEFT JOIN url_rows AS finder ON finder.id = page.found_on AND finder.state = 'redirect'
    WHERE page.id IN (??) AND ((page.entry | coalesce(finder.entry, 0)) & {Entry.SEED:d}) > 0"""


class _Revisit(NamedTuple):
    """A visit that can be compared with one `seconds` earlier, and what was known before it."""

    page: PageVisit
    seconds: float
    changed: bool
    history: ChangeHistory
    trials: int
    rate: float


async def learn_from_visits(registry: Registry, pages: Sequence[PageVisit]) -> None:
    """Update the histories, sources and accounts, and plan the next visit of each URL.

    Call this in the transaction that stores the visits, once their rows have been saved.
    """
    db, repeated = registry.db, await _revisits_among(registry.db, pages)
    first = [page for page in pages if page.before.worked_at is None and page.row.worked_at]
    await _start_histories(registry, [page for page in first if _seconds_watched(page) is None])
    if repeated:
        if telling := [each for each in repeated if each.changed or each.page.before.hinted]:
            await _judge_sources(registry, telling)
        await _extend_histories(db, repeated)
        for each in repeated:
            await _look_for_a_list(registry, each)
        changes = Counter(each.page.row.host_id for each in repeated if each.changed)
        await add_to_accounts(db, "changes_found", changes, time.time())
    contents = [(page.row, page.visit.content) for page in pages]
    await discovery.count_feeds(registry, [(row, c.feeds) for row, c in contents if c and c.feeds])
    # A first visit keeps the usual interval until the next pass, which has ranks to go by.
    planned = pages if registry.planner.reads_urls else [each.page for each in repeated]
    await registry.planner.plan_visited(db, [page.row.id for page in planned])


async def _revisits_among(db: Database, pages: Sequence[PageVisit]) -> list[_Revisit]:
    watched = [(page, seconds) for page in pages if (seconds := _seconds_watched(page)) is not None]
    stored = await _histories_of(db, [page for page, _ in watched])
    return [
        _Revisit(page, seconds, _has_changed(page), *stored[page.row.id])
        for page, seconds in watched
    ]


async def _histories_of(
    db: Database, pages: list[PageVisit]
) -> dict[int, tuple[ChangeHistory, int, float]]:
    """Return by id each URL's history, the trials that it has left, and its estimated rate."""
    columns = ", ".join(f"coalesce({column}, 0)" for column in (*_HISTORY, "plan_rate"))
    sql = f"SELECT id, {columns} FROM url_rows WHERE id IN (??)"
    rows = await db.look_up(sql, [page.row.id for page in pages]) if pages else []
    return {id: (ChangeHistory(*history), trials, rate) for id, *history, trials, rate in rows}


def _seconds_watched(page: PageVisit) -> float | None:
    """Return the time since the response that this one can be compared with, if there is one.

    A second look at a page that seemed gone is left out, as the first look has counted.
    """
    before, visit = page.before, page.visit
    if before.visited_at is None or before.doubted or visit.state in (State.FAILED, State.LOGIN):
        return None
    if before.counts_as_working and before.worked_at is not None:
        return visit.at - before.worked_at
    if before.state in (*BROKEN, State.REDIRECT, State.EXTERNAL):
        return visit.at - before.visited_at
    return None


def _has_changed(page: PageVisit) -> bool:
    """Return whether the page was edited, or the URL has broken, moved or been fixed."""
    before, state = page.before, page.visit.state
    if before.counts_as_working:
        return page.edited or state is not State.FETCHED
    return state is not before.state or page.row.target_id != before.target_id


async def _start_histories(registry: Registry, first: list[PageVisit]) -> None:
    """Start each new page from its Last-Modified date, and put likely lists on trial."""
    recrawl, on_trial = registry.url_filter.settings.recrawl, await _likely_lists(registry, first)
    telling = [page for page in first if page.visit.last_modified or page.row.id in on_trial]
    stored, rows = await _histories_of(registry.db, telling), []
    for page in telling:
        id, visit = page.row.id, page.visit
        from_sitemap, _, _ = stored[id]
        age = revisits.unchanged_for(http_time(visit.last_modified) or visit.at, visit.at, recrawl)
        trials = revisits.TRIALS if id in on_trial else 0
        rows.append((0.0, 0.0, max(age, from_sitemap.watched), trials, id))
    await registry.db.update("url_rows", (*_HISTORY, "id"), rows)


async def _likely_lists(registry: Registry, first: list[PageVisit]) -> set[int]:
    """Return the seeds and their children that have many links, a few for each host.

    A list of recent changes is usually one of these, and shows itself only when it is revisited.
    """
    trials, chosen = registry.planner.trials_given, set()
    rows = [
        page.row
        for page in first
        if trials[page.row.host_id] < _TRIALS_A_HOST
        and (page.new_links.in_content or b"").count(1) >= _LINKS_OF_A_LIST
    ]
    finders = list({row.found_on for row in rows if row.found_on is not None})
    seeds = {id for (id,) in await registry.db.look_up(_SEEDS, finders)} if finders else set()
    for row in rows:
        is_near_a_seed = row.entry & Entry.SEED or row.found_on in seeds
        if is_near_a_seed and trials[row.host_id] < _TRIALS_A_HOST:
            trials[row.host_id] += 1
            chosen.add(row.id)
    return chosen


async def _extend_histories(db: Database, repeated: list[_Revisit]) -> None:
    """Add each visit to the history of its URL, and to that of its host."""
    hosts, rows = await host_histories(db, list({each.page.row.host_id for each in repeated})), []
    for page, seconds, changed, history, trials, _ in repeated:
        rows.append((*history.after(seconds, changed=changed), max(trials - 1, 0), page.row.id))
        if page.before.due_at != ASKED_FOR:  # People ask for the pages that they know have changed.
            id = page.row.host_id
            hosts[id] = hosts[id].after(seconds, changed=changed, of_host=True)
    await db.update("url_rows", (*_HISTORY, "id"), rows)
    pooled = [(id, host.changes, host.watched) for id, host in hosts.items()]
    await db.upsert("host_histories", ("host_id", "changes", "watched"), pooled)


async def _judge_sources(registry: Registry, telling: list[_Revisit]) -> None:
    """Update the precision of the sources that hinted, and the recall of all on a changed host."""
    sources = {source.id: source for source in await root_sources(registry.db)}
    judged = {}
    for page, seconds, changed, _, _, rate in telling:
        hinted_by = sources.get(page.before.hinted)
        if hinted_by and not changed and page.visit.at < (hinted_by.read_at or 0):
            async with registry.editing() as ledger:  # The hint may be newer than the response.
                [row] = await ledger.load([page.row.id])
                row.hinted = hinted_by.id
        elif hinted_by:
            chance = float(revisits.chance_changed(seconds, rate))
            trust.note_hinted_visit(hinted_by, changed=changed, chance_anyway=chance)
            judged[hinted_by.id] = hinted_by
        for source in sources.values():
            if changed and source.read_at and source.host_id == page.row.host_id:
                trust.note_change(source, announced=source is hinted_by)
                judged[source.id] = source
    await save_columns(registry.db, judged.values(), RECORD)
    registry.planner.distrusted = {id for id, source in sources.items() if not source.is_trusted}


async def _look_for_a_list(registry: Registry, revisit: _Revisit) -> None:
    """Adopt a restless page as a source if pages that we already had have moved up in it."""
    page, is_restless = revisit.page, revisit.trials > 0 or revisit.history.changes_at_most_visits
    if not (is_restless and page.old_links.targets and page.visit.content):
        return
    links = in_main_content(page.new_links.targets, page.visit.content)
    if len(links) < _LINKS_OF_A_LIST:
        return
    rows = await rows_by_id(registry.db, moved_up(page.old_links.targets, links))
    halfway = (page.before.visited_at or 0.0) + revisit.seconds / 2
    if any(row.worked_at and row.found_at <= halfway for row in rows.values()):
        await discovery.adopt_page(registry, page.row, links, dict.fromkeys(rows, halfway))
