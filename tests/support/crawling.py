"""The real command, on a store of the test's own."""

import asyncio
import io
import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import psutil

from frontrank.cli.app import run
from frontrank.storage.opening import open_store

COMMAND = [sys.executable, "-m", "frontrank"]


class Result(NamedTuple):
    status: int
    out: str
    err: str


def eventually(condition, seconds=60):
    """Wait for a true value, and return it. The limit is only there to end a test that fails."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


class Crawl:
    def __init__(self, db):
        self.db = str(db)

    def configure(self, toml):
        Path("frontrank.toml").write_text(toml)

    def crawl(self, *arguments, status=0):
        command = [*COMMAND, "crawl", "--delay", "0", *map(str, arguments), "--db", self.db]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done.stderr

    @contextmanager
    def running(self, command, *arguments, **popen):
        """`crawl` or `serve` in the background, ended with the block if it has not by then."""
        listen = ["--listen", "127.0.0.1:0"] * (command == "serve")
        log = Path(f"{command}-{time.monotonic_ns()}.log").absolute()
        line = [*COMMAND, command, "--delay", "0", *listen, *map(str, arguments), "--db", self.db]
        with log.open("w") as file, subprocess.Popen(line, stderr=file, **popen) as process:
            try:
                yield Background(process, log)
            finally:
                process.kill()
        assert "Traceback" not in log.read_text(), log.read_text()

    def run(self, *arguments):
        """A command that runs no engine, in this process."""
        out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err):
            status = run([*map(str, arguments), "--db", self.db])
        return Result(status, out.buffer.getvalue().decode(), err.getvalue())

    def do(self, *arguments):
        result = self.run(*arguments)
        assert result.status == 0, result.err
        return result.out + result.err

    def ask(self, *arguments):
        """The answer as JSON, or None if the command failed, as it does before there is one."""
        result = self.run(*arguments, "--format", "json")
        return json.loads(result.out) if result.status == 0 else None

    def sql(self, query, *parameters):
        async def fetch():
            async with open_store(self.db) as db:
                return [tuple(row) for row in await db.fetch(query, *parameters)]

        return asyncio.run(fetch())

    def states(self):
        return {path_of(url): state for url, state in self.sql("SELECT url, state FROM urls")}

    def ranks(self):
        return {path_of(row["url"]): row["rank"] for row in self.ask("top", "--all") or []}

    def graph(self):
        """Every link as (source, target), whatever ids the URLs got."""
        urls = dict(self.sql("SELECT id, url FROM urls"))
        return {
            (urls[id], urls[target])
            for id, packed in self.sql("SELECT id, targets FROM out_links")
            for target in memoryview(packed).cast("i")
        }


class Background:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def log(self):
        return self._log.read_text()

    @property
    def origin(self):
        return eventually(lambda: re.search(r"Listening on (http://[^/\s]+)", self.log))[1]

    def get(self, target):
        with urllib.request.urlopen(f"{self.origin}/api/v1/{target}", timeout=30) as response:
            return json.load(response)

    def send(self, number):
        os.kill(self.process.pid, number)

    def send_to_all(self, number):
        """To the engine and to its child processes."""
        engine = psutil.Process(self.process.pid)
        for process in [engine, *engine.children()]:
            process.send_signal(number)

    def stop(self):
        self.send(signal.SIGTERM)
        return self.process.wait(60)


def path_of(url):
    return url[url.index("/", 8) :]
