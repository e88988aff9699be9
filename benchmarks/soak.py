"""`frontrank serve` for twenty minutes against a site that changes and misbehaves.

    python -m benchmarks.soak [--minutes 20]

The site edits, adds, deletes and restores pages, and answers some requests with a reset, a slow
drip or a 5xx. The parser is killed every minute, and the daemon twice with SIGKILL in the first
third. Then the site calms down, and the crawl must come to agree with it. Exits with 1 if not.
"""

import argparse
import random
import socket
import sqlite3
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import mean

import psutil

CONFIG = """
[crawl]
delay = 0
per_host = 8
rate = 40
[recrawl]
interval = 30
min_interval = 5
max_interval = 60
[priority]
publish_every = 10
[limits]
fetch_seconds = 2
[serve]
listen = "127.0.0.1:0"
"""
FAULTS = {"reset": 0.01, "drip": 0.003, "500": 0.01, "503": 0.002}
MAX_GROWTH = 1.05
LETTERS = str.maketrans("0123456789", "abcdefghij")


class Site(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.draw, self.is_calm = random.Random(0), False
        self.versions, self.deleted = [0] * 1000, set[int]()
        self.served = Counter[str]()

    def change(self) -> None:
        for _ in range(5):
            self.versions[self.draw.randrange(len(self.versions))] += 1
        if self.draw.random() < 0.1:
            self.versions.append(0)
            self.deleted ^= {20 * self.draw.randrange(1, 50) + 1}

    def title(self, n: int) -> str:
        return f"{n} version {self.versions[n]}".translate(LETTERS)

    def html(self, n: int) -> bytes:
        """Each page is linked from the two before it, so a deleted one cuts none off."""
        size, draw = len(self.versions), random.Random(f"{n} {self.versions[n]}")
        targets = [(n + 1) % size, (n + 2) % size, *(draw.randrange(1000) for _ in range(8))]
        links = "".join(f'<a href="/{target}">more</a>' for target in targets)
        return f"<title>{self.title(n)}</title><p>{self.title(n) * 100}{links}".encode()

    def handle_error(self, request: object, client_address: object) -> None:
        """The crawler hangs up on a drip, and when it is killed."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: Site

    def do_GET(self) -> None:
        site, n = self.server, int(self.path[1:]) if self.path[1:].isdigit() else -1
        [fault] = site.draw.choices([*FAULTS, ""], [*FAULTS.values(), 1 - sum(FAULTS.values())])
        site.served[fault := "" if site.is_calm else fault] += 1
        is_there = 0 <= n < len(site.versions) and n not in site.deleted
        body = site.html(n) if is_there else b"Not found"
        status = fault if fault.isdigit() else "200" if is_there else "404"
        head = f"HTTP/1.1 {status} -\r\nContent-Type: text/html\r\nContent-Length: {len(body)}"
        answer = f"{head}\r\n\r\n".encode() + body
        if fault == "reset":
            self.wfile.write(answer[: len(answer) // 2])
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
        elif fault == "drip":
            for start in range(0, len(answer), 20):
                self.wfile.write(answer[start : start + 20])
                time.sleep(0.1)
        else:
            self.wfile.write(answer)


class Daemon:
    def __init__(self, folder: Path, site: Site) -> None:
        seed = f"127.0.0.1:{site.server_port}/0"
        with (folder / "log").open("a") as log:
            command = [sys.executable, "-m", "frontrank", "serve", seed]
            self.process = psutil.Popen(command, cwd=folder, stderr=log, stdout=subprocess.DEVNULL)

    def megabytes(self) -> float:
        """Without mapped files, whose share depends on what else is running."""
        total = 0
        for process in [self.process, *self.process.children()]:
            with suppress(psutil.Error):
                memory = process.memory_info()
                total += memory.rss - memory.shared
        return total / 1e6

    def kill_parser(self) -> None:
        for child in self.process.children():
            with suppress(psutil.Error):
                if "parse.worker" in " ".join(child.cmdline()):
                    child.kill()


def disagreements(db: Path, site: Site) -> int:
    with closing(sqlite3.connect(db)) as store:
        rows = store.execute("SELECT url, state, title FROM pages").fetchall()
    stored = {int(url.rpartition("/")[2]): (state, title) for url, state, title in rows}
    return sum(
        stored.get(n, ("",))[0] != "dead"
        if n in site.deleted
        else stored.get(n) != ("fetched", site.title(n))
        for n in range(len(site.versions))
    )


def is_sound(db: Path) -> bool:
    counted = "SELECT state, count(*) FROM urls GROUP BY state"
    kept = "SELECT state, sum(urls) FROM counts GROUP BY state HAVING sum(urls) > 0"
    with closing(sqlite3.connect(db)) as store:
        is_whole = store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return is_whole and store.execute(counted).fetchall() == store.execute(kept).fetchall()


def soak(folder: Path, site: Site, seconds: int) -> dict[str, bool]:
    db, daemon, memory, wal = folder / "frontrank.db", Daemon(folder, site), [], 0
    try:
        for second in range(1, seconds + 1):
            time.sleep(1)
            site.change()
            if second in (seconds // 7, seconds // 4):
                daemon.process.kill()
                daemon.process.wait()
                daemon = Daemon(folder, site)
            elif second % 60 == 30:
                daemon.kill_parser()
            elif second % 5 == 1:
                memory.append(daemon.megabytes())
                with suppress(FileNotFoundError):
                    wal = max(wal, Path(f"{db}-wal").stat().st_size)
        site.is_calm, deadline = True, time.monotonic() + 300
        while (wrong := disagreements(db, site)) and time.monotonic() < deadline:
            time.sleep(2)
    finally:
        daemon.process.terminate()
        status = daemon.process.wait()
    fifth = len(memory) // 5
    middle, end = mean(memory[2 * fifth : 3 * fifth]), mean(memory[-fifth:])
    faults = ", ".join(f"{site.served[fault]:,} {fault}" for fault in FAULTS)
    return {
        f"{site.served.total():,} requests ({faults}), and no traceback": "Traceback"
        not in (folder / "log").read_text(),
        f"memory {middle:.0f} MB in the middle fifth, {end:.0f} MB in the last": end
        <= MAX_GROWTH * middle,
        f"{wrong} of {len(site.versions):,} pages missing or out of date": wrong == 0,
        f"a sound database of {db.stat().st_size / 1e6:.0f} MB": is_sound(db),
        f"a WAL of at most {wal / 1e6:.0f} MB": wal < 100e6,
        f"exit status {status} on SIGTERM": status == 0,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    seconds = round(60 * parser.parse_args().minutes)
    with Site() as site, tempfile.TemporaryDirectory() as folder:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        Path(folder, "frontrank.toml").write_text(CONFIG)
        checks = soak(Path(folder), site, seconds)
        for line, holds in checks.items():
            print("ok  " if holds else "FAIL", line)
        if not all(checks.values()):
            sys.exit(Path(folder, "log").read_text()[-3000:])


if __name__ == "__main__":
    main()
