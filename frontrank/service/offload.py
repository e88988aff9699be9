"""Running one call in a process of its own, such as work on a whole copy of the link graph.

The web server then gets neither the memory nor the pauses.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import aclosing
from typing import Any, TypeVar, cast

from frontrank.common.errors import ConfigError, JobError, UsageError
from frontrank.common.logs import logs_are_json, start_logging
from frontrank.common.processes import ChildProcess, Parent
from frontrank.ranker.errors import RankError
from frontrank.storage.errors import StoreError

Result = TypeVar("Result")
EXPECTED_ERRORS = (ConfigError, JobError, RankError, StoreError, UsageError)


async def call_in_child(
    function: Callable[..., Coroutine[Any, Any, Result]], *arguments: object
) -> Result:
    """Return what a module-level coroutine function returns, or raise its expected error."""
    child = ChildProcess(f"{__name__}:run_one_call")
    try:
        child.send((function, arguments, logs_are_json()))
        async with aclosing(child.messages()) as messages:
            async for result in messages:
                if isinstance(result, Exception):
                    raise result
                return cast(Result, result)
    finally:
        child.kill()
    raise JobError("The work ended without a result. The daemon's log may say why.")


def run_one_call(parent: Parent) -> None:
    function, arguments, as_json = parent.receive()
    start_logging(as_json=as_json)
    try:
        parent.send(asyncio.run(function(*arguments)))
    except EXPECTED_ERRORS as error:
        parent.send(error)
