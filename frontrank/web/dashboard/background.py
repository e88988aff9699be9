"""Results that take seconds. They are computed in the background, and cached while they hold."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any

from frontrank.common.timing import Timer

Work = Callable[[], Coroutine[Any, Any, object]]


@dataclass(frozen=True)
class Cached:
    value: Any
    generation: int
    made_at: float


class BackgroundResult:
    """One result, computed again for new ranks while that takes at most a tenth of the time."""

    def __init__(self) -> None:
        self._cached: Cached | None = None
        self._task: asyncio.Task[Cached] | None = None
        self._timer = Timer(max_share=0.1)

    async def get(self, generation: int, work: Work, wait: float) -> Cached | None:
        """Return the newest result after at most `wait` seconds. It may be of older ranks."""
        is_due = self._timer.version != generation and self._timer.is_new_or_due()
        if self._task is None and is_due:
            self._task = asyncio.create_task(self._compute(generation, work))
        if task := self._task:
            await asyncio.wait([task], timeout=wait)
            if task.done():
                if self._task is task:  # Another caller may have started the next.
                    self._task = None
                self._cached = task.result()
        return self._cached

    @property
    def is_working(self) -> bool:
        return self._task is not None

    def hurry(self) -> None:
        """Have the next `get` compute the result again, unless that is already under way."""
        if not self.is_working:
            self._timer.version = None

    async def cancel(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)

    async def _compute(self, generation: int, work: Work) -> Cached:
        self._timer.start()
        value = await work()
        self._timer.done(generation)
        return Cached(value, generation, time.time())
