"""Work that needs a whole copy of the graph, done in a process of its own.

The web server gets neither the memory nor the pauses.
"""

import asyncio
import os
import pickle
import sys
import threading
from collections.abc import Callable, Coroutine
from typing import Any

from frontrank.common.errors import JobError, UsageError
from frontrank.common.logs import logs_are_json, start_logging
from frontrank.config.errors import ConfigError
from frontrank.config.settings import Settings
from frontrank.ranker.errors import RankError
from frontrank.storage.errors import StoreError

EXPECTED = (ConfigError, JobError, RankError, StoreError, UsageError)


async def ask_apart(module: str, settings: Settings, question: object) -> Any:
    """Run a module that calls `answer_apart`. Return what its work does, or raise its error."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", module, stdin=pipe, stdout=pipe
    )
    assert process.stdin and process.stdout
    try:
        process.stdin.write(pickle.dumps((settings, question, logs_are_json())))
        pickled = await process.stdout.read()
    finally:
        process.stdin.close()  # Which ends it, if it is still at work.
        await process.wait()
    try:
        answer = pickle.loads(pickled)
    except (EOFError, pickle.UnpicklingError):
        raise JobError("The work ended without an answer. The daemon's log may say why.") from None
    if isinstance(answer, Exception):
        raise answer
    return answer


def answer_apart(work: Callable[[Settings, Any], Coroutine[Any, Any, object]]) -> None:
    """The child's main function. It ends when its stdin does, however the parent went."""
    settings, question, as_json = pickle.load(sys.stdin.buffer)
    start_logging(as_json=as_json)

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        result = asyncio.run(work(settings, question))
    except EXPECTED as error:
        result = error
    sys.stdout.buffer.write(pickle.dumps(result))
    sys.stdout.buffer.flush()
    os._exit(0)  # Unloading numba would keep the parent waiting.
