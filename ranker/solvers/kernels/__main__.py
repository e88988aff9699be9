"""`python -m frontrank.ranker.solvers.kernels` compiles every kernel into numba's cache."""

import os
import sys
import threading

from frontrank.ranker.solvers.kernels import loader


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # The pipe closes however the parent ends.
    os._exit(1)


if __name__ == "__main__":
    if loader.BACKGROUND_FLAG in sys.argv:
        os.nice(10)
        threading.Thread(target=_end_with_parent, daemon=True).start()
    loader.load()
