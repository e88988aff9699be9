"""What must be true of the store after every step, and of all that is derived from it."""

from typing import NamedTuple

from frontrank.features.search.query.finding import search
from frontrank.storage.content.documents import documents_by_id, links_of, texts_of
from frontrank.storage.meta import read_clock
from frontrank.storage.records import BROKEN, Dropped, State
from frontrank.storage.urls import all_rows
from tests.simulation.replies import OUTAGE_WORD
from tests.simulation.sites import COMMON_WORD, origin_of, own_text
from tests.support.following import Follower, differences, exported_pages

RULE_INTERVAL = 4


class Page(NamedTuple):
    title: str | None = None
    text: str | None = None  # Without the clock and the template.
    links: frozenset | None = None
    changed_at: float = 0.0


async def read_rows(db):
    return {row.url: row async for rows in all_rows(db) for row in rows}


async def read_store(db):
    """Return the rows and the stored pages, both by URL."""
    async with db.snapshot():
        rows = await read_rows(db)
        urls = {row.id: url for url, row in rows.items()}
        texts, links = await texts_of(db, urls), await links_of(db, urls)
        documents = await documents_by_id(db, urls)
    pages = {}
    for id, document in documents.items():
        targets = frozenset(urls[target] for target in links.get(id, [()])[0])
        text = own_text(texts.get(id))
        pages[urls[id]] = Page(document.title, text, targets, document.changed_at)
    return rows, pages


async def picture(db):
    """Return each URL's state, the URL that it leads to, and what it holds if it works."""
    rows, pages = await read_store(db)
    urls = {row.id: url for url, row in rows.items()}
    return {
        url: (row.state.value, urls.get(row.target_id), row.counts_as_working and pages[url][:3])
        for url, row in rows.items()
        if not row.dropped
    }


class Promises:
    """Remembers what the store has held, and raises AssertionError when a promise is broken."""

    def __init__(self, db, sites):
        self.worked, self.forgotten = set(), set()  # URLs.
        self.ruled = None  # The URL that a rule has revisited every RULE_INTERVAL.
        self._db, self._sites, self._follower = db, sites, Follower()
        self._seq, self._rows, self._pages = -1, {}, {}

    async def check_store(self):
        if (seq := (await read_clock(self._db)).seq) == self._seq:
            return
        rows, pages = await read_store(self._db)
        alive = {u for u in self.worked if rows[u].counts_as_working and not rows[u].dropped}
        for url, row in rows.items():
            if row.dropped == Dropped.FORGOTTEN or url in self.forgotten:
                assert row.dropped == Dropped.FORGOTTEN, f"{url} was forgotten, and is back"
                assert url not in pages, f"{url} is forgotten, and still stored"
                assert all(other.found_on != row.id for other in rows.values())
            else:
                page = pages.get(url, Page())
                self._check_that_nothing_is_lost(row, page, alive)
                self._check_that_no_edit_is_missed(row, page)
                self._check_that_no_lost_text_is_shown(row, page, rows, pages)
            if url == self.ruled and row.state is State.FETCHED and row.due_at and not row.attempts:
                assert row.due_at - row.worked_at < RULE_INTERVAL + 0.01, "the rule is not kept"
        self._seq, self._rows, self._pages = seq, rows, pages

    async def check_what_is_derived(self):
        """Check the feed, the search index and the dead links. The jobs must have caught up."""
        rows, pages = await read_store(self._db)
        async with self._db.snapshot():
            await self._follower.catch_up(self._db)
            copies = self._follower.pages.values(), await exported_pages(self._db)
        # A change of a clock or of the template is no edit, and does not go down the feed.
        fed, exported = ([p | {"text": own_text(p["text"])} for p in copy] for copy in copies)
        assert not (urls := differences(fed, exported)), f"the feed is wrong about {urls}"
        await self._check_dead_links(rows, pages)

    async def check_search(self, settings):
        rows, pages = await read_store(self._db)
        shown = {
            url: page
            for url, page in pages.items()
            if rows[url].state in (State.FETCHED, State.FAILED) and not rows[url].dropped
        }
        edited = max(shown.values(), key=lambda page: page.changed_at, default=Page())
        for word in {COMMON_WORD, *(edited.text or "").split()[2:4]} - {"more"}:
            found = await search(self._db, settings, f'"{word}"', limit=None)
            hits = {hit.url for hit in found.rows if word in hit.snippet.split()}
            expected = {url for url, page in shown.items() if word in (page.text or "").split()}
            assert hits == expected, f"search for {word} is wrong about {hits ^ expected}"

    def _check_that_nothing_is_lost(self, row, page, alive):
        url, sites = row.url, self._sites
        is_true = (page.title, page.links) in sites.ever_served[url]
        is_true = is_true and OUTAGE_WORD not in (page.text or "")
        has_canary = any(other != url and origin_of(other) == origin_of(url) for other in alive)
        is_out = row.dropped or url in sites.ever_gone or row.state is State.ROBOTS
        if is_out or (url in self.worked and not has_canary):
            self.worked.discard(url)
        elif url in self.worked:
            assert is_true, f"{url} worked, and now has the title {page.title!r}"
            assert row.counts_as_working, f"{url} works, and is stored as {row.state}"
        elif is_true and row.counts_as_working:
            self.worked.add(url)

    def _check_that_no_edit_is_missed(self, row, page):
        before = self._pages.get(row.url, Page())
        if before.text and page.text and (before.title, before.text) != (page.title, page.text):
            is_an_edit = page.changed_at != before.changed_at
            assert is_an_edit, f"{row.url} went from {before.text!r} to {page.text!r} with no edit"

    def _check_that_no_lost_text_is_shown(self, row, page, rows, pages):
        """When an original changes or goes, its duplicates show nothing until they are visited."""
        if row.state in (*BROKEN, State.LOGIN):
            assert not page.text, f"{row.url} is {row.state}, and still has its text"
        before = self._rows.get(row.url)
        if not (before and before.state is State.DUPLICATE and row.state is State.FETCHED):
            return
        [original] = (url for url, other in rows.items() if other.id == before.target_id)
        had, has = self._pages.get(original, Page()).text, pages.get(original, Page()).text
        if had and had != has and row.visited_at == before.visited_at:
            assert page.text != had, f"{row.url} shows the text that {original} has lost"

    async def _check_dead_links(self, rows, pages):
        """Compare the job's table with what the links of the working pages lead to."""
        by_id = {row.id: row for row in rows.values()}

        def end_of(row, hops=0):
            if row.state is State.REDIRECT and not row.dropped and hops < len(rows):
                return end_of(by_id[row.target_id], hops + 1)
            return row

        ends = {
            (url, link): end_of(rows[link])
            for url, page in pages.items()
            if rows[url].state is State.FETCHED and not rows[url].dropped
            for link in page.links
        }
        tracked = await self._db.fetch("SELECT page_id, linked_id FROM dead_links")
        tracked = {(by_id[page].url, by_id[linked].url) for page, linked in tracked}
        for link, end in ends.items():
            if end.state in BROKEN and not end.dropped:
                assert link in tracked, f"the dead link {link} is not tracked"
            elif end.state is State.FETCHED and not end.dropped:
                assert link not in tracked, f"the link {link} works, and is tracked as dead"
