"""Hosts: their robots.txt, their pauses, and how many URLs each has in each state."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from fnmatch import fnmatchcase

from frontrank.storage.database import Database
from frontrank.storage.records import Entry, HostRow, RobotsFile, State

ON_HOST = "host_id = (SELECT id FROM hosts WHERE origin = ?)"


async def _hosts_where(db: Database, condition: str, *parameters: object) -> list[HostRow]:
    sql = f"SELECT {', '.join(HostRow.__slots__)} FROM hosts WHERE {condition} ORDER BY id"
    return [HostRow(*row) for row in await db.fetch(sql, *parameters)]


async def hosts_by_id(db: Database, ids: Iterable[int]) -> dict[int, HostRow]:
    return {host.id: host for host in await _hosts_where(db, "id IN (??)", list(ids))}


async def host_at(db: Database, origin: str) -> HostRow | None:
    return next(iter(await _hosts_where(db, "origin = ?", origin)), None)


async def notable_hosts(db: Database) -> list[HostRow]:
    """Return the hosts of which more than the name is known, unlike most that are out of scope."""
    return await _hosts_where(db, "paused = 1 OR coalesce(robots, platform, trouble) IS NOT NULL")


async def host_names(db: Database) -> list[str]:
    """Return the names by id. Two ids have one name if a host responds under both schemes."""
    return await db.column("SELECT name FROM hosts ORDER BY id")


async def hosts_called(db: Database, glob: str) -> list[int]:
    """Return the ids for "wiki.test" (any port), "wiki.test:80", "*.test" or "http://wiki.test/"."""
    glob = glob.strip().lower().rpartition("://")[2].partition("/")[0].replace("[", "[[]")
    return [
        id
        for id, name in enumerate(await host_names(db))
        if fnmatchcase(name, glob) or fnmatchcase(name, f"{glob}:[0-9]*")
    ]


async def host_ids(db: Database, origins: Iterable[str]) -> dict[str, int]:
    """Return the ids by origin. New hosts are added, so call this in a transaction."""
    wanted = list(origins)
    if not wanted:
        return {}
    known = await db.look_up("SELECT origin, id FROM hosts WHERE origin IN (??)", wanted)
    ids = {row[0]: row[1] for row in known}
    if new := [origin for origin in wanted if origin not in ids]:
        first = await db.value("SELECT coalesce(max(id) + 1, 0) FROM hosts")
        rows = [(id, origin, origin.partition("://")[2]) for id, origin in enumerate(new, first)]
        await db.insert("hosts", ("id", "origin", "name"), rows)
        ids |= {origin: id for id, origin, _ in rows}
    return ids


async def save_robots(db: Database, origin: str, file: RobotsFile) -> None:
    sql = "UPDATE hosts SET robots = ?, robots_at = ? WHERE origin = ?"
    await db.execute(sql, file.text, file.fetched_at, origin)


async def expire_robots(db: Database, origins: list[str], as_of: float = 0) -> None:
    """Have these hosts' robots.txt read again, by dating our copies back to `as_of`."""
    sql = "UPDATE hosts SET robots_at = ? WHERE origin IN (??) AND robots_at > ?"
    await db.execute(sql, as_of, origins, as_of)


async def robots_older_than(db: Database, time: float) -> list[str]:
    """Return the hosts with fetched or disallowed URLs whose robots.txt was read before `time`."""
    rows = await db.look_up(
        "SELECT origin FROM hosts WHERE robots_at < ? AND id IN ("
        " SELECT host_id FROM counts WHERE state IN ('fetched', 'robots') AND urls > 0)",
        time,
    )
    return [origin for (origin,) in rows]


async def with_pages(db: Database, origins: Iterable[str]) -> set[str]:
    """Return those of the hosts that have a page that works."""
    rows = await db.look_up(
        "SELECT origin FROM hosts JOIN counts ON host_id = id"
        " WHERE origin IN (??) AND state = 'fetched' AND urls > 0",
        list(origins),
    )
    return {origin for (origin,) in rows}


async def failed_urls(db: Database, origin: str, limit: int) -> dict[int, str]:
    """Return by id a host's URLs that failed or wanted a sign-in, the longest waiting first."""
    sql = f"SELECT id, url FROM urls WHERE {ON_HOST} AND state IN ('failed', 'login')"
    return await db.mapping(f"{sql} AND due_at > 0 ORDER BY visited_at, id LIMIT ?", origin, limit)


async def set_paused(db: Database, ids: list[int], paused: bool) -> None:
    await db.execute("UPDATE hosts SET paused = ? WHERE id IN (??)", int(paused), ids)


async def state_totals(db: Database) -> Counter[State]:
    rows = await db.fetch("SELECT state, sum(urls) FROM counts GROUP BY state")
    return Counter({State(state): int(urls) for state, urls in rows if urls})


async def counts_by_host(db: Database, *, outside: bool) -> dict[int, Counter[State]]:
    """Return each host's URLs by state. Hosts with only external URLs need `outside`."""
    inside = [state for state in State if outside or state is not State.EXTERNAL]
    counts: dict[int, Counter[State]] = defaultdict(Counter)
    for host_id, state, urls in await db.fetch(
        "SELECT host_id, state, urls FROM counts WHERE urls > 0"
        " AND host_id IN (SELECT host_id FROM counts WHERE urls > 0 AND state IN (??))",
        inside,
    ):
        counts[host_id][State(state)] = urls
    return dict(counts)


async def moved_to(db: Database, host_id: int) -> tuple[str, int] | None:
    """Return the outside host to which most of a host's seeds and former pages redirect.

    The second value is how many do.
    """
    rows = await db.fetch(
        "SELECT name, count(*) FROM url_rows AS source"
        " JOIN url_rows AS target ON target.id = source.target_id"
        " JOIN hosts ON hosts.id = target.host_id"
        " WHERE source.host_id = ? AND source.state = 'redirect' AND target.state = 'external'"
        f" AND (source.worked_at IS NOT NULL OR (source.entry & {Entry.SEED:d}) > 0)"
        " GROUP BY name ORDER BY count(*) DESC, name LIMIT 1",
        host_id,
    )
    return (rows[0][0], rows[0][1]) if rows else None
