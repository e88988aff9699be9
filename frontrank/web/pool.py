"""A pool of connections to the store, so that one slow query does not hold up the others."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager

from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError


class Pool:
    def __init__(
        self, opener: Callable[[], AbstractAsyncContextManager[Database]], size: int
    ) -> None:
        self._opener, self._slots = opener, asyncio.Semaphore(size)
        self._idle: list[tuple[Database, AsyncExitStack]] = []

    @asynccontextmanager
    async def borrow(self) -> AsyncIterator[Database]:
        async with self._slots:
            db, closer = self._idle.pop() if self._idle else await self._connect()
            try:
                yield db
            except (StoreError, asyncio.CancelledError):  # The connection may be broken, or busy.
                await closer.aclose()
                raise
            except Exception:
                self._idle.append((db, closer))
                raise
            self._idle.append((db, closer))

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop()[1].aclose()

    async def _connect(self) -> tuple[Database, AsyncExitStack]:
        closer = AsyncExitStack()
        return await closer.enter_async_context(self._opener()), closer
