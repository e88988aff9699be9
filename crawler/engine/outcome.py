"""What the stages of the loop hand on."""

from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from frontrank.crawler.frontier.queue import Task
from frontrank.storage.records import Visit

Spawn = Callable[[Coroutine[Any, Any, None]], object]


class Outcome(NamedTuple):
    task: Task
    visit: Visit
    started: float  # Monotonic, as is `ended`.
    ended: float
    was_requested: bool = True  # Or else its host's robots.txt could not be had.
