"""`python -m frontrank.ranker.solvers.kernels` compiles every kernel into numba's cache."""

from frontrank.ranker.solvers.kernels import loader

if __name__ == "__main__":
    loader.load()
