"""Requesting pages that worked, in order to tell an outage from a real change of a site."""

from collections import Counter
from collections.abc import Mapping

from frontrank.crawler.classify.classifier import PERMANENT_REDIRECTS
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.http.redirects import redirect_chain
from frontrank.crawler.lifecycle.breaker import (
    Breaker,
    CanaryFailed,
    CanarySkipped,
    CanaryWorked,
    Event,
    Phase,
    Received,
)
from frontrank.crawler.lifecycle.responses import (
    COMPARED_CHARACTERS,
    Impact,
    ResponseSummary,
    are_distinct_pages,
    has_same_text,
    impact,
    resembles,
)
from frontrank.crawler.policy.remedies import login_remedy
from frontrank.crawler.urls import origin_of
from frontrank.crawler.visitor import Visitor
from frontrank.storage.content.documents import texts_of
from frontrank.storage.database import Database
from frontrank.storage.hosts import ON_HOST, failed_urls, with_pages
from frontrank.storage.records import BROKEN, Cause, Entry, State, Visit
from frontrank.storage.urls import IS_TEMPORARY_REDIRECT, rows_by_url

_CANARIES = _ENTRY_URLS = _LINKS_TRIED = _MAX_HOPS = 3
_CANDIDATES = 9
_PAGES_READ = _LINKS_READ = 200
_PAGES_OF_A_SITE = 3  # A holding page may well link to one page that works, such as a status page.
_GONE = (404, 410)
_WORKED = (State.FETCHED, State.FAILED, State.REDIRECT)
# A page that the rules held back for a while is queued anew, and still has its text.
_MAY_HAVE_A_PAGE = (State.FETCHED, State.FAILED, State.QUEUED)


class Canaries:
    """Makes the canary requests. The caller must keep the host's queue waiting meanwhile."""

    def __init__(self, db: Database, hosts: Hosts, visitor: Visitor) -> None:
        self.requests: Counter[str] = Counter()  # By origin.
        self.edited: dict[str, Visit] = {}  # By URL: canaries that work, and have yet to be stored.
        self._db, self._hosts, self._visitor = db, hosts, visitor
        self._last_good: dict[str, ResponseSummary] = {}

    async def probe(self, origin: str, breaker: Breaker, *, retry_failures: bool) -> Event:
        """Make the requests that a breaker waits for.

        A failing host has no canary, so with `retry_failures` its failed URLs are retried in turn.
        """
        is_failing = breaker.host.phase is Phase.FAILING
        failed = await failed_urls(self._db, origin, _CANDIDATES) if is_failing else {}
        has_pages = bool(await with_pages(self._db, [origin]))
        if is_failing and not (has_pages or failed):
            return CanaryWorked()  # What failed has been excluded or forgotten since.
        if origin not in self._hosts.url_filter.robots:
            problem = self._hosts.unreachable.get(origin)
            return CanaryFailed(problem) if problem else CanarySkipped()
        if not is_failing:
            thorough = breaker.next_canary.is_thorough
            are_new = {each.impact for each in breaker.held} == {Impact.NEW}
            result = await self.check(
                origin, breaker.suspect, thorough=thorough, home_first=are_new
            )
            if isinstance(result, CanaryWorked) and breaker.held:
                return await self._check_for_past_outage(breaker.held[0]) or result
            return result
        if not (retry_failures and (urls := await self._allowed(list(failed.values())))):
            return CanarySkipped()
        visit = await self._request(urls[self.requests[origin] % len(urls)])
        if cause := describe_refusal(visit):
            return CanaryFailed(cause, retry_after=visit.retry_after or 0.0)
        return CanaryWorked() if visit.content or not has_pages else CanarySkipped()

    async def check(
        self,
        origin: str,
        suspect: ResponseSummary | None = None,
        *,
        thorough: bool = True,
        home_first: bool = False,
    ) -> CanaryWorked | CanaryFailed:
        """Find out whether a host works, although it gave the response `suspect`.

        It does if a canary is unchanged, if each has changed in a way of its own, or if the site
        has moved. A check that is not `thorough` asks no more canaries after a sign of an outage.
        Pass `home_first` if no stored page is at stake, so that no other is requested twice.
        """
        candidates = await self._candidates(origin)
        trusted = _choose(candidates, suspect)
        canaries = (trusted[-1:] + trusted[:-1] if home_first else trusted)[:_CANARIES]
        is_alone = len(candidates) <= 1
        visits: dict[str, Visit] = {}
        changed: list[tuple[ResponseSummary, Impact]] = []
        self._last_good.pop(origin, None)
        for canary in canaries:
            visit = visits[canary.url] = await self._request(canary.url)
            response = ResponseSummary.of(visit)
            if self._visitor.login_problem(origin):
                break
            if (how := impact(canary, response)) is Impact.NONE or has_same_text(canary, response):
                if response.content_hash != canary.content_hash:
                    self.edited[canary.url] = visit
                if canary is not candidates[-1]:  # The host's first page stays the last resort.
                    self._last_good[origin] = response
                return CanaryWorked(is_alone)
            changed.append((response, how))
            may_work = thorough or self._are_own_changes(changed, suspect, is_alone=is_alone)
            if _forbids_more_requests(visit) or not may_work:
                break
        if not canaries and self._visitor.login_problem(origin):
            url = suspect.url if suspect else f"{origin}/"
            await self._follow(url, visits)  # This signs in again, when that is due.
        if problem := self._visitor.login_problem(origin):
            return CanaryFailed(problem)
        responses = [response for response, _ in changed]
        if self._are_own_changes(changed, suspect, is_alone=is_alone):
            if responses and responses[0].is_page:
                self._last_good[origin] = responses[0]
            return CanaryWorked(is_alone)
        if (thorough or visit.http_status in _GONE) and not _forbids_more_requests(visit):
            pages_needed = _PAGES_OF_A_SITE - 1 if is_alone else _PAGES_OF_A_SITE
            if entry_url := await self._find_moved_site(origin, visits, trusted, pages_needed):
                return CanaryWorked(is_alone, entry_url)
        cause = _describe_outage(visit, is_alone=is_alone)
        return CanaryFailed(cause, responses[-1], visit.retry_after or 0.0, is_alone)

    async def _check_for_past_outage(self, suspect: Received) -> CanaryFailed | None:
        """Request a likely holding page again, as its outage may have ended before the canary."""
        first = suspect.response
        if suspect.impact is Impact.NEW and first.is_dead_end and await self._allowed([first.url]):
            again = ResponseSummary.of(await self._request(first.url))
            if again.is_page and are_distinct_pages(first, again):
                return CanaryFailed(f"new URLs have shown one page: {first.title!r:.80}", first)
        return None

    async def _candidates(self, origin: str) -> list[ResponseSummary]:
        """Return the last canary that worked, others in rotation, and the host's first page.

        That comes last, since a cache or a proxy often goes on serving it during an outage.
        """
        ids = await _stored_pages(self._db, origin)
        stride = max((len(ids) - 1) // _CANARIES, 1)  # Neighbours are often deleted together.
        others = [id for offset in range(stride) for id in ids[1 + offset :: stride]]
        start = self.requests[origin] % max(len(others), 1)
        ids = (others[start:] + others[:start])[: _CANDIDATES - 1] + ids[:1]
        stored = await stored_responses(self._db, dict.fromkeys(ids))
        pages = {stored[id].url: stored[id] for id in ids if id in stored}
        if last_good := self._last_good.get(origin):
            pages = {last_good.url: last_good} | pages
        return [pages[url] for url in await self._allowed(list(pages))]

    def _are_own_changes(
        self,
        changed: list[tuple[ResponseSummary, Impact]],
        suspect: ResponseSummary | None,
        *,
        is_alone: bool,
    ) -> bool:
        compared = [response for response, _ in changed] + ([suspect] if suspect else [])
        if is_alone:  # The one page cannot be evidence against itself.
            compared = list({response.url: response for response in reversed(compared)}.values())
        return all(self._is_own_change(response, how, compared) for response, how in changed)

    def _is_own_change(
        self, response: ResponseSummary, how: Impact, compared: list[ResponseSummary]
    ) -> bool:
        """Return whether a canary has changed in a way that the other responses do not share."""
        others = [other for other in compared if other is not response]
        if response.target and not response.is_temporary_redirect:
            is_outside = not self._hosts.url_filter.policy.in_scope(response.target)
            has_left = is_outside and response.http_status in PERMANENT_REDIRECTS  # No refresh.
            return has_left or not any(resembles(response, other) for other in others)
        pages = [other for other in others if other.is_page]
        if not response.is_page or (how is Impact.DRASTIC and not pages):
            return False
        return all(are_distinct_pages(response, page) for page in pages)

    async def _find_moved_site(
        self, origin: str, visits: dict[str, Visit], trusted: list[ResponseSummary], usually: int
    ) -> str | None:
        """Return an entry URL that, with the pages that it links to, shows that the site works.

        `usually` is how many distinct pages that takes. It takes fewer if the entry page is among
        the `trusted` ones and has few of the old links left, which a cached copy would still have.
        """
        entries = await self._db.column(
            f"SELECT url FROM urls WHERE {ON_HOST} AND (entry & {Entry.SEED | Entry.ADDED:d}) > 0"
            f" AND dropped = 0 ORDER BY id DESC LIMIT {_ENTRY_URLS}",
            origin,
        )
        redirected = [url for url, visit in visits.items() if visit.redirect_to][:1]
        pages: list[ResponseSummary] = []
        for entry in dict.fromkeys([*entries, f"{origin}/", *redirected]):
            home = await self._follow(entry, visits)
            if not (home and home.content):
                continue
            links = [link for link in home.content.links if origin_of(link) == origin_of(home.url)]
            links = await self._allowed(links[:_LINKS_READ])
            front, pages_needed = ResponseSummary.of(home), usually
            if any(old.url == home.url and impact(old, front) is Impact.NONE for old in trusted):
                rows = await rows_by_url(self._db, links)
                pages_needed = min(usually, 1 + sum(row.state in _WORKED for row in rows.values()))
            stride = max(len(links) // _LINKS_TRIED, 1)
            for url in [entry, *links[self.requests[origin] % stride :: stride][:_LINKS_TRIED]]:
                visit = await self._follow(url, visits)
                page = visit and ResponseSummary.of(visit)
                if page and not any(resembles(page, other) for other in pages):
                    pages.append(page)
                    if len(pages) >= pages_needed:
                        if origin_of(page.url) == origin:
                            self._last_good[origin] = page
                        return entry
        return None

    async def _follow(self, url: str, visits: dict[str, Visit]) -> Visit | None:
        """Return the page that a URL leads to, if it works. `visits` saves repeated requests."""

        async def get(url: str) -> Visit:
            if url not in visits and await self._allowed([url]):
                visits[url] = await self._request(url)
            return visits.get(url) or Visit(url, State.SKIPPED, at=0)

        *_, last = await redirect_chain(get, url, self._hosts.url_filter.policy.in_scope, _MAX_HOPS)
        return last if last.content else None

    async def _allowed(self, urls: list[str]) -> list[str]:
        """Return those of the URLs that the queue could request too."""
        url_filter, rows = self._hosts.url_filter, await rows_by_url(self._db, urls)
        return [
            url
            for url in urls
            if url_filter.admit(url, guarded=False).state is State.QUEUED
            and url_filter.robots_allow(url)
            and not (url in rows and rows[url].dropped)
        ]

    async def _request(self, url: str) -> Visit:
        await self._hosts.wait_turn(url)
        self.requests[origin_of(url)] += 1
        return await self._visitor.judge(await self._visitor.fetch(url))


async def stored_responses(
    db: Database, new_hashes: Mapping[int, int | None]
) -> dict[int, ResponseSummary]:
    """Return what is stored for these ids, with the texts of the pages whose hash has changed."""
    rows = await db.look_up(
        "SELECT id, url, state, cause, (SELECT url FROM urls AS target WHERE id = urls.target_id),"
        " worked_at IS NOT NULL AND documents.id IS NOT NULL, media_type, size, title, content_hash"
        " FROM urls LEFT JOIN documents USING (id)"
        " WHERE id IN (??) AND (state <> 'queued' OR worked_at IS NOT NULL)",
        list(new_hashes),
    )
    stored = {}
    for id, url, state, cause, target, has_page, *page in rows:
        if has_page and state in (*_MAY_HAVE_A_PAGE, State.DUPLICATE):
            stored[id] = ResponseSummary(url, State.FETCHED, None, None, *page)
            stored[id].is_failing = state == State.FAILED
        elif state == State.REDIRECT and target:
            stored[id] = ResponseSummary(url, State.REDIRECT, target=target)
        elif state in BROKEN and cause not in (Cause.REDIRECT_LOOP, Cause.REDIRECT_LIMIT):
            stored[id] = ResponseSummary(url, State(state))
    changed = [id for id, each in stored.items() if each.content_hash not in (None, new_hashes[id])]
    for id, text in (await texts_of(db, changed)).items():
        stored[id].text = text[:COMPARED_CHARACTERS]
    return stored


async def _stored_pages(db: Database, origin: str) -> list[int]:
    """Return the ids of some of a host's stored pages, the oldest first.

    The target of a temporary redirect is left out, since it may be a holding page. Files count
    only on a host without pages, since a proxy may go on serving them during an outage.
    """
    sql = (
        "SELECT id, media_type FROM url_rows AS page JOIN documents USING (id)"
        f" WHERE {ON_HOST} AND state = ? AND dropped = 0 AND doubted = 0 AND NOT EXISTS ("
        f" SELECT 1 FROM url_rows WHERE target_id = page.id AND {IS_TEMPORARY_REDIRECT})"
        f" ORDER BY page.id LIMIT {_PAGES_READ}"
    )
    types: dict[int, str | None] = {}
    for state in _MAY_HAVE_A_PAGE:
        if len(types) <= _CANDIDATES:
            types |= await db.mapping(sql, origin, state)
    return [id for id, media_type in types.items() if "html" in (media_type or "")] or list(types)


def _choose(
    candidates: list[ResponseSummary], suspect: ResponseSummary | None
) -> list[ResponseSummary]:
    """Leave out the suspect's own URL and what may be the holding page, if others remain."""
    if suspect is None:
        return candidates
    others = [page for page in candidates if page.url != suspect.url]
    unrelated = [
        page
        for page in others
        if not resembles(page, suspect) and page.url.partition("?")[0] != suspect.landing
    ]
    return unrelated or others or candidates


def _forbids_more_requests(visit: Visit) -> bool:
    """Return whether more requests would only wait for timeouts, or go against the host's wish."""
    return visit.http_status is None or bool(visit.retry_after) or visit.http_status == 429


def describe_refusal(visit: Visit) -> str | None:
    """Say why a request failed, or that it needs a sign-in. Return None for any other visit."""
    cause = visit.reason or f"HTTP {visit.http_status}"
    if visit.state is State.LOGIN:
        return f"it asks for a sign-in ({cause}). {login_remedy(origin_of(visit.url), cause)}"
    return f"no page works: {cause}" if visit.state is State.FAILED else None


def _describe_outage(visit: Visit, *, is_alone: bool) -> str:
    response = ResponseSummary.of(visit)
    title = f": {response.title!r:.80}" if response.title else ""
    if is_alone and response.is_page:
        return f"its only page has been replaced by what may be a holding page{title}"
    # A holding page is taken for a soft 404 if the host was probed during the outage.
    if response.is_page or (visit.state is State.DEAD and visit.http_status == 200):
        return f"pages that worked now all show one page{title}"
    if response.target:
        return f"pages that worked now all redirect to {response.landing}"
    return f"pages that worked now fail: {visit.reason or visit.http_status}"
