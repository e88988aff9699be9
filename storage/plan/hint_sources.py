"""The sitemaps, feeds and pages that say what has changed on a site."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Literal, NamedTuple

from frontrank.storage.database import Database
from frontrank.storage.hosts import host_ids
from frontrank.storage.packing import pack_ids, unpack_ids
from frontrank.storage.plan.revisits import Revisits

SourceKind = Literal["sitemap", "feed", "page"]
BY_SETTING = "recrawl.sources"  # As `named_by`.
DIGEST_BYTES = 8


@dataclass(slots=True)
class HintSource:
    id: int
    url: str
    host_id: int
    kind: SourceKind
    named_by: str  # The URL of the robots.txt, sitemap index or page that last named it.
    root_id: int  # The source that its hints count for: its topmost index, or else itself.
    depth: int = 0  # The number of indexes above it.
    mentions: int = 0  # Of a feed: how many pages have named it.
    due_at: float | None = 0.0  # Its next regular reading. None for a feed that is not chosen.
    poll_at: float | None = None  # An earlier reading, while its hints are worth following.
    read_at: float | None = None  # Its last reading that worked.
    problem: str | None = None  # What went wrong at the last try.
    etag: str | None = None
    last_modified: str | None = None
    # Its record, which `crawler.engine.hints.trust` keeps and explains.
    is_trusted: int = 1
    hint_precision: float = 0.5
    hints_checked: float = 0.0
    hints_true: float = 0.0
    changes_seen: float = 0.0
    changes_announced: float = 0.0


class ListedUrls(NamedTuple):
    """What a source listed at one reading."""

    ids: list[int]
    digests: list[bytes]  # One for each id, or none at all.


_COLUMNS = [field.name for field in fields(HintSource)]
RECORD = _COLUMNS[_COLUMNS.index("is_trusted") :]
_READING = ["kind", *_COLUMNS[_COLUMNS.index("due_at") : _COLUMNS.index("is_trusted")]]


async def sources_where(db: Database, condition: str, *parameters: object) -> list[HintSource]:
    sql = f"SELECT {', '.join(_COLUMNS)} FROM hint_sources WHERE {condition} ORDER BY depth, id"
    return [HintSource(*row) for row in await db.look_up(sql, *parameters)]


async def sources_on(db: Database, hosts: Iterable[int]) -> list[HintSource]:
    return await sources_where(db, "host_id IN (??)", list(hosts))


async def root_sources(db: Database, hosts: Iterable[int] | None = None) -> list[HintSource]:
    """Return the sources that have a record of their own, on some hosts or on all."""
    is_root = "id = root_id AND (due_at IS NOT NULL OR read_at IS NOT NULL)"
    if hosts is None:
        return await sources_where(db, is_root)
    return await sources_where(db, f"host_id IN (??) AND {is_root}", list(hosts))


async def sources_named_by(db: Database, named_by: str) -> list[HintSource]:
    return await sources_where(db, "named_by = ?", named_by)


def is_due(now: float, revisits: Revisits) -> str:
    """Return the SQL condition for the sources that a run is to read.

    Every run makes the regular readings, which bring new URLs; one without revisits only those of
    sitemaps. For hints, `crawl --revisit` also reads each polled source once, and `serve` does so
    whenever its time has come.
    """
    if not revisits.wants_any:
        return f"due_at <= {now} AND kind = 'sitemap'"
    # A revisit run reads only what was due at its start. Otherwise sources that fail slowly would
    # fall due again in turn, and the run would never end.
    due_by = min(now, revisits.visited_before)
    if not revisits.needs_hints:
        return f"due_at <= {due_by}"
    if revisits.visited_before > now:
        return f"(due_at <= {now} OR poll_at <= {now})"
    is_unread = f"poll_at >= 0 AND problem IS NULL AND read_at < {revisits.visited_before}"
    return f"(due_at <= {due_by} OR poll_at <= {revisits.visited_before} OR {is_unread})"


async def hosts_with_due_sources(db: Database, now: float, revisits: Revisits) -> dict[int, str]:
    """Return their origins, by id."""
    due = f"SELECT host_id FROM hint_sources WHERE {is_due(now, revisits)}"
    rows = await db.look_up(f"SELECT id, origin FROM hosts WHERE id IN ({due}) ORDER BY origin")
    return {row[0]: row[1] for row in rows}


async def add_sources(
    db: Database,
    origins_by_url: dict[str, str],
    kind: SourceKind,
    named_by: str,
    parent: HintSource | None = None,
) -> list[HintSource]:
    """Add those that are new, and return all of them. Call this in a transaction."""
    hosts = await host_ids(db, set(origins_by_url.values()))
    known = {source.url: source for source in await sources_on(db, hosts.values())}
    first_id = await db.value("SELECT coalesce(max(id), 0) + 1 FROM hint_sources")
    new = []
    for id, url in enumerate((url for url in origins_by_url if url not in known), first_id):
        root_id, depth = (parent.root_id, parent.depth + 1) if parent else (id, 0)
        known[url] = HintSource(id, url, hosts[origins_by_url[url]], kind, named_by, root_id, depth)
        if kind == "feed":
            known[url].due_at = None
        new.append(astuple(known[url]))
    await db.insert("hint_sources", _COLUMNS, new)
    return [known[url] for url in origins_by_url]


async def save_columns(db: Database, sources: Iterable[HintSource], columns: Sequence[str]) -> None:
    rows = [[getattr(source, name) for name in (*columns, "id")] for source in sources]
    await db.update("hint_sources", [*columns, "id"], rows)


async def save_reading(db: Database, source: HintSource, listing: ListedUrls | None) -> None:
    """Store how a reading went, and what the source lists if that may have changed."""
    await save_columns(db, [source], _READING)
    if listing:
        packed = pack_ids(listing.ids), b"".join(listing.digests), source.id
        await db.update("hint_sources", ("pages", "digests", "id"), [packed])


async def last_listing(db: Database, source: HintSource) -> ListedUrls:
    rows = await db.fetch("SELECT pages, digests FROM hint_sources WHERE id = ?", source.id)
    pages, digests = (bytes(blob or b"") for blob in (rows[0] if rows else (None, None)))
    starts = range(0, len(digests), DIGEST_BYTES)
    return ListedUrls(unpack_ids(pages), [digests[at : at + DIGEST_BYTES] for at in starts])


async def listed_in_sitemaps(db: Database) -> set[int]:
    rows = await db.fetch("SELECT pages FROM hint_sources WHERE kind = 'sitemap'")
    return {id for (packed,) in rows for id in unpack_ids(packed or b"")}


async def delete_sources(db: Database, ids: list[int]) -> None:
    """Delete the sources, and take back their hints, as the ids may be used again."""
    await db.execute("DELETE FROM hint_sources WHERE id IN (??)", ids)
    await db.execute("UPDATE url_rows SET hinted = 0 WHERE hinted > 0 AND hinted IN (??)", ids)


async def forget_sources(db: Database, url_ids: list[int]) -> None:
    """Keep no address of a forgotten page, as a source or as the page that named one."""
    urls = "SELECT url FROM urls WHERE id IN (??)"
    pages = f"SELECT id FROM hint_sources WHERE kind = 'page' AND url IN ({urls})"
    await delete_sources(db, await db.column(pages, url_ids))
    await db.execute(
        f"UPDATE hint_sources SET named_by = '' WHERE kind = 'feed' AND named_by IN ({urls})",
        url_ids,
    )
