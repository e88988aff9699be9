"""The index follows a crawl that changes, and keeps nothing that it should not."""

import asyncio
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from frontrank.config.settings import Settings
from frontrank.features.search.index import anchors, indexer, pages
from frontrank.features.search.query.finding import search
from frontrank.features.search.word_index import Field, word_index
from frontrank.storage.content import documents
from frontrank.storage.content.blocks import Body
from frontrank.storage.ledger import editing
from frontrank.storage.opening import open_store
from frontrank.storage.urls import ids_of
from tests.support.crawling import Crawl, path_of
from tests.support.site import Reply, Site, page


def conditional(reply):
    def answer(request):
        if request.headers.get("If-None-Match"):
            return Reply(status=304)
        return Reply(reply.body, headers={"ETag": '"1"'})

    return answer


@pytest.fixture
def site():
    with Site(
        {
            "/": page(("/a", "first"), ("/b", "second"), ("/c", "third"), title="Home"),
            "/a": page(("/b", "quokka"), title="Aardvark", text="Wombat burrows"),
            "/b": conditional(page(title="Badger", text="Marmot whistles")),
            "/c": page(title="Cheetah", text="Gazelle leaps"),
        }
    ) as site:
        yield site


@pytest.fixture
def crawl(store_location, site):
    crawl = Crawl(store_location)
    crawl.crawl(site.url())
    return crawl


def found(crawl, query, *flags):
    return {path_of(row["url"]) for row in crawl.ask("search", query, "--all", *flags)}


def indexed(crawl, word):
    """The fields whose index has the word, whatever a search would make of it."""

    async def ask():
        async with open_store(crawl.db) as db:
            return {f for f in Field if not await word_index(db).lacking(f, [word])}

    return asyncio.run(ask())


def stored_anywhere(crawl, word):
    if crawl.db.startswith("postgres"):
        tables = crawl.sql("SELECT tablename FROM pg_tables WHERE schemaname = current_schema()")
        sql = "SELECT 1 FROM {} AS t WHERE t::text ILIKE ?"
        return any(crawl.sql(sql.format(table), f"%{word}%") for (table,) in tables)
    with closing(sqlite3.connect(crawl.db)) as db:
        db.execute("VACUUM")
    # FTS5 leaves out the start that a word shares with the one before it.
    return word[1:].encode() in Path(crawl.db).read_bytes()


def recrawl(crawl, site):
    crawl.do("recheck", f"{site.origin}/*")
    crawl.crawl()


def test_a_recrawl_replaces_words_titles_and_anchors_and_keeps_pins(crawl, site):
    crawl.configure(f'[[search.pins]]\nquery = "zebra"\nurl = "{site.url("/a")}"')
    assert found(crawl, "quokka") == {"/a", "/b"}
    site.pages["/a"] = page(title="Antelope", text="Numbat burrows")
    site.pages["/c"] = Reply('<meta name="robots" content="noindex"><title>Cheetah</title>Gazelle')
    recrawl(crawl, site)
    assert found(crawl, "antelope numbat burrows") == found(crawl, "zebra") == {"/a"}
    for word in "aardvark", "wombat", "quokka", "cheetah", "gazelle":
        assert indexed(crawl, word) == set()
    assert found(crawl, "third") == {"/"}
    assert crawl.sql("SELECT * FROM search_former_texts") == []


def test_forgetting_leaves_no_word_of_a_page_nor_of_its_links(crawl, site):
    words = "aardvark", "wombat", "quokka"
    assert all(stored_anywhere(crawl, word) for word in words)
    crawl.do("forget", site.url("/a"))
    assert not [word for word in words if stored_anywhere(crawl, word)]
    assert found(crawl, "marmot") == {"/b"}


def test_switching_full_text_off_purges_it_and_on_again_brings_it_back(crawl, site):
    crawl.configure('[content]\nwithout_full_text = ["/b"]')
    crawl.crawl()
    assert not stored_anywhere(crawl, "marmot")
    assert (found(crawl, "badger"), found(crawl, "gazelle")) == ({"/b"}, {"/c"})
    crawl.configure("[content]\nfull_text = false")
    assert found(crawl, "gazelle") == set()
    crawl.crawl()
    assert not stored_anywhere(crawl, "gazelle")
    crawl.configure("")
    crawl.crawl()
    recrawl(crawl, site)
    assert found(crawl, "marmot") == {"/b"}


async def rewrite(db, id, text):
    async with editing(db) as ledger:
        ledger.announce(*await ledger.load([id]))
        await documents.save_bodies(db, {id: Body(text) if text else None})


async def texts_having(db, *words):
    return [w for w in words if not await word_index(db).lacking(Field.TEXT, [w])]


async def test_a_page_that_changes_while_it_is_being_indexed_ends_up_right(
    crawl, site, monkeypatch
):
    async with open_store(crawl.db) as db, open_store(crawl.db) as other:
        [id] = (await ids_of(db, [site.url("/c")])).values()
        await rewrite(db, id, "one")
        await rewrite(db, id, "two")
        read = pages._read_updates

        async def overtaken(*arguments):
            edits = await read(*arguments)
            monkeypatch.undo()
            await rewrite(other, id, "three")
            return edits

        monkeypatch.setattr(pages, "_read_updates", overtaken)
        await indexer.catch_up(db, Settings())
        assert await texts_having(db, "gazelle", "one", "two", "three") == ["three"]


async def test_a_step_that_fails_is_done_again_by_the_next_indexer(crawl, site, monkeypatch):
    async with open_store(crawl.db) as db:
        await rewrite(db, *(await ids_of(db, [site.url("/c")])).values(), "one")
        with monkeypatch.context() as patch:
            patch.setattr(pages, "replace_anchors", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                await indexer.catch_up(db, Settings())
        assert await texts_having(db, "gazelle", "one") == ["gazelle"]
        await indexer.catch_up(db, Settings())
        assert await texts_having(db, "gazelle", "one") == ["one"]


async def test_what_is_kept_of_anchors_is_bounded_and_staff_see_none_until_it_is_divided(
    crawl, monkeypatch
):
    async def targets(word, settings, **options):
        hits = (await search(db, settings, word, **options)).rows
        return {path_of(hit.url) for hit in hits} - {"/", "/a"}

    async with open_store(crawl.db) as db:
        staff = Settings.model_validate({"search": {"staff_urls": ["/a", "/b"]}})
        assert await targets("quokka", staff, within=["/a", "/b"]) == set()
        await indexer.catch_up(db, staff)
        assert await targets("quokka", staff, within=["/a", "/b"]) == {"/b"}
        monkeypatch.setattr(anchors, "_IMPORTANT_URLS", 0)
        few = Settings.model_validate({"search": {"anchored_urls": 1}})
        await indexer.catch_up(db, few)
        assert [await targets(w, few) for w in ("second", "quokka", "third")] == [
            {"/b"},
            set(),
            set(),
        ]


async def test_both_stores_give_the_frequencies_of_bm25(store_location):
    texts = {1: "red fox " * 3, 2: "red " + "hen " * 17, 3: "fox red " + "owl " * 10}
    async with open_store(store_location, create=True) as db:
        index = word_index(db)
        await index.replace(Field.TEXT, {}, texts)
        expected = {1: 3 / (0.25 + 0.75 * 6 / 12), 2: 1 / (0.25 + 0.75 * 18 / 12)}
        assert await index.frequencies(("red",), [1, 2]) == pytest.approx(expected)
        assert await index.frequencies(("red", "fox"), [1, 2, 3]) == pytest.approx({1: expected[1]})
        assert (await search(db, Settings(), "nothing")).total == 0


@pytest.mark.parametrize("status", [401, 403, 410])
def test_a_backup_has_no_word_of_a_page_that_was_closed(tmp_path, site, status):
    crawl = Crawl(tmp_path / "crawl.db")
    crawl.crawl(site.url())
    site.pages["/c"] = Reply(status=status)
    for _ in range(2):
        recrawl(crawl, site)
    crawl.do("backup", tmp_path / "copy.db")
    assert stored_anywhere(Crawl(tmp_path / "copy.db"), "marmot")
    assert not stored_anywhere(Crawl(tmp_path / "copy.db"), "gazelle")
