"""Results that take seconds. They are computed in the background, and cached while they hold."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from frontrank.common.timing import Timer

Value = TypeVar("Value")
Work = Callable[[], Coroutine[Any, Any, Value]]


@dataclass(frozen=True)
class Cached(Generic[Value]):
    value: Value
    generation: int
    made_at: float


class BackgroundResult(Generic[Value]):
    """One result, computed again for new ranks while that takes at most a tenth of the time."""

    def __init__(self) -> None:
        self._cached: Cached[Value] | None = None
        self._task: asyncio.Task[Cached[Value]] | None = None
        self._timer = Timer(max_share=0.1)
        self._is_wanted = False

    async def get(self, generation: int, work: Work[Value], wait: float) -> Cached[Value] | None:
        """Return the newest result after at most `wait` seconds. It may be of older ranks."""
        is_due = self._timer.version != generation and self._timer.is_new_or_due()
        if self._task is None and (self._is_wanted or is_due):
            self._is_wanted = False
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
        """Have the next `get` compute the result again."""
        self._is_wanted = not self.is_working

    async def cancel(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)

    async def _compute(self, generation: int, work: Work[Value]) -> Cached[Value]:
        self._timer.start()
        value = await work()
        self._timer.done(generation)
        return Cached(value, generation, time.time())
