"""A cache file that a crash has spoilt costs one more compilation, and nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
from frontrank.ranker.solvers.kernels.jit import kernel

@kernel
def double(n: int) -> int:
    return 2 * n

print(double(21), sum(double.stats.cache_hits.values()))
"""


def answer_and_cache_hits():
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    return subprocess.check_output([sys.executable, "double.py"], env=environment).split()


@pytest.mark.parametrize(("kind", "kept"), [("nbi", 0), ("nbc", 100)])
def test_a_cache_file_that_is_cut_short_is_written_anew(kind, kept):
    Path("double.py").write_text(SCRIPT)
    answer_and_cache_hits()
    [file] = Path("cache").rglob(f"*.{kind}")
    os.truncate(file, kept)
    assert answer_and_cache_hits() == [b"42", b"0"]
    assert answer_and_cache_hits() == [b"42", b"1"]
