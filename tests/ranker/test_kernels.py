"""When the kernels are loaded, compiled and cached. Each case needs a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil

import frontrank

START = """
import sys, time
import numpy as np
from frontrank.ranker.solvers.incremental import IncrementalRank
from frontrank.ranker.solvers.kernels import loader
from frontrank.ranker.graph.live import LiveGraph
from frontrank.ranker.solvers.pagerank import pagerank

def crawl(pages):
    live = LiveGraph()
    live.add_nodes(np.zeros(pages, dtype=int), np.zeros(pages))
    targets = np.random.default_rng(0).integers(pages, size=25 * pages)
    live.set_links(np.arange(pages), np.full(pages, 25), targets)
    assert IncrementalRank(live, 0.85, "balanced", jump=True).update().error_bound <= 1e-6
    return live
"""


def python(script, **options):
    return subprocess.Popen([sys.executable, "-c", START + script], text=True, **options)


def test_a_small_graph_never_imports_numba():
    script = """
pagerank(crawl(1000).snapshot(), teleport=np.ones(1000))
assert not any(loader.ready(400_000) for _ in range(100))
assert "numba" not in sys.modules
"""
    assert python(script).wait() == 0


def test_a_middling_graph_imports_numba_only_once_it_has_been_solved_often():
    script = """
assert not any(loader.ready(1_400_000) for _ in range(7))
assert "numba" not in sys.modules
loader.ready(1_400_000)
assert "numba" in sys.modules
"""
    assert python(script).wait() == 0


def test_the_compiler_ends_with_its_parent(tmp_path):
    script = "loader.ready(loader.LARGE); print(flush=True); time.sleep(60)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with python(script, env=environment, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        (compiler,) = psutil.Process(parent.pid).children()
        parent.kill()
    psutil.wait_procs([compiler], timeout=3)
    assert not compiler.is_running() or compiler.status() == psutil.STATUS_ZOMBIE
    assert not list(tmp_path.rglob("seidel*.nbi"))


def test_kernels_compile_once_in_the_background_when_the_install_folder_is_closed(tmp_path):
    package = tmp_path / "frontrank"
    shutil.copytree(Path(frontrank.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    (
        package / "ranker/solvers/kernels/__pycache__"
    ).touch()  # Unlike a permission, this also stops root.
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)
    first = """
crawl(85_000)
assert not loader.ready(0)
loader._compile_if_missing().process.wait()
from frontrank.ranker.solvers.kernels.jit import CacheOnly, event
with event.install_listener("numba:compile", CacheOnly()):
    assert loader.ready(loader.LARGE)
"""
    assert python(first, cwd=tmp_path, env=environment).wait() == 0
    second = "crawl(85_000); assert loader.ready(0)"
    assert python(second, cwd=tmp_path, env=environment).wait() == 0


def test_back_distances_are_found_though_no_cache_can_be_written(tmp_path):
    package = tmp_path / "frontrank"
    shutil.copytree(Path(frontrank.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    for folder in ("ranker/methods", "ranker/solvers/kernels"):
        (package / folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    environment = os.environ | {"XDG_CACHE_HOME": str(home), "HOME": str(home)}
    environment.pop("NUMBA_CACHE_DIR", None)
    script = """
from frontrank.ranker.methods.link_values import back_distances
assert back_distances(crawl(2000).snapshot()).max() < 30
assert "numba" in sys.modules
"""
    assert python(script, cwd=tmp_path, env=environment).wait() == 0
