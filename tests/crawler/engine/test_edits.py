"""What counts as an edit, and what becomes of copies, as the recorder stores real pages."""

import time
from contextlib import asynccontextmanager

import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.storage import events
from frontrank.storage.content.documents import bodies_of, documents_by_id, texts_of
from frontrank.storage.content.versions import versions_at
from frontrank.storage.events import Kind
from frontrank.storage.ledger import editing
from frontrank.storage.opening import open_store
from frontrank.storage.records import ASKED_FOR, State, Visit
from frontrank.storage.urls import rows_by_url, urls_by_id
from tests.support.mediawiki import prose

HOST = "http://a"
AGES = ["1 minute", "2 hours, 5 minutes", "a day", "3 days"]
PATHS = [f"/p/{n}" for n in range(12)]


class Recorder:
    """Records one visit at a time, so that nothing is learned from the rest of a batch."""

    def __init__(self, registry):
        self.registry, self.db, self.at = registry, registry.db, time.time()

    async def visit(self, path, answer, options=None, **fields):
        url = path if "://" in path else HOST + path
        self.at += 1
        if isinstance(answer, State):
            visit = Visit(url, answer, self.at, **fields)
        else:
            job = ParseJob(url, answer.encode(), options=ParseOptions(**options or {}))
            content = parse(job).content
            visit = Visit(url, State.FETCHED, self.at, 200, content=content, size=len(answer))
        await record(self.registry, [visit])

    async def night(self, pages, options=None, kind=Kind.EDITED):
        """Visit these pages, and return those with an event of that kind at the end."""
        first = (await events.latest_moment(self.db)).batch
        for path, answer in pages.items():
            await self.visit(path, answer, options)
        sql = "SELECT url_id FROM events WHERE batch > ? AND kind = ?"
        ids = [id for (id,) in await self.db.fetch(sql, first, int(kind))]
        return {url.removeprefix(HOST) for url in (await urls_by_id(self.db, ids)).values()}

    async def row(self, path):
        url = path if "://" in path else HOST + path
        return (await rows_by_url(self.db, [url]))[url]

    async def texts(self):
        return list((await texts_of(self.db, range(50))).values())


@asynccontextmanager
async def recording(location):
    async with open_store(location, create=True) as db:
        settings = Settings(crawl={"seeds": [f"{HOST}/", "https://a/"]})
        yield Recorder(Registry(db, await UrlFilter.load(db, settings)))


def site(extra, paths=PATHS):
    return {path: f"<h1>{path}</h1><p>{prose(path)}</p>{extra(path)}" for path in paths}


@pytest.mark.parametrize(
    "noise",
    [
        lambda path, night: f"<p>Generated at 02:0{night}:17.",
        lambda path, night: f"<p>Updated {AGES[night]} ago",
        lambda path, night: f"<p>{prose(f'{path}{night}')[:30]}",
        lambda path, night: f"<img src=/count.gif?{night}{path}>",
    ],
    ids=["clock", "age", "teaser", "counting image"],
)
async def test_a_place_that_is_always_new_is_no_edit_but_one_beside_it_is(store_location, noise):
    async with recording(store_location) as recorder:
        for night in range(3):
            await recorder.night(site(lambda path, night=night: noise(path, night)))
        pages = site(lambda path: noise(path, 3))
        pages["/p/3"] = pages["/p/3"].replace("</p>", " More.</p>")
        pages["/p/4"] = pages["/p/4"].replace("</p>", "</p><p>A new paragraph.")
        assert await recorder.night(pages) == {"/p/3", "/p/4"}
        stored = await bodies_of(recorder.db, [(await recorder.row("/p/5")).id])
        assert [*stored.values()] == [
            parse(ParseJob(f"{HOST}/p/5", pages["/p/5"].encode())).content.body
        ]


async def test_an_edit_in_the_same_block_as_a_counter_is_an_edit(store_location):
    def edition(night, price=10):
        return site(lambda path: f"<p>Costs {price} euros. Viewed {night} times.")

    async with recording(store_location) as recorder:
        for night in range(3):
            await recorder.night(edition(night))
        assert await recorder.night(edition(3) | {"/p/1": edition(3, 12)["/p/1"]}) == {"/p/1"}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<a href=file://share/v1>Form</a><p>At {}", "<a href=file://share/v2>Form</a><p>At {}"),
        ("Plan <img src=data:,1><p>At {}", "Plan <img src=data:,2><p>At {}"),
        ("Lunch is free. Viewed {} times.", "<s>Lunch is free.</s> Viewed {} times."),
        ("Checked at 12:0{} open", "Checked at 12:0{} closed"),
        ("Duty on 2027-01-0{} Ann", "Duty on 2027-01-0{} Bob"),
        ("Status at 12:0{}", "Status at 12:0{}. The office is closed."),
    ],
    ids=[
        "link to a share",
        "pasted picture",
        "struck out",
        "after a time",
        "after a date",
        "appended",
    ],
)
async def test_a_clock_hides_no_edit(store_location, old, new):
    def edition(night, block):
        return site(lambda path: f"<p>{block.format(night)}")

    async with recording(store_location) as recorder:
        for night in range(3):
            await recorder.night(edition(night, old))
        assert await recorder.night(edition(3, old) | {"/p/1": edition(3, new)["/p/1"]}) == {"/p/1"}


@pytest.mark.parametrize("block", ["<img src=/{}.png>", "<a href=/{}.pdf>Form</a>"])
async def test_other_settings_hide_no_new_picture_or_link(store_location, block):
    old, new = (site(lambda path, n=n: block.format(n), PATHS[:2]) for n in (1, 2))
    async with recording(store_location) as recorder:
        await recorder.night(old)
        assert await recorder.night(old | {"/p/1": new["/p/1"]}, {"ignore": "#x"}) == {"/p/1"}


async def test_edits_on_nights_in_a_row_or_on_request_are_all_edits(store_location):
    async with recording(store_location) as recorder:
        await recorder.night(site(lambda path: "<p>Lunch is at 10:00."))
        for night in range(1, 12):
            page = site(lambda path, night=night: f"<p>Lunch is at 10:{night}.", ["/p/1"])
            if night > 4:
                async with editing(recorder.db) as ledger:
                    [row] = ledger.take_up([await recorder.row("/p/1")])
                    row.due_at = ASKED_FOR
            assert await recorder.night(page) == {"/p/1"}


@pytest.mark.parametrize(
    ("old", "new"), [("<p>Internal", "<p>Secret"), ("", "<p>New"), ("<p>Old", "")]
)
async def test_a_change_is_the_templates_only_if_most_pages_make_it(store_location, old, new):
    async with recording(store_location) as recorder:
        await recorder.night(site(lambda path: old))
        few = site(lambda path: old) | site(lambda path: "<p>Approved", PATHS[:5])
        assert await recorder.night(few) == set(PATHS[:5])
        await recorder.night(site(lambda path: old))
        ids = [(await recorder.row(path)).id for path in PATHS]
        since, dates = recorder.at + 0.5, await documents_by_id(recorder.db, ids)
        assert await recorder.night(site(lambda path: new)) == set()
        assert await versions_at(recorder.db, ids, since) == {}
        for id, page in (await documents_by_id(recorder.db, ids)).items():
            assert page.changed_at == dates[id].changed_at


async def test_a_change_to_every_page_of_a_section_and_its_reversal_are_edits(store_location):
    others = site(lambda path: "", [f"/q/{n}" for n in range(14)])
    async with recording(store_location) as recorder:
        await recorder.night(others | site(lambda path: "<p>Please ask Ann about it."))
        for name in "Bo", "Ann":
            pages = site(lambda path, name=name: f"<p>Please ask {name} about it.")
            assert await recorder.night(others | pages) == set(PATHS)


async def test_other_settings_and_an_upgrade_are_no_edit_and_hide_none(store_location):
    pages = site(lambda path: "<div id=x>Accept 25 cookies</div>", PATHS[:2])
    async with recording(store_location) as recorder:
        await recorder.night(pages)
        assert await recorder.night(pages, {"ignore": "#x"}, Kind.REREAD) == set(pages)
        await recorder.night(pages)
        await recorder.db.execute("UPDATE texts SET markup = NULL")
        await recorder.db.execute(
            "UPDATE documents SET reader = NULL, body_hash = id, content_hash = 0"
        )
        assert await recorder.night(pages | {"/p/1": pages["/p/1"].replace("25", "30")}) == {"/p/1"}


@pytest.mark.parametrize("end", ["noindex", "locked", "gone", "pruned"])
async def test_earlier_versions_are_kept_under_the_same_rules_as_the_text(store_location, end):
    async with recording(store_location) as recorder:
        for text in "First", "Second", "Third":
            await recorder.visit("/x", text)
        id, db = (await recorder.row("/x")).id, recorder.db
        said = [
            (await versions_at(db, [id], recorder.at - ago))[id].body.text for ago in (1.5, 0.5)
        ]
        assert said == ["First", "Second"]
        if end == "noindex":
            await recorder.visit("/x", "Third", {"noindex": True})
        elif end == "pruned":
            await events.prune(db, recorder.at + 1)
        else:
            for _ in range(2):
                await recorder.visit("/x", State.LOGIN if end == "locked" else State.DEAD)
        assert await versions_at(db, [id], 0) == {}
        assert await recorder.texts() == (["Third"] if end == "pruned" else [])


@pytest.mark.parametrize("answer", ["New", State.DEAD, State.LOGIN])
async def test_a_copy_shows_nothing_until_it_has_been_requested(store_location, answer):
    async with recording(store_location) as recorder:
        await recorder.night({"/x/": "Old", "/x/index.html": "Old"})
        await recorder.visit("/x/", answer)
        await recorder.visit("/x/index.html", State.FETCHED, not_modified=True)
        copy = await recorder.row("/x/index.html")
        assert (copy.state, copy.due_at) == (State.DUPLICATE, ASKED_FOR)
        await recorder.visit("/x/index.html", "Old")
        assert (await recorder.row("/x/index.html")).state is State.FETCHED


async def test_a_copy_that_is_locked_takes_its_originals_text_along(store_location):
    async with recording(store_location) as recorder:
        await recorder.night({"/x/": "Pay", "/x/index.html": "Pay"})
        await recorder.visit("/x/index.html", State.LOGIN)
        assert (await recorder.texts(), (await recorder.row("/x/")).due_at) == ([], ASKED_FOR)


@pytest.mark.parametrize(
    ("first", "second"), [("/leave", "/Leave"), ("http://a/leave", "https://a/leave")]
)
async def test_two_spellings_with_one_text_are_one_page(store_location, first, second):
    async with recording(store_location) as recorder:
        for text in "Short", "Edited":
            await recorder.night({url: f"<form action={url}>{text}" for url in (first, second)})
            assert (await recorder.row(first)).target_id == (await recorder.row(second)).id


async def test_a_linked_address_stands_for_a_shorter_one_that_is_not(store_location):
    async with recording(store_location) as recorder:
        await recorder.night({"/": "<a href=/hr>a</a>", "/hr": "Text"})
        await recorder.night({"/": "<a href=/people>a</a>", "/people": "Text"})
        assert (await recorder.row("/hr")).target_id == (await recorder.row("/people")).id
