"""Decides between SciPy and the kernels, and gets the kernels ready without making anyone wait."""

import atexit
import importlib
import os
import threading
from functools import cache

from frontrank.common.processes import ChildProcess, Parent

# A graph of fewer links than this never repays numba's memory, however often it is solved.
SMALL = 500_000
# Loading takes about as long as SciPy needs to solve this many links, in any number of solves...
WORTH_LOADING = 10_000_000
# ...and it does not wait for that on a graph of this many, where one solve repays much of it.
LARGE = 2_000_000
# Above this, SciPy's eight more bytes a link cost more than a wait for the compiler.
WORTH_WAITING = 10_000_000

_lock = threading.Lock()
_loaded = threading.Event()
_links_so_far = 0


def ready(links: int) -> bool:
    """Return whether to use the kernels for one solve of this many links.

    If they are wanted but were never compiled, another process starts on that, and the result is
    False until it has finished.
    """
    global _links_so_far
    if links >= SMALL and not _loaded.is_set():
        with _lock:
            _links_so_far += links
            is_wanted = links >= LARGE or _links_so_far >= WORTH_LOADING
            if links >= WORTH_WAITING or (is_wanted and _compiler_is_done()):
                load()
    return _loaded.is_set()


def load() -> None:
    """Load every kernel now, compiling those that are not in the cache."""
    for module in ("push", "layout", "seidel"):
        importlib.import_module(f".{module}", __package__)
    _loaded.set()


def _compiler_is_done() -> bool:
    compiler = _compile_if_missing()
    return compiler is None or compiler.process.poll() is not None


@cache
def _compile_if_missing() -> ChildProcess | None:
    from numba.core.event import install_listener

    from frontrank.ranker.solvers.kernels.jit import CacheOnly, NotCached

    try:
        with install_listener("numba:compile", CacheOnly()):
            load()
    except NotCached:
        # Should it fail, `load` meets the same fault here, where it can be seen.
        compiler = ChildProcess(f"{__name__}:compile_in_background")
        atexit.register(compiler.kill)
        return compiler
    return None


def compile_in_background(_: Parent) -> None:
    os.nice(10)
    load()
