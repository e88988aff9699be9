"""Starting the supervised processes. This imports little, so that a command can do it first."""

from collections.abc import Iterator
from contextlib import contextmanager

from frontrank.common.processes import ChildProcess

RANKER = "frontrank.ranker.daemon.loop:keep_ranking"
JOBS = "frontrank.service.jobs:keep_working"
_ENVIRONMENT = {
    # Without these, glibc keeps the memory of freed arrays, for each thread, and RSS never falls.
    "MALLOC_MMAP_THRESHOLD_": str(1 << 20),
    "MALLOC_ARENA_MAX": "1",
    # NumPy's BLAS threads spin while they wait, on the cores that the crawl needs.
    "OPENBLAS_NUM_THREADS": "1",
}
# The indexer and the solvers would otherwise give memory back, only to ask for it again at once.
_KEEP_A_BATCH = {"MALLOC_TOP_PAD_": str(16 << 20)}
_started_early: dict[str, ChildProcess] = {}


@contextmanager
def head_start(work: str) -> Iterator[None]:
    """Let a child that is soon to be launched do its imports while the parent does its own."""
    _started_early[work] = launch(work, None)
    try:
        yield
    finally:
        if unused := _started_early.pop(work, None):
            unused.kill()


def launch(work: str, listener: int | None) -> ChildProcess:
    """Start a process for `work`. One that serves a `listener` gets a session of its own."""
    return _started_early.pop(work, None) or ChildProcess(
        "frontrank.service.children:work_for_parent",
        work,
        environment=_ENVIRONMENT | (_KEEP_A_BATCH if work in (JOBS, RANKER) else {}),
        pass_fds=() if listener is None else (listener,),
        own_session=listener is not None,
    )
