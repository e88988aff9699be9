"""What the downloader hands to the later stages of the loop."""

from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from frontrank.crawler.frontier.queue import Task
from frontrank.storage.records import Visit

Spawn = Callable[[Coroutine[Any, Any, None]], object]


class Outcome(NamedTuple):
    """A task from the queue, and what its request gave."""

    task: Task
    visit: Visit
    started: float  # Monotonic, as is `ended`.
    ended: float
    was_requested: bool = True  # False if its host's robots.txt is unreachable.
