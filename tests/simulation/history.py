"""One seeded history: a daemon lives through it, and is held to its promises at every step."""

import asyncio
import math
import random
import tempfile
from contextlib import contextmanager
from pathlib import Path

from frontrank.config.settings import Settings
from frontrank.crawler.engine.engine import Engine
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.queries.scope import Given
from frontrank.queries.status import hosts
from frontrank.ranker.daemon.loop import Publisher
from frontrank.service import steering
from frontrank.service.orphans import OrphanJob
from frontrank.service.startup import prepare
from frontrank.storage.documents import links_of, texts_of, titles_of
from frontrank.storage.meta import read_clock
from frontrank.storage.opening import open_store
from frontrank.storage.records import Dropped, State
from frontrank.storage.urls import all_rows
from tests.simulation.clock import VirtualClock, VirtualLoop
from tests.simulation.network import Network
from tests.simulation.sites import EDITS, EXCLUDED, LIE, LIES_THAT_VARY, ORIGINS, SPELLS, Sites
from tests.support.following import Follower

DAY = 86400
EVENTS = 7
_LONGEST_INTERVAL, _RULE_INTERVAL = 9, 4
_LIES_TO_NOTICE = 20
_ROUNDS_TO_SETTLE = 8


class Daemon:
    """An engine and its tasks, which can be killed between any two statements."""

    def __init__(self, db, settings, network, clock, mode="serve", after_step=None):
        network.settings = settings
        network.note_restart()
        self._tasks, self._fault = {}, None
        self.running = self._spawn(self._run(db, settings, network, clock, mode, after_step))

    async def kill(self):
        for task in list(self._tasks):
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.check()

    def check(self):
        if self._fault:
            raise self._fault

    async def _run(self, db, settings, network, clock, mode, after_step):
        registry = await prepare(db, settings, Given(), clock)
        engine = Engine(registry, self._spawn, name="one", mode=mode, transport=network.transport)
        self._spawn(engine.downloader.keep_fetching(self._spawn))
        while not self._fault:
            await engine.step()
            if after_step:
                await after_step()
            is_spent = not (engine.budget.has_room or engine.is_under_way)
            if mode != "serve" and (is_spent or not await engine.has_work()):
                return
            await engine.rest()

    def _spawn(self, work):
        self._tasks[task := asyncio.create_task(work)] = work
        task.add_done_callback(self._reap)
        return task

    def _reap(self, task):
        self._tasks.pop(task).close()
        self._fault = self._fault or (None if task.cancelled() else task.exception())


class History:
    def __init__(self, seed, folder, clock):
        self.story = []
        self._folder, self.clock, self._draw = folder, clock, random.Random(seed)
        self.sites = Sites(self._draw)
        self.network = Network(self.sites, clock, random.Random(seed))
        self.ruled = next(iter(self.sites.articles))
        self.settings = self._draw_settings()
        self._follower, self._checked_at = Follower(), -1
        self._worked, self._forgotten = set(), set()
        self._calm_since = dict.fromkeys(ORIGINS, -math.inf)

    async def live(self, script):
        async with open_store(self._folder / "daemon.db", create=True, threaded=False) as self.db:
            try:
                await script(self)
            finally:
                await self.daemon.kill()

    async def at_random(self):
        self.start()
        await self.wait(self._draw.choice([0.2, 1.5, 1.5]))
        for _ in range(EVENTS):
            for kind in self._draw.choices(EDITS, k=2):
                self.sites.edit(kind)
            await self._happen()
        await self._settle()

    def _draw_settings(self):
        draw = self._draw
        crawl = {"seeds": ORIGINS, "exclude": [EXCLUDED], "per_host": draw.choice([1, 2, 4])}
        recrawl = {"interval": 6, "min_interval": 2, "max_interval": _LONGEST_INTERVAL}
        return Settings.model_validate(
            {
                "db": str(self._folder / "daemon.db"),
                "crawl": crawl | {"delay": draw.choice([0, 0, 0.02]), "order": "bfs"},
                "recrawl": recrawl | {"believe_outage_after": "3650d", "orphans_leave_after": 5},
                "serve": {"requests_per_day": draw.choice([None, None, None, 40])},
                "rules": [{"action": "revisit", "match": self.ruled, "every": _RULE_INTERVAL}],
            }
        )

    def start(self, mode="serve"):
        arguments = self.db, self.settings, self.network, self.clock, mode
        self.daemon = Daemon(*arguments, after_step=self._check_store)

    async def _happen(self):
        origin = self._draw.choice(ORIGINS)
        events = [self._spell] * 5 + [self._kill, self._kill, self._robots, self._pause]
        events += [self._forget, self._migrate, self._wrong_clock, self._next_day, self._follow]
        event = self._draw.choice(events)
        self.story.append(f"{self.clock.elapsed:.2f} {event.__name__[1:]} {origin}")
        await event(origin)
        await self.wait(self._draw.uniform(0.1, 2))

    async def _spell(self, origin):
        self.sites.spells[origin] = spell = self._draw.choice(
            [each for each in SPELLS if each not in LIES_THAT_VARY]
        )
        self.story[-1] += f": {spell}"
        self.network.lies[origin], self._calm_since[origin] = 0, math.inf
        await self.wait(self._draw.uniform(0.1, 4))
        if self._draw.random() < 0.3:
            await self._draw.choice([self._kill, self._next_day])(origin)
        await self.wait(self._draw.uniform(0, 4))
        if self.network.lies[origin] >= _LIES_TO_NOTICE and await self._has_pages(origin):
            assert await self.health(origin) == "down", f"{origin} lies, and is not down"
        del self.sites.spells[origin]
        self._calm_since[origin] = self.clock.elapsed

    async def _kill(self, _):
        """Soon after an answer, when there is most to lose."""
        asked, deadline = len(self.network.log), self.clock.elapsed + 1
        while len(self.network.log) == asked and self.clock.elapsed < deadline:
            await asyncio.sleep(0.01)
        while not self.db._lock.locked() and self.clock.elapsed < deadline:
            await asyncio.sleep(0.002)
        for _ in range(self._draw.randrange(40)):
            await asyncio.sleep(0)
        await self.daemon.kill()
        self.start()

    async def _robots(self, origin):
        rules = ["/", self.sites.folders[origin], f"{EXCLUDED}-too"]
        self.sites.robots[origin] = self._draw.choice(rules)
        await self._next_day(origin)

    async def _next_day(self, _):
        self.clock.shift += 1.1 * DAY

    async def _wrong_clock(self, _):
        """A budget is by the day that the clock shows, so it is not held to a clock that errs."""
        if not self.settings.serve.requests_per_day:
            self.clock.shift += 365 * DAY
            await self.wait(1)
            self.clock.shift -= 365 * DAY

    async def _pause(self, origin):
        await steering.pause(self.db, origin)
        self.network.paused_at[origin] = self.clock.elapsed
        await self.wait(self._draw.uniform(1, 3))
        assert await self.health(origin) == "paused"
        del self.network.paused_at[origin]
        await steering.resume(self.db, origin)

    async def _forget(self, origin):
        """One that no other has copied, since a copy that is found later is a page of its own."""
        rows, articles = await self.rows(), self.sites.articles
        urls = [url for url in articles if url in rows and rows[url].state is State.FETCHED]
        if len(urls := [url for url in urls if url.startswith(origin)]) > 3:
            rows = await steering.to_forget(self.db, url := self._draw.choice(urls))
            await steering.forget(self.db, self.settings, url)
            self._forgotten |= {row.url for row in rows}
            self.network.forgotten_at |= {row.url: self.clock.elapsed for row in rows}

    async def _migrate(self, origin):
        self.sites.migrate(origin)

    async def _follow(self, _):
        """The other processes do their work, and a follower reads the feed."""
        await OrphanJob(self.db, self.settings).finish()
        await Publisher(self.db, self.settings, serving=True).catch_up(wholly=True)
        await (await Planner.load(self.db, self.settings)).replan(self.db, self.clock.wall())
        async with self.db.snapshot():
            await self._follower.catch_up(self.db)
            assert await self._follower.differences(self.db) == []

    async def wait(self, seconds):
        await asyncio.sleep(seconds)
        self.daemon.check()

    async def _settle(self):
        self.story.append(f"{self.clock.elapsed:.2f} calm")
        await self._follow(None)
        if self.settings.serve.requests_per_day:
            await self.daemon.kill()
            self.settings = self.settings.model_copy(update={"serve": Settings().serve})
            self.start()
        await self._next_day(None)
        fresh = await self._fresh_crawl()
        for _ in range(_ROUNDS_TO_SETTLE):
            await self.wait(3)
            await OrphanJob(self.db, self.settings).finish()
            own = await picture(self.db)
            differences = {u: (own.get(u), it) for u, it in fresh.items() if own.get(u) != it}
            healths = {await self.health(origin) for origin in ORIGINS}
            if not differences and "down" not in healths:
                break
        assert not differences, f"the daemon has the first, a fresh crawl the second: {differences}"
        assert "down" not in healths, "a host that works is down"
        await self._follow(None)

    async def _fresh_crawl(self):
        """It is told to leave out what was forgotten."""
        crawl = self.settings.crawl.model_copy(update={"exclude": [EXCLUDED, *self._forgotten]})
        settings = self.settings.model_copy(update={"crawl": crawl})
        network = Network(self.sites, self.clock, random.Random(0))
        async with open_store(self._folder / "fresh.db", create=True, threaded=False) as db:
            daemon = Daemon(db, settings, network, self.clock, "finish")
            await daemon.running
            await daemon.kill()
            return {
                url: it for url, it in (await picture(db)).items() if url not in self._forgotten
            }

    async def _check_store(self):
        db = self.db
        if (seq := (await read_clock(db)).seq) == self._checked_at:
            return
        async with db.snapshot():
            self._checked_at, rows = seq, await self.rows()
            pages = await _pages(db, rows)
        alive = {u for u in self._worked if rows[u].counts_as_working and not rows[u].dropped}
        for url, row in rows.items():
            title, text, links = pages.get(url, (None, None, None))
            if row.dropped == Dropped.FORGOTTEN or url in self._forgotten:
                assert row.dropped == Dropped.FORGOTTEN, f"{url} was forgotten, and is back"
                assert url not in pages, f"{url} is forgotten, and still stored"
                assert all(other.found_on != row.id for other in rows.values())
                continue
            is_true = (title, links) in self.sites.ever_served[url] and LIE not in (text or "")
            has_witness = any(other != url and other[:13] == url[:13] for other in alive)
            is_out = row.dropped or url in self.sites.ever_gone or row.state is State.ROBOTS
            if is_out or (url in self._worked and not has_witness):
                self._worked.discard(url)
            elif url in self._worked:
                assert is_true, f"{url} worked, and now has the title {title!r}"
                assert row.counts_as_working, f"{url} works, and is stored as {row.state}"
                assert row.state is not State.LOGIN, f"{url} is open, and is stored as locked"
            elif is_true and row.counts_as_working:
                self._worked.add(url)
            if url == self.ruled and row.state is State.FETCHED and row.due_at and not row.attempts:
                assert row.due_at - row.worked_at < _RULE_INTERVAL + 0.01, "the rule is not kept"

    async def rows(self):
        return {row.url: row async for rows in all_rows(self.db) for row in rows}

    async def _has_pages(self, origin):
        return sum(url.startswith(origin) for url in self._worked) > 1

    async def health(self, origin):
        return next(host.health for host in await hosts(self.db) if host.origin == origin)


async def _pages(db, rows):
    urls = {row.id: url for url, row in rows.items()}
    texts, links = await texts_of(db, urls), await links_of(db, urls)
    return {
        urls[id]: (title, texts.get(id), frozenset(urls[t] for t in links.get(id, [()])[0]))
        for id, title in (await titles_of(db, urls)).items()
    }


async def picture(db):
    """Each URL's state, what it stands for, and what it holds if it works."""
    async with db.snapshot():
        rows = {row.url: row async for part in all_rows(db) for row in part}
        pages, urls = await _pages(db, rows), {row.id: url for url, row in rows.items()}
    return {
        url: (row.state.value, urls.get(row.target_id), row.counts_as_working and pages[url])
        for url, row in rows.items()
        if not row.dropped
    }


@contextmanager
def lived(seed, script=History.at_random):
    """Yield the history and a function that lives it, so that a failure can be told with it."""
    clock, memory = VirtualClock(), "/dev/shm" if Path("/dev/shm").is_dir() else None
    with (
        tempfile.TemporaryDirectory(dir=memory) as folder,
        clock.everywhere(),
        asyncio.Runner(loop_factory=lambda: VirtualLoop(clock)) as runner,
    ):
        history = History(seed, Path(folder), clock)
        yield history, lambda: runner.run(history.live(script))


def simulate(seed, script=History.at_random):
    """Return every request that was made. A broken promise raises AssertionError."""
    with lived(seed, script) as (history, live):
        live()
    return history.network.log
