"""Broken links for a terminal. URLs are long, so each finding gets a few lines, not one."""

from collections.abc import Sequence

from frontrank._cli.output import bold
from frontrank._linkrot.broken import BrokenRow
from frontrank._linkrot.mending import PageRow
from frontrank._linkrot.wording import history_of, loss_in_words
from frontrank._text import counted, printable, share
from storage.records import State

_FIGURE = 9  # Columns.
_TARGETS_SHOWN = 5
_LONGEST_ANCHOR = 60


def print_targets(rows: Sequence[BrokenRow]) -> None:
    sections = {
        "Dead, by the rank that flows in": [r for r in rows if r.state is not State.FORBIDDEN],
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
            print_block(share(row.rank), row.url, lines)


def print_pages(rows: Sequence[PageRow]) -> None:
    print(bold("Pages to mend, by the rank that they lose"))
    for row in rows:
        facts = [f"{row.broken_links:,} of {counted(row.links, 'link')} broken", row.owner]
        lines = [("", "; ".join(filter(None, facts)))]
        lines += [(t.state, _link(t.url, t.anchor, t.via)) for t in row.targets[:_TARGETS_SHOWN]]
        if row.broken_links > _TARGETS_SHOWN:
            lines.append(("", f"and {row.broken_links - _TARGETS_SHOWN:,} more"))
        print_block(loss_in_words(row.loss), row.url, lines)


def print_block(figure: str, url: str, lines: Sequence[tuple[str, str]]) -> None:
    print(f"\n{bold(f'{figure:>{_FIGURE}}  {printable(url)}')}")
    for label, text in lines:
        print(f"{label:>{_FIGURE}}  {printable(text)}")


def _link(url: str, anchor: str, via: str | None) -> str:
    if len(anchor) > _LONGEST_ANCHOR:
        anchor = anchor[: _LONGEST_ANCHOR - 1] + "…"
    return url + f'  "{anchor}"' * bool(anchor) + f"  linked as {via}" * bool(via)
