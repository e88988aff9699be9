"""Counting what is new in the logs: before a run's first request, and all through `serve`."""

import asyncio
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from frontrank.common.errors import UsageError
from frontrank.common.logs import log
from frontrank.config.settings import Settings
from frontrank.crawler.engine.registry import Registry
from frontrank.features.usage.files import (
    Stamp,
    Tail,
    check_format,
    fingerprint,
    is_same_log,
    log_files,
)
from frontrank.features.usage.recording import Recorder
from frontrank.features.usage.tally import VISITS, Tally, describe
from frontrank.formats.opening import as_text, open_bytes
from frontrank.queries.rules import url_filter_for
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store
from frontrank.storage.usage import LogPosition, log_positions, save_usage_state, usage_state

# Distinct visits in one transaction. Beside a running engine they are few, as it waits meanwhile.
_BATCH, _BATCH_BEFORE_A_RUN = 10_000, 100_000
_LARGE_FILE = 20 << 20


class _NoFiles(UsageError):
    def __init__(self, pattern: Path) -> None:
        super().__init__(
            f"no file fits {pattern}. Check `log` in [[usage]], and that this account may list "
            "the folder."
        )


class UsageJob:
    def __init__(self, db: Database, settings: Settings, *, before_a_run: bool = False) -> None:
        self._db, self._settings, self._before_a_run = db, settings, before_a_run
        agent = settings.network.user_agent
        self._tallies = {source.origin: Tally(source.origin, agent) for source in settings.usage}
        self._positions: list[LogPosition] | None = None
        self._tails: dict[tuple[str, Path], Tail] = {}
        self._seen: dict[tuple[str, Path], tuple[Stamp | None, UsageError | None]] = {}
        self._asked_once: set[int] = set()
        self._problems: list[str] | None = None
        self.lines = Counter[str]()

    async def step(self) -> float:
        await self.report(await self.catch_up())
        return max(self._settings.priority.publish_every, 1)

    async def finish(self) -> None:
        """The next run reads what is left."""

    async def catch_up(self) -> list[UsageError]:
        """Return what is wrong with any log. One bad file keeps no other from being read."""
        problems: list[UsageError] = []
        seen = {}
        for source in self._settings.usage:
            files, recorder = log_files(source.log), None
            problems += [] if files else [_NoFiles(source.log)]
            for stamp, path in files:
                before, problem = self._seen.get(key := (source.origin, path), (None, None))
                if stamp != before:
                    recorder = recorder or await self._recorder()
                    problem = await self._read(self._tallies[source.origin], path, stamp, recorder)
                # Mending a file's permissions does not change its stamp.
                seen[key] = None if problem and not os.access(path, os.R_OK) else stamp, problem
                problems += [problem] if problem else []
        self._seen = seen
        self._tails = {key: tail for key, tail in self._tails.items() if key in seen}
        return problems

    async def report(self, problems: list[UsageError]) -> None:
        """Log each problem once, and keep those that last for `status`."""
        if (texts := list(map(str, problems))) != self._problems:
            async with self._db.transaction():
                state = await usage_state(self._db)
                await save_usage_state(self._db, replace(state, problems=texts))
            for text in texts:
                if self._before_a_run or text not in state.problems:
                    log.warning("An access log was not read: %s", text)
            self._problems = texts

    async def _recorder(self) -> Recorder:
        registry = Registry(self._db, await url_filter_for(self._db, self._settings))
        return Recorder(registry, self._asked_once)

    async def _read(
        self, tally: Tally, path: Path, stamp: Stamp, recorder: Recorder
    ) -> UsageError | None:
        if not recorder.is_in_scope(tally.origin):  # Its lines would be spent for nothing.
            fix = "Correct `origin` in [[usage]], or add its host to crawl.allow"
            return UsageError(f"{path} is of {tally.origin}, which is out of scope. {fix}.")
        try:
            with open_bytes(path) as raw, as_text(raw, path) as file:
                check_format(file, path)
                position = await self._position_of(tally.origin, fingerprint(file))
                if position and position.stamp != str(stamp):
                    await self._count(file, path, stamp, position, tally, recorder)
        except UsageError as error:  # What was not saved is forgotten, and so is read again.
            tally.clear()
            self._tails.pop((tally.origin, path), None)
            self._positions = None
            return error
        return None

    async def _position_of(self, origin: str, beginning: str) -> LogPosition | None:
        if not beginning:
            return None
        if self._positions is None:
            self._positions = await log_positions(self._db)
        for position in self._positions:
            if position.origin == origin and is_same_log(position.fingerprint, beginning):
                position.fingerprint = max(position.fingerprint, beginning, key=len)
                return position
        self._positions.append(LogPosition(len(self._positions), origin, beginning))
        return self._positions[-1]

    async def _count(
        self,
        file: TextIO,
        path: Path,
        stamp: Stamp,
        position: LogPosition,
        tally: Tally,
        recorder: Recorder,
    ) -> None:
        tail = self._tails.get((tally.origin, path))
        if tail is None or tail.position is not position or stamp.size < tail.size:
            tail = self._tails[tally.origin, path] = Tail(path, position)
        if stamp.size - tail.size > _LARGE_FILE and not position.lines:
            log.info("Reading %s…", path)
        tail.size, had_unreadable = stamp.size, bool(tail.parser.unreadable)
        for _ in tail.count(file, tally):
            if tally.size >= (_BATCH_BEFORE_A_RUN if self._before_a_run else _BATCH):
                await self._save(tally, position, recorder)
            await asyncio.sleep(0)
        position.stamp = str(stamp)
        await self._save(tally, position, recorder)
        if tail.parser.unreadable and not had_unreadable:
            log.warning("%s Such lines are left out.", tail.parser.refusal())
        if tail.ends_in_mid_line and self._before_a_run:
            log.info("The last line of %s is cut short. It counts once it is whole.", path)

    async def _save(self, tally: Tally, position: LogPosition, recorder: Recorder) -> None:
        await recorder.save(tally, position)
        self.lines += tally.lines
        tally.clear()


async def count_before_a_run(settings: Settings) -> None:
    """So that the logs steer even a first crawl, and a wrong one is refused while someone looks."""
    async with open_store(settings.db) as db:
        if not await db.try_lock("usage"):  # Another engine of the fleet follows the logs.
            return
        has_counted, job = bool(await log_positions(db)), UsageJob(db, settings, before_a_run=True)
        problems = await job.catch_up()
        for problem in problems:
            # Logs that were there before may be back soon: a share that is not mounted yet, say.
            if not (has_counted and isinstance(problem, _NoFiles)):
                raise problem
        await job.report(problems)
    if job.lines or not has_counted:
        (log.info if job.lines[VISITS] else log.warning)("Access logs: %s.", describe(job.lines))
