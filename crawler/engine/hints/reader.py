"""Reading a host's sources of hints. These requests are polite, but outside the budget."""

import asyncio
import math
import time

from frontrank.common.logs import log
from frontrank.common.timing import backoff
from frontrank.common.tokens import masked
from frontrank.crawler.classify.statuses import conditional_headers
from frontrank.crawler.engine.hints import discovery, trust
from frontrank.crawler.engine.hints.entries import take_entries, take_links
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.site_files import fetch_source
from frontrank.crawler.urls import origin_of
from frontrank.crawler.visitor import Visitor
from frontrank.storage.plan import hint_sources
from frontrank.storage.plan.hint_sources import BY_SETTING, HintSource, ListedUrls
from frontrank.storage.plan.revisits import Revisits
from frontrank.storage.records import Entry, Sitemap, State

_TRIES = 3
_NOTHING_NEW = Sitemap([], [])
_POLLS_AN_INTERVAL = 10  # For each host. One with more sitemaps has each read less often.


class SourceReader:
    """Reads one host's sources. The caller has sole use of it, and has read its robots.txt."""

    def __init__(self, registry: Registry, hosts: Hosts, visitor: Visitor, host_id: int) -> None:
        self._registry, self._hosts, self._visitor = registry, hosts, visitor
        self._db, self._host_id = registry.db, host_id
        self._recrawl = hosts.settings.recrawl
        self._poll_every = self._recrawl.min_interval
        self._unlisted: list[tuple[HintSource, set[int]]] = []

    async def read_due(self, origin: str, revisits: Revisits) -> None:
        """Read each source that is due once, also those that an index names meanwhile."""
        done: set[str] = set()
        while True:
            is_due = f"host_id = ? AND {hint_sources.is_due(time.time(), revisits)}"
            due = await hint_sources.sources_where(self._db, is_due, self._host_id)
            if not (due := [source for source in due if source.url not in done]):
                break
            sources = await hint_sources.sources_on(self._db, [self._host_id])
            count = sum(source.due_at is not None for source in sources)
            self._poll_every = self._recrawl.min_interval * math.ceil(count / _POLLS_AN_INTERVAL)
            # One level at a time, since an index may drop the sitemaps below it.
            for source in [source for source in due if source.depth == due[0].depth]:
                if self._hosts.state(origin).holds_queue:
                    return
                done.add(source.url)
                await self._read(source)
        await self._hint_at_unlisted()

    async def _read(self, source: HintSource) -> None:
        if refusal := self._hosts.url_filter.refusal_of_source(source.url):
            await self._take_file(source, Sitemap([], [], refusal))
        elif source.kind == "page":
            await self._read_page(source)
        elif (file := await self._fetch(source)) is None:
            await self._finish(source)
        elif file.is_html and source.named_by == BY_SETTING:
            source.kind = "page"
            await self._read_page(source)
        else:
            await self._take_file(source, file)

    def _may_request(self, url: str) -> bool:
        url_filter = self._registry.url_filter
        return url_filter.robots_allow(url) and not url_filter.refusal_of_source(url)

    async def _fetch(self, source: HintSource) -> Sitemap | None:
        send, parser = self._visitor.send_signed_in, self._visitor.parser
        headers = conditional_headers(source.etag, source.last_modified)
        limits = self._hosts.settings.limits
        for attempt in range(1, _TRIES + 1):
            file = await fetch_source(send, source.url, headers, self._may_request, limits, parser)
            # A source that is polled gets its next try soon enough.
            if not (file and file.temporary) or source.poll_at or attempt == _TRIES:
                break
            await asyncio.sleep(backoff(attempt, first=0.5, cap=60))
        return file

    async def _take_file(self, source: HintSource, sitemap: Sitemap) -> None:
        """Take up a sitemap, a sitemap index or a feed."""
        registry, is_index = self._registry, bool(sitemap.sitemaps)
        is_only_a_guess = source.url.endswith("/sitemap.xml") and not sitemap.pages
        if sitemap.problem and sitemap.problem != source.problem and not is_only_a_guess:
            log.warning("The %s %s: %s", source.kind, masked(source.url), sitemap.problem)
        if source.named_by == BY_SETTING and not sitemap.problem:
            source.kind = "feed" if sitemap.is_feed else "sitemap"
        last = await hint_sources.last_listing(self._db, source)
        listing = await take_entries(registry, source, sitemap.pages, last)
        is_whole = not sitemap.problem or not (sitemap.temporary or sitemap.pages or is_index)
        if not is_whole:  # What could not be read may still be there.
            listed = set(listing.ids)
            listing.ids.extend(id for id in last.ids if id not in listed)
        # An index is always read whole, as its sitemaps may have been dropped in the meantime.
        keeps_validators = not (sitemap.problem or is_index)
        source.etag = sitemap.etag if keeps_validators else None
        source.last_modified = sitemap.last_modified if keeps_validators else None
        async with registry.transaction():
            await self._finish(source, sitemap, None if sitemap.temporary else listing)
            if source.kind == "sitemap":
                await self._take_children(source, sitemap, is_whole=is_whole)
                await discovery.unlist(registry, gone := set(last.ids) - set(listing.ids))
                if gone and sitemap.pages:
                    self._unlisted.append((source, gone))

    async def _take_children(self, index: HintSource, sitemap: Sitemap, *, is_whole: bool) -> None:
        urls = sitemap.sitemaps
        if urls and index.depth >= self._hosts.settings.limits.sitemap_depth:
            log.warning("The sitemaps in %s lie deeper than limits.sitemap_depth.", index.url)
            urls = []
        if not is_whole:
            urls = urls + [s.url for s in await hint_sources.sources_named_by(self._db, index.url)]
        await discovery.name_sources(self._registry, index.url, urls, parent=index)

    async def _read_page(self, source: HintSource) -> None:
        """Hint at the links that have appeared or moved up in a list of recent changes."""
        await self._hosts.wait_turn(source.url)
        response = await self._visitor.fetch(
            source.url, etag=source.etag, last_modified=source.last_modified
        )
        visit = await self._visitor.judge(response)
        if visit.not_modified:
            await self._finish(source)
        elif not visit.content:
            problem = visit.reason or f"it is no page, but {visit.state}"
            await self._finish(source, Sitemap([], [], problem, visit.state is State.FAILED))
        else:
            source.etag, source.last_modified = visit.etag, visit.last_modified
            last = await hint_sources.last_listing(self._db, source)
            async with self._registry.transaction():
                listing = await take_links(self._registry, source, visit.content, last)
                await self._finish(source, listing=listing)
        if source.named_by != BY_SETTING and trust.is_of_no_use(source):
            async with self._registry.transaction():  # This makes room for a better one.
                await discovery.drop_sources(self._registry, [source])

    async def _finish(
        self, source: HintSource, result: Sitemap = _NOTHING_NEW, listing: ListedUrls | None = None
    ) -> None:
        """Store how the reading went, and plan the next. `listing` is None if nothing was read."""
        now, recrawl = time.time(), self._recrawl
        has_failed = bool(result.problem) and not (result.temporary or result.pages)
        if source.kind != "sitemap":
            gives_hints = True
        elif listing is None:
            gives_hints = source.poll_at is not None
        else:
            gives_hints = any(entry.modified_at for entry in result.pages)
        [root] = await hint_sources.sources_where(self._db, "id = ?", source.root_id) or [source]
        is_polled = gives_hints and root.is_trusted and not has_failed
        source.poll_at = now + self._poll_every if is_polled else None
        if result.temporary:
            source.due_at = now + recrawl.min_interval
        elif source.kind == "page" and not root.is_trusted:  # It has no new URLs to offer either.
            source.due_at = now + recrawl.max_interval
        else:
            source.due_at = now + min(recrawl.interval, discovery.LONGEST_WAIT)
        if not result.problem or result.pages:
            source.read_at = now
        source.problem = result.problem
        async with self._registry.transaction():
            await self._registry.insist_on(origin_of(source.url))
            await hint_sources.save_reading(self._db, source, listing)
            if has_failed:
                await discovery.demote_feed(self._registry, source)

    async def _hint_at_unlisted(self) -> None:
        """A page that has left all of the host's sitemaps has probably moved or been deleted."""
        for source, ids in self._unlisted:
            async with self._registry.editing() as ledger:
                for row in await ledger.load(ids):
                    if row.state is State.FETCHED and not row.entry & Entry.SITEMAP:
                        row.hinted = source.root_id
