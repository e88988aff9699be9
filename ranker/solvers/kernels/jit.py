"""The one way in which kernels are compiled: from their annotations, cached, without the GIL."""

import inspect
import pickle
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from frontrank.ranker.graph.compact import Floats, Ids, Offsets

Function = TypeVar("Function", bound=Callable[..., Any])

# An unsigned index spares numba the test for a negative one, on every link.
Unsigned: TypeAlias = NDArray[np.uint32]
Bytes: TypeAlias = NDArray[np.uint8]
index = cast(Callable[[Any], int], np.uint64)

_TYPES: dict[Any, Any] = {
    int: numba.int64,
    float: numba.float64,
    Floats: numba.float64[::1],
    Ids: numba.int32[::1],
    Offsets: numba.int64[::1],
    Bytes: numba.uint8[::1],
    Unsigned: numba.uint32[::1],
}
# Sums may be reordered, which lets them be vectorised. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}
# Without `_nrt`, numba counts no references to arrays, which would cost more than a page's links.
_PART_OPTIONS: dict[str, Any] = _OPTIONS | {"_nrt": False, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile a function at import, for the argument types that its annotations name."""
    parameters = inspect.signature(function).parameters.values()
    signature = tuple(_numba_type(parameter.annotation) for parameter in parameters)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache can be written to.
        compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled.compile(signature)
    except (EOFError, pickle.UnpicklingError, AttributeError):
        # A cache file was cut short, or names a class that has since been renamed.
        compiled.recompile()  # Nothing is compiled yet, so this only empties the cache.
        compiled.compile(signature)
    compiled.disable_compile()
    return cast(Function, compiled)


def _numba_type(annotation: Any) -> Any:
    if annotation in _TYPES:
        return _TYPES[annotation]
    fields = [_TYPES[field] for field in annotation.__annotations__.values()]
    return numba.types.NamedTuple(fields, annotation)  # type: ignore[no-untyped-call]


def part(function: Function) -> Function:
    """Mark a function that only kernels call, and that allocates nothing.

    It must be in their file, or caches go stale.
    """
    return cast(Function, numba.njit(**_PART_OPTIONS)(function))


class NotCached(Exception):
    """A kernel would have had to be compiled."""


class CacheOnly(event.Listener):
    """Raises `NotCached` where numba would start to compile."""

    def on_start(self, event: object) -> None:
        raise NotCached

    def on_end(self, event: object) -> None:
        pass
