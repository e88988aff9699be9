"""Answers that take seconds. They are worked out in the background, and kept while they hold."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
_MAX_OF_THE_TIME = 0.1


@dataclass(frozen=True)
class Kept(Generic[Value]):
    value: Value
    generation: int
    made_at: float  # Unix time.
    worth_redoing_at: float


class Slow(Generic[Value]):
    def __init__(self) -> None:
        self._kept: Kept[Value] | None = None
        self._work: asyncio.Task[Kept[Value]] | None = None
        self._is_wanted = False

    async def get(
        self, generation: int, work: Callable[[], Coroutine[Any, Any, Value]], patience: float
    ) -> Kept[Value] | None:
        """The newest answer, which may be of an older generation. None while there is none."""
        if self._work is None and (self._is_wanted or self._is_due(generation)):
            self._is_wanted = False
            self._work = asyncio.create_task(self._timed(generation, work))
        if task := self._work:
            await asyncio.wait([task], timeout=patience)
            if task.done():
                self._work = None if self._work is task else self._work
                self._kept = task.result()
        return self._kept

    @property
    def is_working(self) -> bool:
        return self._work is not None

    def hurry(self) -> None:
        """Have the next `get` work the answer out anew."""
        self._is_wanted = not self.is_working

    async def cancel(self) -> None:
        if self._work:
            self._work.cancel()
            await asyncio.gather(self._work, return_exceptions=True)

    def _is_due(self, generation: int) -> bool:
        kept = self._kept
        return kept is None or (
            kept.generation != generation and time.monotonic() >= kept.worth_redoing_at
        )

    @staticmethod
    async def _timed(
        generation: int, work: Callable[[], Coroutine[Any, Any, Value]]
    ) -> Kept[Value]:
        start = time.monotonic()
        value = await work()
        return Kept(
            value, generation, time.time(), start + (time.monotonic() - start) / _MAX_OF_THE_TIME
        )
