"""The commands that list URLs: `pages`, `top`, `backlinks` and `next`."""

from datetime import datetime
from typing import Annotated

import typer

from frontrank.cli.flags import ListOutput
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.text import relative, share
from frontrank.config.settings import Settings
from frontrank.queries import top as query
from frontrank.queries.backlinks import LinksParams, links
from frontrank.queries.queue import NextParams, plan
from frontrank.queries.ranks import describe_ranking, published
from frontrank.queries.top import PagesParams, TopParams
from frontrank.storage.database import Database

_RANK = Column("rank", show=share, right=True)
_SCORE = Column("score", show="{:.0f}".format, right=True)
_URL, _TITLE = Column("url"), Column("title", may_cut=True)
_EMPTY_PLAN = {
    None: "The queue is empty. `--revisit due` or `--revisit all` lists the revisits.",
    "due": "Nothing is due. `--revisit all` lists what comes next.",
    "all": "The queue is empty.",
}


async def pages(db: Database, params: PagesParams, output: ListOutput, settings: Settings) -> None:
    """List the site's own pages: by use if there is an access log, or else by authors' links."""
    rows = await query.pages(db, settings, params, limit=output.limit)
    if_empty = "No page fits. `frontrank top` lists every URL."
    print_rows(rows, [_RANK, _SCORE, _URL, _TITLE], output.format, if_empty=if_empty)
    if rows and output.is_table and not params.ranking:
        ranking = query.ranking_for_pages((await published(db)).summary["rankings"])
        remark(f"By {describe_ranking(ranking)} (--ranking {ranking}).")


async def top(db: Database, params: TopParams, output: ListOutput, settings: Settings) -> None:
    """List all known URLs, fetched or not, by their published rank."""
    rows = await query.top(db, settings, params, limit=output.limit)
    columns = [_RANK, _SCORE, Column("state"), _URL, _TITLE]
    print_rows(rows, columns, output.format, if_empty="No URL fits.")


async def backlinks(
    db: Database,
    params: LinksParams,
    output: ListOutput,
    settings: Settings,
    out: Annotated[
        bool, typer.Option("--out", help="List the page's own links and their states.")
    ] = False,
) -> None:
    """List the pages that link to a URL, in rank order."""
    if out:
        params = params.model_copy(update={"direction": "out"})
        second, if_empty = Column("state"), "No links of this URL are known."
    else:
        second = Column("flow", "brings", show=share, right=True)
        if_empty = "No page links to this URL."
    rows = await links(db, params, limit=output.limit)
    columns = [_RANK, second, _URL, Column("anchor", may_cut=True)]
    if any(row.via for row in rows):
        columns.append(Column("via", "linked as"))
    print_rows(rows, columns, output.format, if_empty=if_empty)


async def next_urls(
    db: Database, params: NextParams, output: ListOutput, settings: Settings
) -> None:
    """List what `crawl` would fetch, in order. A host's delay may let a lower URL go first."""
    revisit = params.revisit or settings.crawl.revisit
    start, limit = params.start(revisit), output.limit
    found = await plan(db, settings, limit=limit, host=params.host, revisit=revisit, at=start)
    columns = [Column("place", "#", right=True)]
    if revisit:
        due = Column("due_at", "due", lambda at: relative(datetime.fromisoformat(at).timestamp()))
        changed = Column("chance_changed", "changed", show="{:.0%}".format, right=True)
        columns += [Column("kind"), due, changed]
    else:
        columns.append(Column("priority", show="{:.3g}".format, right=True))
    if any(row.paused for row in found.rows):
        columns.append(Column("paused", "held", show=lambda paused: "paused" if paused else ""))
    columns += [_URL, Column("why", may_cut=True)]
    print_rows(found.rows, columns, output.format, if_empty=_EMPTY_PLAN[revisit])
    if buys := found.what_it_buys:
        more = found.total - len(found.rows)
        remark(f"{buys} The plan has {more:,} more." if more > 0 else buys)
