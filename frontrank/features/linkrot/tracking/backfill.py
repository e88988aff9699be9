"""What was mended before links were first tracked, as far as the URLs' own rows remember."""

from frontrank.config.ranking import RankSettings
from frontrank.features.linkrot.tracking import sql as dead_links
from frontrank.features.linkrot.tracking.chains import Chains
from frontrank.features.linkrot.tracking.fates import (
    TAKEN_OUT,
    broke,
    counts,
    ended,
    fate,
    flags_of,
)
from frontrank.features.linkrot.tracking.linkers import pages_linking_to, with_redirects_to
from frontrank.features.linkrot.tracking.sql import DeadLink, Flag, Mark
from frontrank.storage.database import Database
from frontrank.storage.events import Event, Kind
from frontrank.storage.packing import unpack_ids
from frontrank.storage.records import UrlRow


async def earlier_mending(db: Database, rank: RankSettings, mark: Mark) -> list[Event]:
    """Nothing, once the table has been filled."""
    rows = await dead_links.once_broken(db) if mark.at is None else []
    mended = {row.id: row for row in rows if row.mended_at}
    chains, leading = Chains(db, rank), await with_redirects_to(db, mended)
    await chains.load(leading)
    finders = {row.found_on for row in rows if row.found_on is not None}
    pages = await dead_links.linking_pages(db, list(await pages_linking_to(db, leading) | finders))
    held = {page.id: set(unpack_ids(page.links)) for page in pages if counts(page)}
    events = []
    for page, links in held.items():
        for linked in links & leading:
            row = next((mended[hop.id] for hop in chains.way(linked) if hop.id in mended), None)
            if row and (how := fate(row.id, chains.end(linked))) in (Flag.WORKS, Flag.REDIRECTS):
                events += _life(page, linked, row, how or 0, row.mended_at)
    for row in rows:  # Of the pages that once linked to a URL, only the first is known.
        if row.id not in mended and row.found_on in held and row.id not in held[row.found_on]:
            events += _life(row.found_on, row.id, row, TAKEN_OUT, row.orphaned_at)
    return events


def _life(page: int, linked: int, target: UrlRow, how: int, at: float | None) -> list[Event]:
    assert at
    link = DeadLink(page, linked, target.id, flags_of(target), target.broken_at or at)
    return [broke(link), ended(link, Kind.LINK_MENDED, at, how)]
