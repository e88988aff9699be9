"""Arrays that grow at the end in amortised constant time."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Scalar = TypeVar("Scalar", bound=np.generic)


def appended(array: NDArray[Scalar], more: NDArray[Any]) -> NDArray[Scalar]:
    """Return `array` and then `more`, as a view of a buffer with room to spare.

    `array` must own its data, or be the start of an earlier result. Spare room is never written
    to, so it takes no memory.
    """
    size = len(array) + len(more)
    buffer = array.base
    if not isinstance(buffer, np.ndarray) or len(buffer) < size:
        buffer = np.empty(size + size // 2, dtype=array.dtype)
        buffer[: len(array)] = array
    buffer[len(array) : size] = more
    return buffer[:size]


def padded(array: NDArray[Scalar], size: int) -> NDArray[Scalar]:
    """Return `array`, with zeros appended up to `size`."""
    return appended(array, np.zeros(size - len(array), dtype=array.dtype))
