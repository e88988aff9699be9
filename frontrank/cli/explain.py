"""`frontrank explain`."""

from collections.abc import Iterator

from frontrank.cli.flags import Output
from frontrank.cli.output import Column, bold, print_facts, print_heading, print_record, print_table
from frontrank.common.text import counted, printable, relative, share
from frontrank.config.settings import Settings
from frontrank.queries import explain as query
from frontrank.queries.explain import DeadLinkCost, Explanation
from frontrank.queries.params import UrlParams
from frontrank.storage.database import Database

_BACKLINKS = [
    Column("flow", "brings", show=share, right=True),
    Column("url", "from"),
    Column("anchor", may_cut=True),
]
_HISTORY = [Column("at", "when"), Column("state"), Column("http_status", "HTTP"), Column("reason")]
_ENDS_OF_A_PATH = 6


async def explain(db: Database, params: UrlParams, output: Output, settings: Settings) -> None:
    """Show a URL's state and the reason, its rank and where that comes from, and its history."""
    it = await query.explain(db, settings, params)
    if not output.is_table:
        print_record(it, output.format)
        return
    print(bold(printable(it.url)))
    print_facts(_facts(it))
    if it.backlinks:
        shown = f"{len(it.backlinks)} of {it.backlink_count:,}"
        print_heading(f"Links to it: {shown}, by the rank they bring")
        print_table(it.backlinks, _BACKLINKS)
    if len(it.path) > 1:
        print_heading("How it was found")
        print("\n → ".join(map(printable, _shortened(it.path))))
    if it.history:
        print_heading("History")
        print_table(it.history, _HISTORY)


def _facts(it: Explanation) -> Iterator[tuple[str, str | None]]:
    yield "Title", it.title
    status = f" (HTTP {it.http_status})" if it.http_status else ""
    yield "State", ": ".join(filter(None, [f"{it.state}{status}", it.reason]))
    yield "Canonical", it.stands_for
    yield "Also at", ", ".join(it.stood_for_by)
    yield "Rank", None if it.stands_for else _rank(it)
    if it.visits is not None:
        yield "Read", f"{counted(round(it.visits), 'time')} lately"
    if it.priority is not None:
        boost = "" if it.boost == 1 else f", boosted ×{it.boost:g}"
        yield "Queue", f"place {it.queue_place:,}, with priority {it.priority:.3g}{boost}"
    yield "Host", it.host_trouble
    yield "Penalty", _penalty(it.penalty) if it.penalty else None
    yield "Rules", "; ".join(it.rules)
    yield "Known as", ", ".join(it.known_as)
    yield "Search", "left out (noindex)" if it.noindex else None
    yield "Not read", it.unread
    if it.orphaned_at is not None:
        yield "Orphan", f"nothing links to it, since {relative(it.orphaned_at)}"
    times = {
        "found": it.found_at,
        "visited": it.visited_at,
        "last worked": None if it.worked_at == it.visited_at else it.worked_at,
        "changed": it.changed_at,
    }
    yield "Visits", ", ".join(f"{what} {relative(at)}" for what, at in times.items() if at)
    next_visit = it.next_visit_why
    if it.due_at is not None:
        next_visit = f"due {relative(it.due_at)} ({next_visit})"
        if it.chance_changed is not None:
            next_visit += f"; {it.chance_changed:.0%} likely to have changed"
    yield "Next visit", next_visit


def _rank(it: Explanation) -> str:
    if it.place is None:
        return "none yet: it was found after the ranks were published"
    return (
        f"{share(it.rank)} by {it.ranking}: place {it.place:,}, score {it.score:.0f}, "
        f"percentile {it.percentile:g}"
    )


def _penalty(cost: DeadLinkCost) -> str:
    links = counted(cost.links, "link")
    if not cost.dead_links:
        return f"none: no broken link among its {links}"
    return (
        f"{cost.dead_links:,} of its {links} broken; it gives up {cost.dead_share:.1%} of its rank"
    )


def _shortened(path: list[str]) -> list[str]:
    between = len(path) - 2 * _ENDS_OF_A_PATH
    if between < 2:
        return path
    return [*path[:_ENDS_OF_A_PATH], f"… {between:,} more …", *path[-_ENDS_OF_A_PATH:]]
