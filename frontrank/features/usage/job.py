"""Count what is new in the logs: before a run's first request, and all through `serve`."""

import asyncio
import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from frontrank.common.errors import UsageError
from frontrank.common.logs import log
from frontrank.config.errors import ConfigError
from frontrank.config.settings import Settings
from frontrank.config.usage import UsageLog
from frontrank.crawler.engine.registry import Registry
from frontrank.features.usage.access_log import LogParser, UnknownLogFormat
from frontrank.features.usage.files import (
    FileStamp,
    Tail,
    fingerprint,
    is_same_log,
    lines_from_the_start,
    log_files,
)
from frontrank.features.usage.recording import VisitRecorder
from frontrank.features.usage.sql import LogPosition, log_positions
from frontrank.features.usage.tally import VISITS, Tally, describe
from frontrank.formats.opening import as_text, open_bytes
from frontrank.queries.rules import url_filter_for
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store
from frontrank.storage.usage import save_usage_state, usage_state

# Distinct visits in one transaction. Beside a running engine they are few, as it waits meanwhile.
_BATCH, _BATCH_BEFORE_A_RUN = 10_000, 100_000
_LARGE_FILE = 20 << 20


class _WrongSource(UsageError):
    """A [[usage]] table names no file, or a site that is out of scope."""


def check_formats(settings: Settings) -> None:
    """Raise ConfigError now for a `format` that no visit could be read from."""
    for source in settings.usage:
        try:
            LogParser(source.log, source.format)
        except ValueError as error:
            fix = "Copy the string of nginx's log_format or Apache's LogFormat"
            raise ConfigError(f"the `format` for {source.log} {error}. {fix}.") from None


class UsageJob:
    def __init__(self, db: Database, settings: Settings, *, before_a_run: bool = False) -> None:
        self._db, self._settings, self._before_a_run = db, settings, before_a_run
        agent = settings.network.user_agent
        self._tallies = {source.origin: Tally(source.origin, agent) for source in settings.usage}
        self._positions: list[LogPosition] | None = None
        self._tails: dict[tuple[UsageLog, Path], Tail] = {}
        # Each file's stamp when it was last read, and what was wrong with it then.
        self._stamps: dict[tuple[UsageLog, Path], FileStamp] = {}
        self._file_problems: dict[tuple[UsageLog, Path], UsageError] = {}
        self._reported: list[str] | None = None
        self.lines = Counter[str]()

    async def step(self) -> float:
        await self.report(await self.catch_up())
        return max(self._settings.priority.publish_every, 1)

    async def finish(self) -> None:
        """Do nothing, since the next run reads what is left."""

    async def catch_up(self) -> list[UsageError]:
        """Read all new lines, and return what is wrong. A bad file stops no other."""
        problems: list[UsageError] = []
        present: set[tuple[UsageLog, Path]] = set()
        for source in self._settings.usage:
            files = log_files(source.log)
            present.update((source, path) for _, path in files)
            try:
                await self._read_changed(source, files)
            except _WrongSource as error:
                problems.append(error)
        for by_file in (self._tails, self._stamps, self._file_problems):
            for key in by_file.keys() - present:
                del by_file[key]
        return problems + list(self._file_problems.values())

    async def report(self, problems: list[UsageError]) -> None:
        """Log each problem once, and keep those that last for `status`."""
        if (texts := list(map(str, problems))) != self._reported:
            async with self._db.transaction():
                state = await usage_state(self._db)
                await save_usage_state(self._db, replace(state, problems=texts))
            for text in texts:
                if self._before_a_run or text not in state.problems:
                    log.warning("An access log was not read: %s", text)
            self._reported = texts

    async def _read_changed(self, source: UsageLog, files: list[tuple[FileStamp, Path]]) -> None:
        if not files:
            fix = "Check `log` in [[usage]], and that this account may list the folder"
            raise _WrongSource(f"no file fits {source.log}. {fix}.")
        changed = {path: new for new, path in files if new != self._stamps.get((source, path))}
        if not changed:
            return
        recorder = VisitRecorder(Registry(self._db, await url_filter_for(self._db, self._settings)))
        if not recorder.is_in_scope(source.origin):  # Its lines would be used up for nothing.
            fix = "Correct `origin` in [[usage]], or add its host to crawl.allow"
            raise _WrongSource(f"{source.log} is of {source.origin}, which is out of scope. {fix}.")
        # All logs are identified first, so that each is recognised inside a file that joins them.
        for path in changed:
            with suppress(UsageError), open_bytes(path) as raw, as_text(raw, path) as file:
                await self._position_of(source.origin, file)
        for path, stamp in changed.items():
            self._file_problems.pop((source, path), None)
            try:
                with open_bytes(path) as raw, as_text(raw, path) as file:
                    await self._read(source, path, file, stamp, recorder)
            except UsageError as error:  # What was not saved is forgotten, and so is read again.
                self._file_problems[source, path] = error
                self._tallies[source.origin].clear()
                if tail := self._tails.pop((source, path), None):
                    await self._roll_back(tail.positions)
            if os.access(path, os.R_OK):  # A fix of its permissions would not change its stamp.
                self._stamps[source, path] = stamp

    async def _position_of(self, origin: str, file: TextIO) -> LogPosition | None:
        """Find the log that a file begins with, or add it. Return None for an empty file."""
        if self._positions is None:
            self._positions = await log_positions(self._db)
        if not (beginning := fingerprint(lines_from_the_start(file))):
            return None
        for position in self._positions:
            if position.origin == origin and is_same_log(position.fingerprint, beginning):
                position.fingerprint = max(position.fingerprint, beginning, key=len)
                return position
        id = max((position.id for position in self._positions), default=-1) + 1
        self._positions.append(LogPosition(id, origin, beginning))
        return self._positions[-1]

    async def _roll_back(self, positions: list[LogPosition]) -> None:
        saved = {position.id: position.lines for position in await log_positions(self._db)}
        for position in positions:
            position.lines = saved.get(position.id, 0)

    async def _read(
        self, source: UsageLog, path: Path, file: TextIO, stamp: FileStamp, recorder: VisitRecorder
    ) -> None:
        trial = LogParser(path, source.format)
        if not next(trial.requests(lines_from_the_start(file)), None) and trial.unreadable:
            raise trial.refusal()
        position = await self._position_of(source.origin, file)
        if position is None or position.stamp == str(stamp):
            return
        tally, tail = self._tallies[source.origin], self._tails.get((source, path))
        if tail is None or tail.positions[0] is not position or stamp.size < tail.size:
            tail = self._tails[source, path] = Tail(LogParser(path, source.format), position)
        if stamp.size - tail.size > _LARGE_FILE and not position.lines:
            log.info("Reading %s…", path)
        tail.size, had_unreadable = stamp.size, bool(tail.parser.unreadable)
        known = [each for each in self._positions or [] if each.origin == source.origin]
        for _ in tail.count(file, tally, known):
            if tally.size >= (_BATCH_BEFORE_A_RUN if self._before_a_run else _BATCH):
                await self._save(tally, tail, recorder)
            await asyncio.sleep(0)
        position.stamp = str(stamp)
        await self._save(tally, tail, recorder)
        if tail.parser.unreadable and not had_unreadable:
            log.warning("%s Such lines are left out.", tail.parser.refusal())
        if tail.ends_in_mid_line and self._before_a_run:
            log.info("The last line of %s is cut short. It counts once it is whole.", path)

    async def _save(self, tally: Tally, tail: Tail, recorder: VisitRecorder) -> None:
        await recorder.save(tally, tail.positions)
        self.lines += tally.lines
        tally.clear()


async def count_before_a_run(settings: Settings) -> None:
    """Read the logs, so that they steer even a first crawl.

    A mistake in [[usage]] is refused only while no log has ever been read, when someone is
    watching. Later, and for a damaged file at any time, a warning must do, so that runs go on.
    """
    async with open_store(settings.db) as db:
        if not await db.try_lock("usage"):  # Another engine of the fleet follows the logs.
            return
        has_counted = bool(await log_positions(db))
        job = UsageJob(db, settings, before_a_run=True)
        problems = await job.catch_up()
        for problem in problems:
            is_only_format = isinstance(problem, UnknownLogFormat) and not job.lines
            if not has_counted and (isinstance(problem, _WrongSource) or is_only_format):
                raise problem
        await job.report(problems)
    if job.lines or not has_counted:
        (log.info if job.lines[VISITS] else log.warning)("Access logs: %s.", describe(job.lines))
