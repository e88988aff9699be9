"""Running a program as its user would, and timing it from start to exit."""

import os
import re
import resource
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import psutil

FRONTRANK = (sys.executable, "-m", "frontrank")
SAMPLE_EVERY = 0.5


class Timing(NamedTuple):
    wall: float
    cpu: float  # Of the process, and of all the children that it waited for.


def environment(*, full_text: bool = True) -> dict[str, str]:
    """Without settings or proxies, and with bytecode cached as it is after an install."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("FRONTRANK_", "PYTHONDONTWRITEBYTECODE"))
        and not name.lower().endswith("_proxy")
    }
    return kept if full_text else kept | {"FRONTRANK_CONTENT__FULL_TEXT": "false"}


def children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(
    command: Sequence[str], folder: Path, env: Mapping[str, str], good: Sequence[int] = (0,)
) -> tuple[Timing, str]:
    """Run a command in `folder`, and return its times and what it printed."""
    began, cpu = time.perf_counter(), children_cpu()
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    timing = Timing(time.perf_counter() - began, children_cpu() - cpu)
    if done.returncode not in good:
        raise SystemExit(
            f"{' '.join(command)} ended with {done.returncode}:\n{done.stderr[-2000:]}"
        )
    return timing, done.stdout


@dataclass
class Usage:
    """Of a command and its descendants. Memory is the highest sample, in bytes."""

    began: float
    wall: float = 0
    pss: int = 0  # Memory that processes share counts once.
    rss: int = 0
    disk: int = 0  # Of the files in its folder.
    pss_by_part: Counter[str] = field(default_factory=Counter)
    _cpu: dict[tuple[str, int], float] = field(default_factory=dict)  # By part and process.

    @property
    def cpu_by_part(self) -> dict[str, float]:
        totals: dict[str, float] = defaultdict(float)
        for (part, _), seconds in self._cpu.items():
            totals[part] += seconds
        return totals

    def sample(self, pid: int, folder: Path) -> None:
        pss, rss = Counter[str](), 0
        with suppress(psutil.Error):
            for process in [parent := psutil.Process(pid), *parent.children(recursive=True)]:
                with suppress(psutil.Error):  # It has just ended.
                    part, memory = _module_of(process), process.memory_full_info()
                    if not memory.pss:  # It is ending, and has lost its command line too.
                        continue
                    self._cpu[part, process.pid] = sum(process.cpu_times()[:2])
                    pss[part] += memory.pss
                    rss += memory.rss
        self.pss_by_part |= pss  # Keeps the greater of each.
        self.pss, self.rss = max(self.pss, pss.total()), max(self.rss, rss)
        self.disk = max(self.disk, bytes_in(folder))


def _module_of(process: psutil.Process) -> str:
    """The function that a child of ours runs, or else the program's name."""
    named = re.findall(r"frontrank\.([\w.]+):", " ".join(process.cmdline()))
    return named[-1] if named else process.name()


def bytes_in(folder: Path) -> int:
    total = 0
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def watched(command: Sequence[str], folder: Path, env: Mapping[str, str]) -> Usage:
    """Run a command in `folder`, and sample what it uses. PSS is known on Linux alone."""
    usage = Usage(time.monotonic())
    with subprocess.Popen(command, cwd=folder, env=env, stdout=sys.stderr) as process:
        while process.returncode is None:
            usage.sample(process.pid, folder)
            with suppress(subprocess.TimeoutExpired):
                process.wait(SAMPLE_EVERY)
    usage.wall = time.monotonic() - usage.began
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} ended with {process.returncode}.")
    return usage
