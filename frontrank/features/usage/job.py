"""Count what is new in the logs: before a run's first request, and all through `serve`."""

import asyncio
import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from frontrank.common.errors import ConfigError, UsageError
from frontrank.common.logs import log
from frontrank.config.settings import Settings
from frontrank.config.usage import UsageLog
from frontrank.crawler.engine.registry import Registry
from frontrank.features.usage.access_log import LogParser, UnknownLogFormat
from frontrank.features.usage.files import Tail, log_files, log_positions, open_tail
from frontrank.features.usage.recording import VisitRecorder
from frontrank.features.usage.tally import VISITS, Tally, describe
from frontrank.formats.opening import as_text, open_bytes
from frontrank.queries.rules import url_filter_for
from frontrank.service.jobs import Job
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store
from frontrank.storage.records import State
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


@dataclass
class _FollowedFile:
    stamp: str | None = None  # When it was last read.
    problem: UsageError | None = None  # What was wrong with it then.
    tail: Tail | None = None


class UsageJob(Job):
    def __init__(self, db: Database, settings: Settings, *, before_a_run: bool = False) -> None:
        super().__init__(db, settings)
        self._before_a_run, agent = before_a_run, settings.network.user_agent
        self._tallies = {source.origin: Tally(source.origin, agent) for source in settings.usage}
        self._files: dict[UsageLog, dict[Path, _FollowedFile]] = {}
        self.lines = Counter[str]()

    async def step(self) -> float:
        await self.report(await self.catch_up())
        return max(self._settings.priority.publish_every, 1)

    async def catch_up(self) -> list[UsageError]:
        """Read all new lines, and return what is wrong. A bad file stops no other."""
        problems: list[UsageError] = []
        for source in self._settings.usage:
            problems += await self._read_changed(source)
        return problems

    async def report(self, problems: list[UsageError]) -> None:
        """Log each problem once, and keep those that last for `status`."""
        state, texts = await usage_state(self._db), list(map(str, problems))
        for text in texts:
            if self._before_a_run or text not in state.problems:
                log.warning("An access log was not read: %s", text)
        if texts != state.problems:
            await save_usage_state(self._db, replace(state, problems=texts))

    async def _read_changed(self, source: UsageLog) -> list[UsageError]:
        stamps, earlier = log_files(source.log), self._files.get(source, {})
        files = self._files[source] = {path: earlier.get(path, _FollowedFile()) for path in stamps}
        if not files:
            fix = "Check `log` in [[usage]], and that this account may list the folder"
            return [_WrongSource(f"no file fits {source.log}. {fix}.")]
        if changed := [path for path in files if files[path].stamp != stamps[path]]:
            url_filter = await url_filter_for(self._db, self._settings)
            if url_filter.admit(f"{source.origin}/").state is State.EXTERNAL:
                # Read now, its lines would count as read, though no visit could be stored.
                fix = "Correct `origin` in [[usage]], or add its host to crawl.allow"
                cause = f"{source.log} is of {source.origin}, which is out of scope"
                return [_WrongSource(f"{cause}. {fix}.")]
            recorder = VisitRecorder(Registry(self._db, url_filter))
            for path in changed:
                files[path] = await self._read(source, path, stamps[path], recorder)
        return [file.problem for file in files.values() if file.problem]

    async def _read(
        self, source: UsageLog, path: Path, stamp: str, recorder: VisitRecorder
    ) -> _FollowedFile:
        known, tail = await log_positions(self._db), self._files[source][path].tail
        try:
            with open_bytes(path) as raw, as_text(raw, path) as file:
                if not (tail and tail.position in known and tail.resume(file)):
                    parser = LogParser(path, source.format)
                    tail = open_tail(file, parser, stamp, source.origin, known)
                if tail:
                    await self._count(tail, file, stamp, recorder)
        except UsageError as error:  # What was not saved is forgotten, and so is read again.
            self._tallies[source.origin].clear()
            # A fix of its permissions would not change its stamp.
            return _FollowedFile(stamp if os.access(path, os.R_OK) else None, error)
        return _FollowedFile(stamp, tail=tail)

    async def _count(self, tail: Tail, file: TextIO, stamp: str, recorder: VisitRecorder) -> None:
        parser, position = tail.parser, tail.position
        tally, had_unreadable = self._tallies[position.origin], bool(parser.unreadable)
        batch = _BATCH_BEFORE_A_RUN if self._before_a_run else _BATCH

        async def save() -> None:
            await recorder.save(tally, tail)
            self.lines += tally.lines
            tally.clear()

        if not position.lines and os.fstat(file.fileno()).st_size > _LARGE_FILE:
            log.info("Reading %s…", parser.path)
        for requests in tail.new_requests(file, tally):
            await tail.count(self._db, requests, tally)
            if sum(map(len, tally.by_day.values())) >= batch:
                await save()
            await asyncio.sleep(0)
        position.stamp = stamp
        await save()
        if parser.unreadable and not had_unreadable:
            log.warning("%s Such lines are left out.", parser.refusal())
        if tail.ends_in_mid_line and self._before_a_run:
            log.info("The last line of %s is cut short. It counts once it is whole.", parser.path)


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
