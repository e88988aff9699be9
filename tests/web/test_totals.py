import asyncio
from collections import Counter
from urllib.parse import urlsplit

import pytest

from frontrank.config.settings import Settings
from frontrank.queries.backlinks import LinksParams, links
from frontrank.queries.top import TopParams, top
from frontrank.queries.totals import totals
from frontrank.storage.opening import open_store
from frontrank.web.dashboard.background import BackgroundResult


async def test_totals_are_the_sums_of_the_rows_and_links(db, intranet):
    ranks, flows = Counter(), Counter()
    async with open_store(db) as store:
        found, rows = (
            await totals(store, "default"),
            await top(store, Settings(), TopParams(), limit=None),
        )
        for row in rows:
            ranks[host := urlsplit(row.url).netloc] += row.rank
            for link in await links(store, LinksParams(url=row.url, direction="out"), limit=None):
                if (other := urlsplit(link.url).netloc) != host:
                    flows[host, other] += link.flow
    assert {total.name: total.rank for total in found.hosts} == pytest.approx(dict(ranks))
    assert {(k.source, k.target): k.flow for k in found.host_links} == pytest.approx(dict(flows))
    [notes] = [total for total in found.directories if total.name == intranet.wiki.url("/notes/")]
    assert notes.rank == pytest.approx(sum(row.rank for row in rows if "/notes/" in row.url))


async def test_a_slow_answer_is_worked_out_once_for_each_generation():
    slow, runs = BackgroundResult(), []

    async def work():
        runs.append(None)
        if len(runs) == 1:
            raise OSError
        return len(runs)

    with pytest.raises(OSError):
        await slow.get(1, work, wait=30)
    answers = await asyncio.gather(*(slow.get(1, work, wait=30) for _ in range(3)))
    assert [kept.value for kept in answers] == [2, 2, 2]
    assert (await slow.get(1, work, wait=30)).value == 2
    while (kept := await slow.get(2, work, wait=30)).generation != 2:
        await asyncio.sleep(0.001)
    assert kept.value == 3
