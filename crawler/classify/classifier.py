"""The verdict on an answer: by its status, by the rules, and by what its body turns out to be."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from frontrank.crawler.classify.sign_in import is_named_sign_in, is_sign_in_page, leads_back_to
from frontrank.crawler.classify.soft404 import Soft404Signature, application_of, without_query
from frontrank.crawler.classify.statuses import verdict_by_status
from frontrank.crawler.http.messages import Response
from frontrank.crawler.parse.jobs import Parsed, ParseJob
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import Obstacle, State, Visit

_PERMANENT = (301, 308)
_STATE_OF_KIND = {"login": State.LOGIN, "dead": State.DEAD, "throttle": State.FAILED}
_MAX_PEEKS_KEPT = 10_000
_NO_SIGNATURE = Soft404Signature()


class Judged(NamedTuple):
    visit: Visit
    parsed: Parsed | None = None


class Classifier:
    """`peek` fetches the target of a suspect redirect, or gives None if it may not be asked for."""

    def __init__(
        self, policy: Policy, pool: ParserPool, peek: Callable[[str], Awaitable[Response | None]]
    ) -> None:
        self.policy = policy
        # By origin: what it answers for a missing page, and what it answers without the login.
        # An application with routes is a key of `missing` too.
        self.missing: dict[str, Soft404Signature] = {}
        self.signed_out: dict[str, Soft404Signature] = {}
        self.sign_in_pages: dict[str, str] = {}  # For each origin with a credential; may be empty.
        self._pool, self._peek = pool, peek
        self._peeked: dict[str, bool] = {}
        self._peeking = asyncio.Lock()

    async def verdict(self, response: Response) -> Judged:
        visit, parsed = verdict_by_status(response), None
        # A URL that the rules call dead is never fetched, so our own answers need no such check.
        if not response.live and self._classify(visit, visit.url):
            return Judged(visit)
        if visit.state is State.FETCHED and response.body is not None:
            parsed = await self._parse(response)
        if parsed is not None:
            self._judge_page(visit, parsed)
        if visit.redirect_to:
            await self._judge_redirect(visit, visit.redirect_to, may_peek=response.may_peek)
        return Judged(visit, parsed)

    async def _parse(self, response: Response) -> Parsed | None:
        url, headers = response.url, response.headers
        media_type = response.media_type and self.policy.parsed_type(url, response.media_type)
        if not media_type or response.body is None:
            return None
        job = ParseJob(
            url,
            response.body,
            media_type,
            response.charset,
            self.policy.parse_options(url),
            tuple(headers.getall("X-Robots-Tag", ())),
            headers.get("Refresh"),
            ", ".join(headers.getall("Link", ())) or None,
        )
        parsed = await self._pool.parse(job)
        platform = parsed.content and parsed.content.platform
        if platform:
            # The parser has used the preset's selectors already, but not its rules for this URL.
            self.policy.recognise(origin_of(url), platform)
            options = self.policy.parse_options(url)
            if options != job.options:
                return await self._pool.parse(job._replace(options=options))
        return parsed

    def _judge_page(self, visit: Visit, parsed: Parsed) -> None:
        url, origin = visit.url, origin_of(visit.url)
        if parsed.content is None:
            _overrule(visit, State.FAILED, parsed.problem)
            visit.lasting = True
        elif parsed.redirect_to:
            _overrule(visit, State.REDIRECT, "a refresh")
            visit.redirect_to = parsed.redirect_to
        elif is_sign_in_page(url, parsed):
            _overrule(visit, State.LOGIN, "a sign-in page")
        elif shown := parsed.content.shown_as:
            says = "does not exist" if shown is State.DEAD else "is closed to this account"
            _overrule(visit, shown, f"the page says that it {says}")
        elif self.signed_out.get(origin, _NO_SIGNATURE).is_page(url, parsed):
            _overrule(visit, State.LOGIN, "the page that this host shows to those signed out")
        elif self.missing.get(application_of(url) or origin, _NO_SIGNATURE).is_page(url, parsed):
            _overrule(visit, State.DEAD, "soft 404: the page that this host shows for missing ones")
        else:
            visit.content, visit.reason = parsed.content, parsed.problem
            if parsed.content.obstacle is Obstacle.NOFOLLOW:
                # After a `follow` rule is added, a 304 would keep its links from being read.
                visit.etag = visit.last_modified = None

    async def _judge_redirect(self, visit: Visit, target: str, *, may_peek: bool) -> None:
        # The query is left out of reasons: on the way to a sign-in it often holds a token.
        url, where = visit.url, f"redirects to {without_query(target)[:200]}"
        if self._classify(visit, target, f"{where}: "):
            return
        if await self._is_sign_in(visit, target, may_peek):
            _overrule(visit, State.LOGIN, f"{where}, a sign-in page")
        elif self.missing.get(origin_of(url), _NO_SIGNATURE).is_redirect(url, target):
            _overrule(visit, State.DEAD, f"soft 404: {where}, as missing pages on this host do")

    def _classify(self, visit: Visit, url: str, prefix: str = "") -> bool:
        classified = self.policy.classify(url)
        if classified is None:
            return False
        _overrule(visit, _STATE_OF_KIND[classified.kind], prefix + classified.reason)
        visit.throttled = classified.kind == "throttle"
        return True

    async def _is_sign_in(self, visit: Visit, target: str, may_peek: bool) -> bool:
        url, origin = visit.url, origin_of(visit.url)
        if self.signed_out.get(origin, _NO_SIGNATURE).is_redirect(url, target):
            return True
        configured = self.sign_in_pages.get(origin)
        if configured and _is_same_page(target, configured):
            return True
        if visit.http_status in _PERMANENT:
            return False
        named = is_named_sign_in(target) and not is_named_sign_in(url)
        if not self.policy.in_scope(target):
            return named or leads_back_to(target, url)
        if not (named or (configured is not None and leads_back_to(target, url))):
            return False
        # It may only set a cookie and send us back, or be an article of that name.
        shown = await self._shows_sign_in(target) if may_peek else None
        return named if shown is None else shown

    async def _shows_sign_in(self, target: str) -> bool | None:
        page = without_query(target)
        async with self._peeking:
            if page in self._peeked:
                return self._peeked[page]
            response = await self._peek(target)
            if response is None:
                return None
            response.may_peek = False  # One peek leads to no other.
            state = (await self.verdict(response)).visit.state
            if state in (State.LOGIN, State.FETCHED) and len(self._peeked) < _MAX_PEEKS_KEPT:
                self._peeked[page] = state is State.LOGIN
            return state is State.LOGIN


def _overrule(visit: Visit, state: State, reason: str | None) -> None:
    visit.state, visit.reason = state, reason
    visit.redirect_to = visit.etag = visit.last_modified = None


def _is_same_page(target: str, sign_in_page: str) -> bool:
    """It may have more parameters. A home page with a form on it is more than a sign-in page."""
    configured, given = urlsplit(sign_in_page), urlsplit(target)
    return (
        without_query(target) == without_query(sign_in_page)
        and set(parse_qsl(configured.query)) <= set(parse_qsl(given.query))
        and (configured.path != "/" or bool(configured.query))
    )
