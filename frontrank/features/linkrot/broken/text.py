"""Broken links for a terminal. URLs are long, so each finding gets a few lines, not one."""

from collections.abc import Sequence
from typing import Any

from frontrank.cli.options import Format
from frontrank.cli.output import Column, bold, print_rows
from frontrank.common.text import counted, printable
from frontrank.features.linkrot.broken.fixes import PageRow
from frontrank.features.linkrot.broken.urls import BrokenRow
from frontrank.features.linkrot.broken.views import View
from frontrank.features.linkrot.wording import cost_in_words, history_of, visits
from frontrank.storage.records import State

_FIGURE = 14  # Columns.
_TARGETS_SHOWN = 5
_LONGEST_ANCHOR = 60


def print_view(view: View, rows: Sequence[Any], *, has_owners: bool) -> None:
    if rows and view in ("target", "page"):
        (_print_targets if view == "target" else _print_pages)(rows)
    else:
        nothing = "Nothing has been mended." if "mended" in view else "No broken link fits."
        print_rows(
            rows, _columns(view, [Column("owner")] * has_owners), Format.TABLE, if_empty=nothing
        )


def _columns(view: View, owner: list[Column]) -> list[Column]:
    def counts(*names: str) -> list[Column]:
        return [Column(name, show="{:,}".format, right=True) for name in names]

    rank = Column("rank", "visits", visits, right=True)
    mending = [
        Column("mended_at", "mended", lambda time: time[:10]),
        Column("broken_at", "broke", lambda time: time[:10]),
        Column("how", "now"),
    ]
    match view:
        case "link":
            link = [Column("page"), Column("anchor", may_cut=True), Column("target"), Column("via")]
            return [rank, Column("http_status", "status"), *owner, *link]
        case "mended":
            return [*mending, *counts("pages"), Column("url")]
        case "mended-link":
            return [*mending, *owner, Column("page"), Column("target")]
        case "trend":
            return [Column("day"), *counts("links", "new", "mended")]
    return [rank, *counts("dead", "forbidden", "pages", "links"), Column("group", view)]


def _print_targets(rows: Sequence[BrokenRow]) -> None:
    sections = {
        "Dead, by the share of visits that end there": [
            r for r in rows if r.state is not State.FORBIDDEN
        ],
        "Forbidden, perhaps only to the crawler": [r for r in rows if r.state is State.FORBIDDEN],
    }
    for number, heading in enumerate(filter(sections.get, sections)):
        print("\n" * bool(number) + bold(heading))
        for row in sections[heading]:
            lines = [("", history_of(row))]
            for n, link in enumerate(row.linked_from):
                lines.append(("" if n else "on", _link(link.url, link.anchor, link.via)))
            if more := row.pages - len(row.linked_from):
                lines.append(("", f"and {counted(more, 'more page')}"))
            if row.replacement:
                lines.append(("try", f"{row.replacement}  ({row.replacement_why})"))
            _print_block(visits(row.rank), row.url, lines)


def _print_pages(rows: Sequence[PageRow]) -> None:
    print(bold("Pages to mend, by the share of visits that their own broken links cost them"))
    for row in rows:
        facts = [cost_in_words(row), row.owner]
        lines = [("", "; ".join(filter(None, facts)))]
        lines += [(t.state, _link(t.url, t.anchor, t.via)) for t in row.targets[:_TARGETS_SHOWN]]
        if row.broken_links > _TARGETS_SHOWN:
            lines.append(("", f"and {row.broken_links - _TARGETS_SHOWN:,} more"))
        _print_block(visits(row.own_loss), row.url, lines)


def _print_block(figure: str, url: str, lines: Sequence[tuple[str, str]]) -> None:
    print(f"\n{bold(f'{figure:>{_FIGURE}}  {printable(url)}')}")
    for label, text in lines:
        print(f"{label:>{_FIGURE}}  {printable(text)}")


def _link(url: str, anchor: str, via: str | None) -> str:
    if len(anchor) > _LONGEST_ANCHOR:
        anchor = anchor[: _LONGEST_ANCHOR - 1] + "…"
    return url + f'  "{anchor}"' * bool(anchor) + f"  linked as {via}" * bool(via)
