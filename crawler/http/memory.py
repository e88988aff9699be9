"""Keeping large bodies from piling up in memory while the parser is busy."""

import asyncio
import weakref
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from frontrank.crawler.http.messages import Response

LARGE_BYTES = 2 << 20
BUDGET_BYTES = 64 << 20
# A page that is held may itself wait for a large response, such as its script, so waits must end.
_MAX_STALL_SECONDS = 60


class BodyBudget:
    """Counts each large body for as long as anything refers to its response."""

    def __init__(self) -> None:
        self.held_bytes = 0
        self._lock = asyncio.Lock()
        self._freed = asyncio.Event()

    @asynccontextmanager
    async def reserve(self, response: Response) -> AsyncIterator[None]:
        """Wait until the budget has capacity. Set the body of `response` inside this block."""
        async with self._lock:
            with suppress(TimeoutError):
                while self.held_bytes >= BUDGET_BYTES:
                    self._freed.clear()
                    await asyncio.wait_for(self._freed.wait(), _MAX_STALL_SECONDS)
            yield
            self.held_bytes += (size := len(response.body or b""))
            weakref.finalize(response, self._note_freed, asyncio.get_running_loop(), size)

    def _note_freed(self, loop: asyncio.AbstractEventLoop, size: int) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(self._free, size)  # Any thread may drop the last reference.

    def _free(self, size: int) -> None:
        self.held_bytes -= size
        self._freed.set()
