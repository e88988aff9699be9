"""The index's work follows what changed, and a store of format 1 is indexed anew."""

import asyncio
import gzip
import random
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from frontrank.config.settings import Settings
from frontrank.features.search.index import anchors, indexer
from frontrank.features.search.query.finding import SearchOptions, search
from frontrank.features.search.tables import link_texts, read_state, updating_state
from frontrank.features.search.vocabulary import look_up
from frontrank.features.search.word_index import Field, word_index
from frontrank.features.search.words import normalise
from frontrank.storage.content import documents
from frontrank.storage.content.blocks import Body
from frontrank.storage.content.documents import OutLinks
from frontrank.storage.ledger import editing
from frontrank.storage.opening import open_store
from frontrank.storage.records import Dropped, State
from tests.support.crawling import Crawl, path_of
from tests.support.site import Site, page

PAGES = 12
PERSIAN, ARABIC = "\u06a9ارمند", "\u0643ارمند"
SETTINGS = Settings.model_validate({"search": {"staff_urls": ["/p/1*"]}})


@pytest.fixture
async def db(store_location):
    pages = {
        f"/p/{n}": page((f"/p/{(n + 1) % PAGES}", f"after {n}"), title=f"P{n}", text=f"Wombat {n}")
        for n in range(PAGES)
    }
    with Site(pages) as site:
        crawl = Crawl(store_location)
        await asyncio.to_thread(crawl.crawl, site.url("/p/0"))
    async with open_store(store_location) as db:
        await indexer.catch_up(db, SETTINGS)
        yield db


async def change_at_random(db, chance):
    async with editing(db) as ledger:
        [row] = await ledger.load([chance.randrange(PAGES)])
        ledger.announce(row)
        if chance.random() < 0.6:
            targets = chance.sample(range(PAGES), chance.randrange(4))
            texts = chance.choices(["red", "green", "blue", ""], k=len(targets))
            await documents.save_links(db, {row.id: OutLinks(targets, texts)})
        else:
            row.state = chance.choice([State.FETCHED, State.DEAD, State.LOGIN, State.REDIRECT])
            is_redirect = row.state is State.REDIRECT
            row.target_id = (row.id + chance.randrange(1, 3)) % PAGES if is_redirect else None


@pytest.mark.parametrize("seed", range(2))
async def test_link_texts_kept_link_by_link_equal_those_of_a_whole_pass(db, seed, monkeypatch):
    """No ranks are published meanwhile."""
    chance, table = random.Random(seed), "SELECT id, staff, other FROM search_anchors ORDER BY id"
    for _ in range(40):
        for _ in range(chance.randint(1, 3)):
            await change_at_random(db, chance)
        with monkeypatch.context() as patch:
            patch.setattr(anchors, "_all_urls", None)
            await indexer.catch_up(db, SETTINGS)
        kept = list(map(tuple, await db.fetch(table)))
        async with updating_state(db) as state:
            state.pass_pending = True
        await indexer.catch_up(db, SETTINGS)
        assert kept == list(map(tuple, await db.fetch(table)))
    assert not await db.fetch("SELECT id FROM search_former_links")


async def test_too_many_changed_links_are_left_to_a_whole_pass(db, monkeypatch):
    monkeypatch.setattr(anchors, "_MAX_STALE", 0)
    monkeypatch.setattr(anchors, "_stale_urls", None)
    async with editing(db) as ledger:
        ledger.announce(*await ledger.load([0]))
        await documents.save_links(db, {0: OutLinks([2, 3], ["red", "blue"])})
    await indexer.catch_up(db, SETTINGS)
    assert await link_texts(db, [1, 2]) == {2: ["after 1", "red"]}


async def test_link_texts_whose_refresh_was_cut_short_are_derived_by_the_next_job(db, monkeypatch):
    async with editing(db) as ledger:
        ledger.announce(*await ledger.load([0]))
        await documents.save_links(db, {0: OutLinks([2], ["red"])})
    with monkeypatch.context() as patch:
        patch.setattr(anchors, "replace_anchors", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            await indexer.catch_up(db, SETTINGS)
    await indexer.catch_up(db, SETTINGS)
    assert await link_texts(db, [1, 2]) == {2: ["after 1", "red"]}


async def test_an_idle_index_only_reads_the_clock_and_wakes_when_it_moves(db, monkeypatch):
    job, asked, look_up, fetch = indexer.IndexJob(db, SETTINGS), [], db.look_up, db.fetch
    await job.step()
    with monkeypatch.context() as patch:
        patch.setattr(db, "fetch", lambda sql, *more: asked.append(sql) or fetch(sql, *more))
        patch.setattr(db, "look_up", lambda sql, *more: asked.append(sql) or look_up(sql, *more))
        assert await job.step() > 0
    assert set(asked) == {"SELECT seq, controls FROM clock"}
    async with editing(db) as ledger:
        ledger.announce(*await ledger.load([0]))
        await documents.save_bodies(db, {0: Body("Numbats")})
    await job.step()
    assert (await search(db, SETTINGS, "numbat")).total == 1


async def test_a_page_is_indexed_while_link_texts_take_long(db, monkeypatch):
    async def slow_pass(db):
        async with editing(db) as ledger:
            ledger.announce(*await ledger.load([0]))
            await documents.save_bodies(db, {0: Body("Numbats")})
        while not await look_up(db, ["numbats"]):
            await asyncio.sleep(0.05)

    monkeypatch.setattr(indexer, "derive_anchors", slow_pass)
    await db.insert("search_stale_anchors", ("id", "source_id"), [(1, 0)])
    await asyncio.wait_for(indexer.IndexJob(db, SETTINGS).step(), 60)
    assert (await search(db, SETTINGS, "numbat")).total == 1


async def test_link_texts_are_derived_from_ranks_that_come_during_a_step(db, monkeypatch):
    async def no_ranks(db, name):
        return None

    async def upkeep_and_then_ranks(*, urgently):
        was_outdated = await upkeep(urgently=urgently)
        monkeypatch.undo()
        return was_outdated

    job = indexer.IndexJob(db, SETTINGS)
    upkeep = job._upkeep
    monkeypatch.setattr(indexer, "latest", no_ranks)
    monkeypatch.setattr(job, "_upkeep", upkeep_and_then_ranks)
    await db.insert("search_stale_anchors", ("id", "source_id"), [(1, 0)])
    await job.step()
    assert await indexer.stale_count(db) == 1
    await job.step()
    assert await indexer.stale_count(db) == 0


async def test_the_job_finishes_an_erasure_that_was_cut_short(db):
    async with db.transaction():
        async with editing(db) as ledger:
            rows = await ledger.load(range(PAGES - 1))
            await documents.erase(db, [row.id for row in rows])
            for row in rows:
                row.state, row.dropped = State.SKIPPED, Dropped.FORGOTTEN
        await indexer.remove_from_index(db, range(PAGES - 1))
    assert (await search(db, SETTINGS, "wombat")).total == 1
    assert await link_texts(db, [PAGES - 1])
    job = indexer.IndexJob(db, SETTINGS)
    while await job.step() == 0:
        pass
    assert not await link_texts(db, [PAGES - 1])
    assert not (await read_state(db)).needs_erasing


async def test_a_word_leaves_the_vocabulary_with_the_last_text_that_has_it(db):
    for ids, left in (range(1, PAGES), ["wombat"]), ([0], []):
        async with editing(db) as ledger:
            for row in await ledger.load(ids):
                ledger.announce(row)
            await documents.save_bodies(db, dict.fromkeys(ids, Body("Numbat")))
        await indexer.catch_up(db, SETTINGS)
        assert [entry.word for entry in await look_up(db, ["wombat"])] == left


async def test_a_word_that_left_the_vocabulary_comes_back_with_a_text(db):
    running = indexer.IndexJob(db, SETTINGS)
    for text, left in ("Quokka", ["quokka"]), ("Numbat", []), ("Quokka", ["quokka"]):
        async with editing(db) as ledger:
            ledger.announce(*await ledger.load([0]))
            await documents.save_bodies(db, {0: Body(text) if text else None})
        await running.finish()
        assert [entry.word for entry in await look_up(db, ["quokka"])] == left


@pytest.fixture
def format_1():
    """The released crawl, with a Persian word in a text, indexed as that release would."""
    released = Path(__file__).parents[2] / "storage/released/1.db.gz"
    Path("old.db").write_bytes(gzip.decompress(released.read_bytes()))
    with closing(sqlite3.connect("old.db")) as db, db:
        [(id, text)] = db.execute("SELECT id, body FROM texts WHERE id = 1")
        delete = "INSERT INTO {0} ({0}, rowid, words) VALUES ('delete', ?, ?)"
        db.execute(delete.format(Field.TEXT), [id, normalise(text)])
        db.execute(f"INSERT INTO {Field.TEXT} (rowid, words) VALUES (?, ?)", [id, PERSIAN])
        db.execute("UPDATE texts SET body = ? WHERE id = ?", [PERSIAN, id])
        db.execute("DELETE FROM search_former_texts")
    return "old.db"


async def test_an_upgraded_store_is_indexed_anew_without_a_crawl(format_1):
    async with open_store(format_1) as db:
        for query in PERSIAN, ARABIC:
            assert (await search(db, Settings(), query, SearchOptions(as_typed=True))).total == 1
        assert await word_index(db).lacking(Field.TEXT, [PERSIAN]) == [PERSIAN]
        assert path_of((await search(db, Settings(), "lpatops")).rows[0].url) == "/laptops"
