"""Keep-alive connections for each origin, within the limit on open files."""

import resource
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from aiohttp import ClientSession

_WANTED_FILES = 8192
_MAX_IDLE = 1000


PoolKey = tuple[str, bool]  # The origin, and whether loopback addresses are refused.


@dataclass(slots=True)
class _Pool:
    session: ClientSession
    requests: int = 0
    connections: int = 0  # An upper bound: the most requests that it has had at one time.


class HostPools:
    """A pool for each origin, since aiohttp limits only the connections that are in use."""

    def __init__(self, new_session: Callable[[bool], ClientSession]) -> None:
        self._new_session = new_session
        self._busy: dict[PoolKey, _Pool] = {}
        self._idle: dict[PoolKey, _Pool] = {}  # The longest idle first.
        self._idle_connections = 0
        self._max_idle = min(_MAX_IDLE, _raise_open_file_limit() // 4)

    async def close_excess(self) -> None:
        while self._idle_connections > self._max_idle:
            if oldest := self._take_idle(next(iter(self._idle))):
                await oldest.session.close()

    @contextmanager
    def session_for(self, origin: str, refuse_loopback: bool) -> Iterator[ClientSession]:
        key = origin, refuse_loopback
        pool = self._busy.get(key) or self._take_idle(key)
        if pool is None:
            pool = _Pool(self._new_session(refuse_loopback))
        self._busy[key] = pool
        pool.requests += 1
        pool.connections = max(pool.connections, pool.requests)
        try:
            yield pool.session
        finally:
            pool.requests -= 1
            if not pool.requests:
                self._idle[key] = self._busy.pop(key)
                self._idle_connections += pool.connections

    async def close(self) -> None:
        for pool in [*self._idle.values(), *self._busy.values()]:
            await pool.session.close()

    def _take_idle(self, key: PoolKey) -> _Pool | None:
        if pool := self._idle.pop(key, None):
            self._idle_connections -= pool.connections
        return pool


def _raise_open_file_limit() -> int:
    """Raise the limit and return it. The usual 1,024 is only for programs that call select()."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return _WANTED_FILES
    wanted = _WANTED_FILES if hard == resource.RLIM_INFINITY else min(hard, _WANTED_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
