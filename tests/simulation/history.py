"""One seeded history of the sites, the machine and its users, which a daemon lives through."""

import asyncio
import random
import tempfile
from contextlib import contextmanager
from pathlib import Path

from frontrank.config.settings import Settings
from frontrank.queries.status import hosts
from frontrank.service import steering
from frontrank.service.orphans import OrphanJob
from frontrank.storage.opening import open_store
from frontrank.storage.records import State
from tests.simulation.clock import VirtualClock, VirtualLoop
from tests.simulation.daemon import Daemon
from tests.simulation.hints import HINTS
from tests.simulation.network import Network
from tests.simulation.promises import RULE_INTERVAL, Promises, picture, read_rows
from tests.simulation.replies import OUTAGE_WORD, OUTAGES
from tests.simulation.sites import EDITS, EXCLUDED, ORIGINS, Sites, origin_of

DAY = 86400
EVENTS = 7
_LONGEST_INTERVAL = 9
_REQUESTS_TO_NOTICE_AN_OUTAGE = 16
_SECONDS_FOR_AN_ORDER, _SECONDS_AFTER_AN_OUTAGE, _SECONDS_FOR_A_RUN = 2, 20, 120
_ROUNDS_TO_SETTLE = 8


class History:
    def __init__(self, seed, folder, clock):
        self.story = []
        self._folder, self.clock, self._draw = folder, clock, random.Random(seed)
        self.sites = Sites(self._draw, clock)
        self.network = Network(self.sites, clock, random.Random(seed))

    async def live(self, script):
        async with open_store(self._folder / "daemon.db", create=True, threaded=False) as self.db:
            self.promises = Promises(self.db, self.sites)
            try:
                await script(self)
            finally:
                await self.daemon.kill()

    async def at_random(self):
        self._draw_the_beginning()
        self.start()
        await self.wait(self._draw.choice([0.2, 1.5, 1.5]))
        events = [self._outage] * 5 + [self._kill, self._kill, self._robots, self._pause]
        events += [
            self._forget,
            self._migrate,
            self._wrong_clock,
            self._next_day,
            self._other_hints,
        ]
        events += [self._order, self._nightly_run, self.catch_up]
        for _ in range(EVENTS):
            for kind in self._draw.choices(EDITS, k=2):
                self.sites.edit(kind)
            origin, event = self._draw.choice(ORIGINS), self._draw.choice(events)
            self._tell(f"{event.__name__.lstrip('_')} {origin}")
            await event(origin)
            await self.wait(self._draw.uniform(0.1, 2))
        await self._settle()

    def start(self, mode="serve"):
        arguments = self.db, self.settings, self.network, mode
        self.daemon = Daemon(*arguments, after_step=self.promises.check_store)

    async def run_to_its_end(self, mode):
        """Run `crawl`, which must end by itself."""
        self.start(mode)
        await asyncio.wait([self.daemon.running], timeout=_SECONDS_FOR_A_RUN)
        assert self.daemon.running.done(), f"the run ({mode}) does not end"
        await self.daemon.kill()

    async def add(self, url):
        """Give the daemon an order, which it must carry out if it accepts it."""
        ordered_at = self.clock.wall()
        [result] = await steering.add(self.db, self.settings, [url])
        self.promises.forgotten.discard(url)
        had_outage = self.network.outage_requests[origin_of(url)]
        seconds = _SECONDS_AFTER_AN_OUTAGE if had_outage else _SECONDS_FOR_AN_ORDER
        for _ in range(2 * seconds if result.accepted else 0):
            await self.wait(0.5)
            row = (await self.rows())[url]
            if row.state is State.ROBOTS or (row.visited_at or 0) >= ordered_at:
                return
        assert not result.accepted, f"{url} was accepted, and has not been requested"

    async def catch_up(self, _=None):
        """Let the ranker and the jobs catch up, and check what they have derived."""
        async with self.daemon.between_steps:
            await self.daemon.catch_up()
            await self.promises.check_what_is_derived()
            await self.promises.check_search(self.settings)

    async def wait(self, seconds):
        await asyncio.sleep(seconds)
        self.daemon.check()

    async def rows(self):
        return await read_rows(self.db)

    async def health(self, origin):
        return next(host.health for host in await hosts(self.db) if host.origin == origin)

    def _tell(self, line):
        self.story.append(f"{self.clock.elapsed:.2f} {line}")

    def _draw_the_beginning(self):
        draw, sites = self._draw, self.sites
        sites.hints = {origin: draw.choice([None, *HINTS]) for origin in ORIGINS}
        sites.with_etags = {origin for origin in ORIGINS if draw.random() < 0.7}
        self.promises.ruled = next(iter(sites.articles))
        crawl = {"seeds": ORIGINS, "exclude": [EXCLUDED], "per_host": draw.choice([1, 2, 4])}
        crawl |= {"delay": draw.choice([0, 0, 0.02]), "order": draw.choice(["rank", "bfs"])}
        recrawl = {"interval": 6, "min_interval": 2, "max_interval": _LONGEST_INTERVAL}
        rule = {"action": "revisit", "match": self.promises.ruled, "every": RULE_INTERVAL}
        self.settings = Settings.model_validate(
            {
                "db": self.db.location,
                "crawl": crawl,
                "recrawl": recrawl | {"believe_outage_after": "3650d", "orphans_leave_after": 5},
                "serve": {"requests_per_day": draw.choice([None, None, None, 40])},
                "rules": [rule],
            }
        )
        self._tell(f"{crawl} {self.settings.serve.requests_per_day=} {sites.hints}")

    async def _outage(self, origin):
        self.sites.outages[origin] = outage = self._draw.choice(list(OUTAGES))
        self.story[-1] += f": {outage}"
        self.network.outage_page_requests[origin] = 0
        await self.wait(self._draw.uniform(0.1, 4))
        if self._draw.random() < 0.3:
            await self._draw.choice([self._kill, self._next_day, self._nightly_run])(origin)
        await self.wait(self._draw.uniform(0, 4))
        has_pages = sum(origin_of(url) == origin for url in self.promises.worked) > 1
        if has_pages and self.network.outage_page_requests[origin] >= _REQUESTS_TO_NOTICE_AN_OUTAGE:
            assert await self.health(origin) == "down", f"{origin} has an outage, and is not down"
        del self.sites.outages[origin]

    async def _kill(self, _):
        """Kill the daemon soon after a response, when there is most to lose."""
        requests, deadline = len(self.network.log), self.clock.elapsed + 1
        while len(self.network.log) == requests and self.clock.elapsed < deadline:
            await asyncio.sleep(0.01)
        while not self.db._lock.locked() and self.clock.elapsed < deadline:
            await asyncio.sleep(0.002)
        for _ in range(self._draw.randrange(40)):
            await asyncio.sleep(0)
        await self.daemon.kill()
        self.start()

    async def _nightly_run(self, _):
        """`crawl` has no daily budget, so it is not run beside one."""
        if not self.settings.serve.requests_per_day:
            await self.daemon.kill()
            await self.run_to_its_end(self._draw.choice(["finish", "due", "all"]))
            self.start()

    async def _order(self, origin):
        """Add a known article, or one to which nothing links. A spent budget would hold it back."""
        sites, url = self.sites, self.sites.new_url(origin)
        if self._draw.random() < 0.5:
            sites.articles[url] = sites.article(list(sites.articles))
            sites.unlisted.add(url)
        else:
            url = self._draw.choice(list(sites.articles))
        if not self.settings.serve.requests_per_day and url not in self.promises.forgotten:
            await self.add(url)

    async def _robots(self, origin):
        rules = ["/", self.sites.folders[origin], f"{EXCLUDED}-too"]
        self.sites.robots[origin] = self._draw.choice(rules)
        await self._next_day(origin)

    async def _other_hints(self, origin):
        """A source of hints appears, turns false, turns true or vanishes."""
        self.sites.hints[origin] = self._draw.choice([None, None, *HINTS])

    async def _next_day(self, _):
        self.clock.shift += 1.1 * DAY

    async def _wrong_clock(self, _):
        """A budget goes by the day that the clock shows, so it is not held to a wrong clock."""
        if not self.settings.serve.requests_per_day:
            self.clock.error = 365 * DAY
            await self.wait(1)
            self.clock.error = 0

    async def _pause(self, origin):
        await steering.pause(self.db, origin)
        self.network.paused_at[origin] = self.clock.elapsed
        await self.wait(self._draw.uniform(1, 3))
        assert await self.health(origin) == "paused"
        del self.network.paused_at[origin]
        await steering.resume(self.db, origin)

    async def _forget(self, origin):
        rows = await self.rows()
        urls = [url for url in self.sites.articles if origin_of(url) == origin and url in rows]
        if len(urls := [url for url in urls if rows[url].state is State.FETCHED]) > 3:
            await steering.forget(self.db, self.settings, url := self._draw.choice(urls))
            forgotten = {u for u, row in (await self.rows()).items() if row.reason == "forgotten"}
            assert url in forgotten
            self.network.forgotten_at = dict.fromkeys(forgotten, self.clock.elapsed) | (
                self.network.forgotten_at
            )
            self.promises.forgotten |= forgotten

    async def _migrate(self, origin):
        self.sites.migrate(origin)

    async def _settle(self):
        """Leave the sites alone, until the store is that of a fresh crawl."""
        self._tell("calm")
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
            holding_pages = [url for url, it in own.items() if OUTAGE_WORD in str(it)]
            healths = {await self.health(origin) for origin in ORIGINS}
            if not (differences or holding_pages or "down" in healths):
                break
        assert not differences, f"the daemon has the first, a fresh crawl the second: {differences}"
        assert not holding_pages, f"holding pages are kept: {holding_pages}"
        assert "down" not in healths, "a host that works is down"
        await self.catch_up()

    async def _fresh_crawl(self):
        """Crawl into a new store, with the added URLs as seeds, and without the forgotten ones."""
        rows, forgotten = await self.rows(), self.promises.forgotten
        added = sorted(self.sites.unlisted & rows.keys() - forgotten)
        changes = {"seeds": ORIGINS + added, "exclude": [EXCLUDED, *forgotten], "order": "bfs"}
        crawl = self.settings.crawl.model_copy(update=changes)
        settings = self.settings.model_copy(update={"crawl": crawl})
        network = Network(self.sites, self.clock, random.Random(0))
        async with open_store(self._folder / "fresh.db", create=True, threaded=False) as db:
            daemon = Daemon(db, settings, network, "finish")
            await daemon.running
            await daemon.kill()
            return {url: it for url, it in (await picture(db)).items() if url not in forgotten}


@contextmanager
def lived(seed, script=History.at_random):
    """Yield the history and a function that lives it, so that a failure can be shown with it."""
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
