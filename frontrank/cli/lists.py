"""`frontrank pages`, `frontrank top` and `frontrank backlinks`."""

from frontrank.cli.flags import ListOutput, with_flags
from frontrank.cli.options import Format, ask
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.text import share
from frontrank.config.settings import Settings
from frontrank.queries import top as query
from frontrank.queries.backlinks import LinksParams, links
from frontrank.queries.ranks import describe_ranking, published
from frontrank.queries.top import PagesParams, TopParams, TopRow
from frontrank.storage.database import Database

_TOP_COLUMNS = [
    Column("rank", show=share, right=True),
    Column("score", show="{:.0f}".format, right=True),
    Column("state"),
    Column("url"),
    Column("title", may_cut=True),
]


@with_flags
def pages(params: PagesParams, output: ListOutput, settings: Settings) -> None:
    """List the site's own pages: by use if there is an access log, or else by authors' links."""

    async def read(db: Database) -> tuple[list[TopRow], str]:
        rows = await query.pages(db, settings, params, limit=output.limit)
        return rows, query.ranking_for_pages((await published(db)).summary["rankings"])

    rows, usual_ranking = ask(settings, read)
    columns = [column for column in _TOP_COLUMNS if column.field != "state"]
    if_empty = "No page fits. `frontrank top` lists every URL."
    print_rows(rows, columns, output.format, if_empty=if_empty)
    if rows and output.format is Format.TABLE and not params.ranking:
        remark(f"By {describe_ranking(usual_ranking)} (--ranking {usual_ranking}).")


@with_flags
def top(params: TopParams, output: ListOutput, settings: Settings) -> None:
    """List all known URLs, fetched or not, by their published rank."""
    rows = ask(settings, lambda db: query.top(db, settings, params, limit=output.limit))
    print_rows(rows, _TOP_COLUMNS, output.format, if_empty="No URL fits.")


@with_flags
def backlinks(params: LinksParams, output: ListOutput, settings: Settings) -> None:
    """List the pages that link to a URL, in rank order."""
    rows = ask(settings, lambda db: links(db, params, limit=output.limit))
    if params.direction == "out":
        second, if_empty = Column("state"), "No links of this URL are known."
    else:
        second = Column("flow", "brings", show=share, right=True)
        if_empty = "No page links to this URL."
    rank = Column("rank", show=share, right=True)
    columns = [rank, second, Column("url"), Column("anchor", may_cut=True)]
    if any(row.via for row in rows):
        columns.append(Column("via", "linked as"))
    print_rows(rows, columns, output.format, if_empty=if_empty)
