"""Three engines crawl into PostgreSQL while one is killed, one is frozen and the server restarts.

    python -m benchmarks.fleet URL --allow '127.0.0.*:8800' --crawl single.db --log access.log

The result is compared with a single engine's finished crawl. The web server's log, with a time and
a host at the start of each line, shows how close together each host's requests came; nothing else
may use that server meanwhile.
"""

import os
import signal
import tempfile
import time
from argparse import Namespace
from collections import defaultdict
from contextlib import ExitStack, chdir

from benchmarks.reporting import command_line, existing_file, hardware, loopback_site
from tests.support.crawling import Crawl, eventually
from tests.support.postgres import PostgresServer

LEASE = 10


def wait_for_visits(fleet: Crawl, count: int) -> None:
    sql = "SELECT sum(urls) FROM counts WHERE state IN ('fetched', 'duplicate')"
    while fleet.sql(sql)[0][0] < count:
        time.sleep(1)


def holders(fleet: Crawl) -> set[int]:
    sql = (
        "SELECT lease_owner FROM hosts JOIN counts ON host_id = id"
        " WHERE state = 'queued' AND urls > 0 AND lease_owner IS NOT NULL"
    )
    return {int(owner.rpartition(":")[2]) for (owner,) in fleet.sql(sql)}


def crawl_through_faults(
    fleet: Crawl, server: PostgresServer, given: Namespace, pages: int
) -> None:
    pace = "--delay", given.delay, "--per-host", 1
    fleet.configure(f"[fleet]\nlease = {LEASE}")
    fleet.crawl(given.site.url, "--allow", given.allow, "--max-pages", 1, *pace)
    with ExitStack() as stack:
        killed, frozen, steady = (stack.enter_context(fleet.running("serve", *pace)) for _ in "123")
        wait_for_visits(fleet, pages // 10)
        eventually(lambda: len(holders(fleet)) == 3)
        killed.send(signal.SIGKILL)
        wait_for_visits(fleet, pages // 5)
        frozen.send_to_all(signal.SIGSTOP)
        try:
            eventually(lambda: holders(fleet) == {steady.process.pid})
        finally:
            frozen.send_to_all(signal.SIGCONT)
        wait_for_visits(fleet, pages // 2)
        server.stop()
        time.sleep(3)
        server.start()
        wait_for_visits(fleet, pages)
        eventually(lambda: fleet.ask("status")["condition"] == "idle", 600)
        print("Exit statuses:", frozen.stop(), steady.stop())
        print("The frozen engine lost its leases:", "lease ran out" in frozen.log)


def print_differences(fleet: Crawl, single: Crawl) -> None:
    ours, theirs = ({row["url"]: row for row in c.ask("top", "--all")} for c in (fleet, single))
    both = ours.keys() & theirs.keys()
    print(f"URLs: {len(ours):,}, of which {len(ours.keys() ^ theirs.keys())} are in only one crawl")
    print("States that differ:", sum(ours[url]["state"] != theirs[url]["state"] for url in both))
    print("Links that differ:", len(fleet.graph() ^ single.graph()))
    distance = sum(abs(ours[url]["rank"] - theirs[url]["rank"]) for url in both)
    print(f"L1 distance of the ranks: {distance:.1e}")


def print_gaps(log: list[str], delay: float) -> None:
    times = defaultdict(list)
    for line in log:
        at, host = line.split()[:2]
        times[host].append(float(at))
    print(f"Requests: {len(log):,}")
    for span in (1, 10):
        gaps = [b - a for each in times.values() for a, b in zip(each, each[span:], strict=False)]
        short = sum(gap < span * delay - 0.0015 for gap in gaps)  # The log is in milliseconds.
        least = min(gaps) * 1000
        print(f"Over {span} gaps: at least {least:.0f} ms; {short} under {span} × the delay")


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("site", type=loopback_site)
    parser.add_argument("--allow", required=True)
    parser.add_argument("--crawl", type=existing_file, required=True)
    parser.add_argument("--log", type=existing_file, required=True)
    parser.add_argument("--delay", type=float, default=0.02)
    given = parser.parse_args()
    single, start = Crawl(given.crawl.absolute()), time.monotonic()
    pages = sum(single.ask("status")["states"].get(state, 0) for state in ("fetched", "duplicate"))
    print(hardware())
    with given.log.open() as log, tempfile.TemporaryDirectory() as folder, chdir(folder):
        log.seek(0, os.SEEK_END)
        with PostgresServer() as server:
            fleet = Crawl(server.new_database())
            crawl_through_faults(fleet, server, given, pages)
            print(f"Time: {time.monotonic() - start:.0f} s")
            print_differences(fleet, single)
        print_gaps(log.readlines(), given.delay)


if __name__ == "__main__":
    main()
