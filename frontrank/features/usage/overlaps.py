"""Leave out the requests that were already counted from another log.

Excerpts, overlapping copies and files that join several logs all repeat another log's lines. So
the store keeps a checksum of each request for a page, by log and day. One equal line proves
nothing, since two servers behind a load balancer may each write it: two logs overlap only if, on
that day, one of them begins inside the other.
"""

from collections import Counter, defaultdict
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from frontrank.features.usage.access_log import LoggedRequest
from frontrank.features.usage.files import LogPosition, checksum
from frontrank.features.usage.tally import REPEATED, Tally, served_page
from frontrank.storage.database import Database

Checksums = NDArray[np.uint32]
_LINES_THAT_PROVE_OVERLAP = 8
_OF_THE_DAY = (
    "SELECT id, checksums FROM access_log_days JOIN access_logs ON id = log_id"
    " WHERE day = ? AND origin = ?"
)


async def add_unless_repeated(
    db: Database, log: LogPosition, requests: list[LoggedRequest], tally: Tally
) -> None:
    """Add a log's next requests to the tally, except those that another log has had."""
    by_day: defaultdict[int, list[LoggedRequest]] = defaultdict(list)
    kept: list[LoggedRequest] = []
    for request in requests:
        (by_day[request.day] if served_page(request) else kept).append(request)
    for day, for_pages in by_day.items():
        rows = await db.fetch(_OF_THE_DAY, day, log.origin)
        others = {id: np.frombuffer(lines, "<u4") for id, lines in rows}
        saved = others.pop(log.id, np.zeros(0, np.uint32))
        earlier = tally.checksums.get(day, saved)
        new = np.array([checksum(request.line) for request in for_pages], np.uint32)
        tally.checksums[day] = np.concatenate([earlier, new])
        counted = _counted_elsewhere(earlier, new, list(others.values()))
        for request, line in zip(for_pages, new.tolist(), strict=True):
            if counted[line] > 0:
                counted[line] -= 1
                tally.lines[REPEATED] += 1
            else:
                kept.append(request)
    tally.add(kept)


async def save_checksums(db: Database, log: LogPosition, tally: Tally) -> None:
    rows = [(day, log.id, lines.astype("<u4").tobytes()) for day, lines in tally.checksums.items()]
    await db.upsert("access_log_days", ("day", "log_id", "checksums"), rows, keys=2)


def _counted_elsewhere(earlier: Checksums, new: Checksums, others: list[Checksums]) -> Counter[int]:
    """Return how many more times each new line may occur in this log without being a new visit."""
    log, counted = np.concatenate([earlier, new]), Counter[int]()
    for other in others:
        if _begins_inside(log, other) or _begins_inside(other, log):
            counted |= Counter(other[np.isin(other, new)].tolist())
    return counted - Counter(earlier[np.isin(earlier, new)].tolist())


def _begins_inside(log: Checksums, other: Checksums) -> bool:
    """Return whether the other log has this one's first lines, or has them until it ends."""
    first_lines = log[:_LINES_THAT_PROVE_OVERLAP]
    shared = list(takewhile(lambda line: line in other, first_lines))
    return len(shared) == len(first_lines) or other[-1] in shared
