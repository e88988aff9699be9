"""How quickly the API answers while `frontrank serve` crawls at full speed.

    python -m benchmarks.api_latency http://127.0.0.1:8800/ --allow '127.0.0.*:8800'

One client asks the three questions in turn, from the first ranks until the queue is empty. Each
time is a whole call of `frontrank.client`, with its own connection.
"""

import argparse
import random
import re
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.processes import FRONTRANK, environment
from benchmarks.reporting import hardware, print_table
from frontrank.client import Client

_PACE = ("--delay", "0", "--per-host", "16", "--concurrency", "64")
_REST = 0.01  # Seconds between an answer and the next question.


def client_of(daemon: "subprocess.Popen[bytes]", log: Path) -> Client:
    """Wait until there are ranks to ask about."""
    while daemon.poll() is None:
        if listening := re.search(r"Listening on (\S+)", log.read_text()):
            client = Client(listening[1])
            if client.status()["generation"]:
                return client
        time.sleep(0.05)
    raise SystemExit(f"frontrank serve ended:\n{log.read_text()[-2000:]}")


def measure(client: Client, rows: int) -> tuple[dict[str, list[float]], list[float]]:
    """Each question's times, and the crawl's speed second by second."""
    urls, pick = [row["url"] for row in client.top()], random.Random(0).choice
    questions: dict[str, Callable[[], object]] = {
        "next": lambda: urls.extend(row["url"] for row in client.next(limit=rows)),
        "top": lambda: client.top(limit=rows),
        "priority, one URL": lambda: client.priority([pick(urls)]),
    }
    times, speeds, looked_at = defaultdict[str, list[float]](list), [], 0.0
    for name in cycle(questions):
        if time.monotonic() - looked_at > 1:
            status, looked_at = client.status(), time.monotonic()
            if status["condition"] != "running":
                break
            speeds.append(status["speed"] or 0.0)
        start = time.perf_counter()
        questions[name]()
        times[name].append(time.perf_counter() - start)
        time.sleep(_REST)
    return times, speeds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed")
    parser.add_argument("--allow", action="append", default=[], metavar="HOST-GLOB")
    parser.add_argument("--rows", type=int, default=100, help="In each list. Default: 100.")
    given = parser.parse_args()
    print(hardware())
    scope = [given.seed, *(f"--allow={glob}" for glob in given.allow)]
    command = [*FRONTRANK, "serve", *scope, *_PACE, "--listen", "127.0.0.1:0"]
    with (
        TemporaryDirectory() as folder,
        (log := Path(folder, "log")).open("w") as file,
        subprocess.Popen(command, cwd=folder, env=environment(), stderr=file) as daemon,
    ):
        try:
            times, speeds = measure(client_of(daemon, log), given.rows)
        finally:
            daemon.terminate()
    if not times:
        raise SystemExit("The crawl ended before it could be measured. Give a larger site.")
    print_table(
        f"Milliseconds, while crawling {np.mean(speeds):,.0f} URLs a second for {len(speeds)} s",
        ("Question", "Calls", "Median", "p95", "p99", "Slowest"),
        (
            (
                name,
                f"{len(took):,}",
                *(f"{1e3 * t:.1f}" for t in np.percentile(took, (50, 95, 99, 100))),
            )
            for name, took in times.items()
        ),
    )


if __name__ == "__main__":
    main()
