"""Connections that are kept open for each host's next request, as far as open files allow."""

import resource
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from aiohttp import ClientSession

_WANTED_FILES = 8192
_MAX_IDLE = 1000


@dataclass(slots=True)
class _Pool:
    session: ClientSession
    requests: int = 0
    connections: int = 0  # At most: one for each request that it has had at the same time.


class HostPools:
    """A pool for each origin, since aiohttp limits only the connections that are in use."""

    def __init__(self, new_session: Callable[[], ClientSession]) -> None:
        self._new_session = new_session
        self._busy: dict[str, _Pool] = {}
        self._idle: dict[str, _Pool] = {}  # The longest idle first.
        self._idle_connections = 0
        self._max_idle = min(_MAX_IDLE, _raise_open_file_limit() // 4)

    async def make_room(self) -> None:
        while self._idle_connections > self._max_idle:
            if oldest := self._take_idle(next(iter(self._idle))):
                await oldest.session.close()

    @contextmanager
    def session_for(self, origin: str) -> Iterator[ClientSession]:
        pool = self._busy.get(origin) or self._take_idle(origin) or _Pool(self._new_session())
        self._busy[origin] = pool
        pool.requests += 1
        pool.connections = max(pool.connections, pool.requests)
        try:
            yield pool.session
        finally:
            pool.requests -= 1
            if not pool.requests:
                self._idle[origin] = self._busy.pop(origin)
                self._idle_connections += pool.connections

    async def close(self) -> None:
        for pool in [*self._idle.values(), *self._busy.values()]:
            await pool.session.close()

    def _take_idle(self, origin: str) -> _Pool | None:
        if pool := self._idle.pop(origin, None):
            self._idle_connections -= pool.connections
        return pool


def _raise_open_file_limit() -> int:
    """Return the limit. The usual soft one of 1,024 is for programs that still call select()."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return _WANTED_FILES
    wanted = _WANTED_FILES if hard == resource.RLIM_INFINITY else min(hard, _WANTED_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
