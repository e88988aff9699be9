"""Decides between SciPy and the kernels, and gets the kernels ready without making anyone wait."""

import atexit
import importlib
import os
import threading
from functools import cache

from frontrank.common.processes import ChildProcess, Parent

MODULES = (
    "frontrank.ranker.solvers.kernels.rows",
    "frontrank.ranker.solvers.kernels.layout",
    "frontrank.ranker.solvers.kernels.seidel",
)

# Below this, SciPy is done before numba is imported.
WORTH_LOADING = 500_000
# Above this, SciPy's eight more bytes a link cost more than a wait for the compiler.
WORTH_WAITING = 10_000_000

_lock = threading.Lock()
_loaded = threading.Event()


def ready(links: int, *, worth_loading: int = WORTH_LOADING) -> bool:
    """Return whether to use the kernels on a graph of this many links.

    If they are wanted but were never compiled, another process starts on that, and the answer is
    no until it has finished.
    """
    if links >= worth_loading and not _loaded.is_set():
        with _lock:
            if links >= WORTH_WAITING or _compiler_is_done():
                load()
    return _loaded.is_set()


def load() -> None:
    """Load every kernel now, compiling those that are not in the cache."""
    for module in MODULES:
        importlib.import_module(module)
    _loaded.set()


def _compiler_is_done() -> bool:
    compiler = _compile_if_missing()
    return compiler is None or compiler.process.poll() is not None


@cache
def _compile_if_missing() -> ChildProcess | None:
    from frontrank.ranker.solvers.kernels.jit import NotCached, cache_only

    try:
        with cache_only():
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
