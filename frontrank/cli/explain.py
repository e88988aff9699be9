"""`frontrank explain`."""

from frontrank.cli.flags import Output, with_flags
from frontrank.cli.options import Format, ask
from frontrank.cli.output import Column, bold, print_facts, print_heading, print_record, print_rows
from frontrank.common.text import counted, printable, relative, share
from frontrank.config.settings import Settings
from frontrank.queries import explain as query
from frontrank.queries.explain import Explanation
from frontrank.queries.params import UrlParams

_BACKLINKS = [
    Column("flow", "brings", show=share, right=True),
    Column("url", "from"),
    Column("anchor", may_cut=True),
]
_HISTORY = [Column("at", "when"), Column("state"), Column("http_status", "HTTP"), Column("reason")]
_ENDS_OF_A_PATH = 6


@with_flags
def explain(params: UrlParams, output: Output, settings: Settings) -> None:
    """Show a URL's state and the reason, its rank and where that comes from, and its history."""
    found = ask(
        settings, lambda db: query.explain(db, settings, params.url, ranking=params.ranking)
    )
    if output.format is Format.TABLE:
        print_explanation(found)
    else:
        print_record(found, output.format)


def print_explanation(it: Explanation) -> None:
    print(bold(printable(it.url)))
    status = f" (HTTP {it.http_status})" if it.http_status else ""
    print_facts(
        [
            ("Title", it.title),
            ("State", ": ".join(filter(None, [f"{it.state}{status}", it.reason]))),
            ("Canonical", it.stands_for),
            ("Also at", ", ".join(it.stood_for_by)),
            ("Rank", None if it.stands_for else _rank(it)),
            ("Read", None if it.visits is None else f"{counted(round(it.visits), 'time')} lately"),
            ("Queue", _queue(it)),
            ("Host", it.host_trouble),
            ("Penalty", _penalty(it)),
            ("Rules", "; ".join(it.rules)),
            ("Known as", ", ".join(it.known_as)),
            ("Search", "left out (noindex)" if it.noindex else None),
            ("Not read", it.unread),
            ("Orphan", _orphan(it)),
            ("Visits", _visits(it)),
            ("Next visit", _next_visit(it)),
        ]
    )
    if it.backlinks:
        print_heading(
            f"Links to it: {len(it.backlinks)} of {it.backlink_count:,}, by the rank they bring"
        )
        print_rows(it.backlinks, _BACKLINKS, Format.TABLE)
    if len(it.path) > 1:
        print_heading("How it was found")
        print("\n → ".join(map(printable, _shortened(it.path))))
    if it.history:
        print_heading("History")
        print_rows(it.history, _HISTORY, Format.TABLE)


def _rank(it: Explanation) -> str:
    if it.place is None:
        return "none yet: it was found after the ranks were published"
    return (
        f"{share(it.rank)} by {it.ranking}: place {it.place:,}, score {it.score:.0f}, "
        f"percentile {it.percentile:g}"
    )


def _queue(it: Explanation) -> str | None:
    if it.priority is None:
        return None
    boost = "" if it.boost == 1 else f", boosted ×{it.boost:g}"
    return f"place {it.queue_place:,}, with priority {it.priority:.3g}{boost}"


def _penalty(it: Explanation) -> str | None:
    if it.penalty is None:
        return None
    links, dead = it.penalty.links, it.penalty.dead_links
    if not dead:
        return f"none: no broken link among its {counted(links, 'link')}"
    cost = f"it gives up {it.penalty.dead_share:.1%} of its rank"
    return f"{dead:,} of its {counted(links, 'link')} broken; {cost}"


def _orphan(it: Explanation) -> str | None:
    if it.orphaned_at is None:
        return None
    return f"nothing links to it, since {relative(it.orphaned_at)}"


def _visits(it: Explanation) -> str:
    worked_at = None if it.worked_at == it.visited_at else it.worked_at
    times = {
        "found": it.found_at,
        "visited": it.visited_at,
        "last worked": worked_at,
        "changed": it.changed_at,
    }
    return ", ".join(f"{what} {relative(at)}" for what, at in times.items() if at)


def _next_visit(it: Explanation) -> str | None:
    if it.due_at is None:
        return it.next_visit_why
    chance = (
        "" if it.chance_changed is None else f"; {it.chance_changed:.0%} likely to have changed"
    )
    return f"due {relative(it.due_at)} ({it.next_visit_why}){chance}"


def _shortened(path: list[str]) -> list[str]:
    between = len(path) - 2 * _ENDS_OF_A_PATH
    if between < 2:
        return path
    return [*path[:_ENDS_OF_A_PATH], f"… {between:,} more …", *path[-_ENDS_OF_A_PATH:]]
