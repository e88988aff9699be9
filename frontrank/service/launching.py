"""Starting a child process. This imports little, so that a command can do it first of all."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

RANKER, JOBS = "frontrank.ranker.daemon.loop", "frontrank.service.jobs"
# Without this, glibc keeps freed arrays' memory, for each thread apart, and RSS never falls.
_GIVE_BACK_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(1 << 20), "MALLOC_ARENA_MAX": "1"}
# The indexer would then give a batch's memory back, only to ask for it again for the next.
_KEEP_A_BATCH = {"MALLOC_TOP_PAD_": str(16 << 20)}
# NumPy's BLAS threads spin while they wait, on the cores that the crawl needs.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
_started_early: dict[str, subprocess.Popen[bytes]] = {}


@contextmanager
def head_start(module: str) -> Iterator[None]:
    """Let a child that is soon to be launched do its imports while the parent does its own."""
    _started_early[module] = launch(module, None)
    try:
        yield
    finally:
        if unused := _started_early.pop(module, None):
            with unused:
                unused.kill()


def launch(module: str, listener: int | None) -> subprocess.Popen[bytes]:
    serves = listener is not None
    memory = _GIVE_BACK_FREED_MEMORY | (_KEEP_A_BATCH if module == JOBS else {})
    return _started_early.pop(module, None) or subprocess.Popen(
        [sys.executable, "-P", "-m", module],  # -P: the user may have a `config` here.
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        pass_fds=() if listener is None else (listener,),
        env=memory | _ONE_THREAD | os.environ,
        # Either way Ctrl-C is for the parent alone, which decides what must still be done.
        process_group=None if serves else 0,
        # Linux shares the processor by session first, so answers do not queue behind the crawl.
        start_new_session=serves,
    )
