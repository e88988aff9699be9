"""Helpers for tests that script one particular history."""

from collections import Counter

import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.planner import Planner
from tests.simulation.history import simulate
from tests.simulation.replies import letters
from tests.simulation.sites import ORIGINS, Article

A, B = ORIGINS


def scenario(script):
    """`h` is the history, with the default settings but for the delay. Nothing runs yet."""

    def test(**arguments):
        async def run(h):
            configure(h)
            await script(h, **arguments)

        simulate(0, run)

    return test


def configure(h, **tables):
    crawl = {"seeds": ORIGINS, "exclude": ["/private"], "delay": 0, "order": "bfs"}
    crawl |= tables.pop("crawl", {})
    h.settings = Settings.model_validate({"db": h.db.location, "crawl": crawl, **tables})


def grow(h, count, *, varied=False):
    for n in range(count):
        name = "x" + letters(n)
        h.sites.articles[f"{A}/wiki/{name}"] = Article(name, f"All about {name * (1 + varied)}", ())


async def crawl(h, mode="finish"):
    """Return the pages that it asked for."""
    first = len(h.network.log)
    if mode != "finish":
        await (await Planner.load(h.db, h.settings)).replan(h.db, h.clock.wall())
    await h.run_to_its_end(mode)
    return [url for _, url, _ in h.network.log[first:] if "/wiki/" in url or url.endswith("/")]


async def states(h, prefix):
    return Counter(row.state for url, row in (await h.rows()).items() if url.startswith(prefix))


def for_each(name, values):
    def decorate(script):
        test = scenario(script)

        @pytest.mark.parametrize("value", values)
        def each(value):
            test(**{name: value})

        return each

    return decorate
