"""Finding a host's sources of hints. Call these functions in a transaction.

They are the sitemaps that it names, its few main feeds, its lists of recent changes, and those
that the settings name.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from frontrank.common.logs import log
from frontrank.crawler.engine.hints.entries import give_hints
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.urls import origin_of, resolve
from frontrank.storage.plan import hint_sources
from frontrank.storage.plan.hint_sources import HintSource, ListedUrls
from frontrank.storage.records import Entry, UrlRow

# Every source is read at least once a day. A little less, so that a nightly job misses no night.
LONGEST_WAIT = 0.9 * 86400
# For each host.
_FEEDS_READ, _FEEDS_COUNTED = 4, 24
_TRUSTED_PAGES, _PAGES_REMEMBERED = 3, 10
_LEAST_MENTIONS = 2  # A feed that only one page names is that page's own, unless it is a seed.


async def name_sources(
    registry: Registry, named_by: str, urls: Iterable[str], parent: HintSource | None = None
) -> None:
    """Record all that a robots.txt, a sitemap index or the settings name now, and drop the rest."""
    in_scope = registry.url_filter.policy.in_scope
    origins = {url: origin_of(url) for url in urls if in_scope(url)}
    for source in await hint_sources.add_sources(registry.db, origins, "sitemap", named_by, parent):
        if named_by == hint_sources.BY_SETTING and source.named_by != named_by:
            source.named_by, source.due_at = named_by, 0.0
            await hint_sources.save_columns(registry.db, [source], ["named_by", "due_at"])
    before = await hint_sources.sources_named_by(registry.db, named_by)
    await drop_sources(registry, [source for source in before if source.url not in origins])


async def name_chosen_sources(registry: Registry) -> None:
    """Record those of `recrawl.sources`. Each counts as a sitemap until it has been read."""
    urls, url_filter = [], registry.url_filter
    for number, text in enumerate(url_filter.settings.recrawl.sources, 1):
        url = resolve(text, text) or ""
        if why := url_filter.refusal_of_source(url):  # By its number, as it may carry a secret.
            log.warning("Entry %d of recrawl.sources is not read: %s.", number, why)
        else:
            urls.append(url)
    await name_sources(registry, hint_sources.BY_SETTING, urls)


async def drop_sources(registry: Registry, sources: list[HintSource]) -> None:
    """Delete these sources, and the sitemaps that they name."""
    db, listed = registry.db, set[int]()
    while sources:
        for source in sources:
            if source.kind == "sitemap":
                listed.update((await hint_sources.last_listing(db, source)).ids)
        await hint_sources.delete_sources(db, [source.id for source in sources])
        indexes = [source.url for source in sources if source.kind == "sitemap"]
        sources = [each for url in indexes for each in await hint_sources.sources_named_by(db, url)]
    await unlist(registry, listed)


async def unlist(registry: Registry, ids: set[int]) -> None:
    """Note that a sitemap no longer lists these URLs, unless another one does."""
    if ids and (ids := ids - await hint_sources.listed_in_sitemaps(registry.db)):
        async with registry.editing() as ledger:
            for row in await ledger.load(ids):
                row.entry &= ~Entry.SITEMAP


async def count_feeds(registry: Registry, named: Sequence[tuple[UrlRow, Sequence[str]]]) -> None:
    """Count the feeds that these pages name, and choose each host's most often named ones."""
    db, pages_by_feed = registry.db, defaultdict[str, list[UrlRow]](list)
    for page, feeds in named:
        for url in feeds:
            pages_by_feed[url].append(page)
    is_refused = registry.url_filter.refusal_of_source
    if not (origins := {url: origin_of(url) for url in pages_by_feed if not is_refused(url)}):
        return
    feeds_now = list(
        filter(_is_found_feed, await hint_sources.add_sources(db, origins, "feed", ""))
    )
    for feed in feeds_now:
        for page in pages_by_feed[feed.url]:
            if page.url != feed.named_by:  # So that revisits of one page do not add up.
                feed.mentions += _LEAST_MENTIONS if page.entry & Entry.SEED else 1
                feed.named_by = page.url
    await hint_sources.save_columns(db, feeds_now, ["mentions", "named_by"])
    for host_id in {feed.host_id for feed in feeds_now}:
        await _choose_feeds(registry, host_id)


async def demote_feed(registry: Registry, source: HintSource) -> None:
    """Halve the count of a feed that cannot be read, so that it is soon requested no more."""
    if _is_found_feed(source):
        source.mentions //= 2
        await hint_sources.save_columns(registry.db, [source], ["mentions"])
        await _choose_feeds(registry, source.host_id)


async def _choose_feeds(registry: Registry, host_id: int) -> None:
    feeds = list(filter(_is_found_feed, await hint_sources.sources_on(registry.db, [host_id])))
    now, recrawl = time.time(), registry.url_filter.settings.recrawl

    def standing(feed: HintSource) -> tuple[int, int]:
        """A chosen feed counts double, so that two of a size do not keep changing places."""
        is_chosen = feed.due_at is not None and feed.mentions >= _LEAST_MENTIONS
        return 2 * feed.mentions if is_chosen else feed.mentions, feed.id

    feeds.sort(key=standing, reverse=True)
    for place, feed in enumerate(feeds):
        if place >= _FEEDS_READ or feed.mentions < _LEAST_MENTIONS:
            feed.due_at = feed.poll_at = None
        elif feed.due_at is None:
            feed.due_at = now + min(recrawl.interval, LONGEST_WAIT)
            feed.poll_at = None if feed.problem else now
    await hint_sources.save_columns(registry.db, feeds, ["due_at", "poll_at"])
    if surplus := feeds[_FEEDS_COUNTED:]:
        await hint_sources.delete_sources(registry.db, [feed.id for feed in surplus])


async def adopt_page(
    registry: Registry, page: UrlRow, links: Sequence[int], moved: Mapping[int, float]
) -> None:
    """Make a source of a page that behaves like a list of recent changes, if there is room."""
    db, now = registry.db, time.time()
    pages = [s for s in await hint_sources.sources_on(db, [page.host_id]) if s.kind == "page"]
    is_full = sum(s.is_trusted for s in pages) >= _TRUSTED_PAGES or len(pages) >= _PAGES_REMEMBERED
    is_known = any(source.url == page.url for source in pages)
    if is_full or is_known or registry.url_filter.refusal_of_source(page.url):
        return
    [source] = await hint_sources.add_sources(db, {page.url: origin_of(page.url)}, "page", "")
    source.read_at = now
    source.due_at = source.poll_at = now + registry.url_filter.settings.recrawl.min_interval
    await hint_sources.save_reading(db, source, ListedUrls(list(links), []))
    async with registry.editing() as ledger:
        await give_hints(registry, ledger, source, moved)


def _is_found_feed(source: HintSource) -> bool:
    return source.kind == "feed" and source.named_by != hint_sources.BY_SETTING
