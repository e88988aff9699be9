"""Classifying a response: by its status, by the rules, and by what its body turns out to be."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from frontrank.crawler.classify.sign_in import (
    is_named_sign_in,
    is_sign_in_page,
    leads_back_to,
    saml_form_provider,
)
from frontrank.crawler.classify.soft404 import Soft404Signature, UrlKind, without_query
from frontrank.crawler.classify.statuses import verdict_by_status
from frontrank.crawler.http.messages import Request, Response, Send
from frontrank.crawler.http.redirects import follow, is_sso_request
from frontrank.crawler.parse.jobs import Parsed, ParseJob
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.policy.remedies import sso_reason
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import State, Visit

PERMANENT_REDIRECTS = (301, 308)
_STATE_OF_ACTION = {"login": State.LOGIN, "dead": State.DEAD, "throttle": State.FAILED}
_MAX_CACHED_PEEKS = 10_000
_MAX_PEEK_REDIRECTS = 3
_NO_SIGNATURE = Soft404Signature()


class Verdict(NamedTuple):
    visit: Visit
    parsed: Parsed | None = None
    provider: str | None = None  # The origin of the single sign-on that the response leads to.

    @property
    def redirect_to(self) -> str | None:
        return self.visit.redirect_to


class _SignIn(NamedTuple):
    """A sign-in that a redirect leads to."""

    provider: str | None = None


class Classifier:
    """`send` is used to peek at the target of a suspect redirect, if `may_request` allows it."""

    def __init__(
        self, policy: Policy, pool: ParserPool, send: Send, may_request: Callable[[str], bool]
    ) -> None:
        self.policy = policy
        # By origin: its responses for missing pages, and its response to those signed out.
        self.missing: dict[str, dict[UrlKind, Soft404Signature]] = {}
        self.signed_out: dict[str, Soft404Signature] = {}
        self.sign_in_pages: dict[str, str] = {}  # For each origin with a credential; may be empty.
        self.providers: Collection[str] = ()  # The origins of the `sso` credentials.
        self._pool, self._send, self._may_request = pool, send, may_request
        self._peeks: dict[str, _SignIn | None] = {}
        self._peek_locks: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def classify(self, response: Response, *, may_peek: bool = True) -> Verdict:
        visit, parsed, provider = verdict_by_status(response), None, None
        # A URL that the rules call dead is never fetched, so our own responses need no such check.
        if not response.live and self._apply_rules(visit, visit.url):
            return Verdict(visit)
        if visit.state is State.FETCHED and response.body is not None:
            provider = saml_form_provider(response.url, response.body)
            parsed = None if provider else await self._parse(response)
        if parsed is not None:
            self._classify_page(visit, parsed)
        if visit.redirect_to:
            provider = await self._classify_redirect(visit, visit.redirect_to, may_peek)
        if provider:
            _overrule(visit, State.LOGIN, sso_reason(provider))
        verdict = Verdict(visit, parsed, provider)
        self.mark_soft_404(verdict)
        return verdict

    def mark_soft_404(self, verdict: Verdict) -> None:
        """Make the visit dead if it matches what is known to be the response for missing pages."""
        visit, parsed, _ = verdict
        for kind, signature in self.missing.get(origin_of(visit.url), {}).items():
            if signature.matches(visit, parsed) and kind.covers(visit.url):
                sign = "the page that this host shows for missing ones"
                if visit.redirect_to:
                    sign = f"{_redirects_to(visit.redirect_to)}, as missing pages on this host do"
                _overrule(visit, State.DEAD, f"soft 404: {sign}")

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
        if parsed.content and parsed.content.platform:
            # The parser has used the preset's selectors already, but not its rules for this URL.
            self.policy.recognise(origin_of(url), parsed.content.platform)
            options = self.policy.parse_options(url)
            if options != job.options:
                return await self._pool.parse(job._replace(options=options))
        return parsed

    def _classify_page(self, visit: Visit, parsed: Parsed) -> None:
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
        else:
            visit.content, visit.reason = parsed.content, parsed.problem

    async def _classify_redirect(self, visit: Visit, target: str, may_peek: bool) -> str | None:
        """Overrule a redirect that means something else. Return its identity provider, if any."""
        if provider := self._provider_at(target, visit.url):
            return provider
        may_peek = may_peek and self._may_request(target)
        sign_in = None
        if self._apply_rules(visit, target, f"{_redirects_to(target)}: "):
            if visit.state is State.LOGIN and may_peek:  # That page may pass us on to a provider.
                sign_in = await self._peek(target, visit.url)
        elif sign_in := await self._find_sign_in(visit, target, may_peek):
            _overrule(visit, State.LOGIN, f"{_redirects_to(target)}, a sign-in page")
        return sign_in.provider if sign_in else None

    def _apply_rules(self, visit: Visit, url: str, prefix: str = "") -> bool:
        if rule := self.policy.classify(url):
            _overrule(visit, _STATE_OF_ACTION[rule.action], prefix + rule.label)
            visit.throttled = rule.action == "throttle"
        return rule is not None

    def _provider_at(self, target: str, source: str) -> str | None:
        """Return the target's origin, if it is an identity provider that is asked for a sign-in."""
        origin = origin_of(target)
        if is_sso_request(target):
            return origin
        if origin not in self.providers or origin == origin_of(source):
            return None
        # A plain path is rather a link to one of the provider's own pages, such as a profile.
        is_sign_in = "?" in target or target == f"{origin}/" or is_named_sign_in(target)
        return origin if is_sign_in else None

    async def _find_sign_in(self, visit: Visit, target: str, may_peek: bool) -> _SignIn | None:
        url, origin = visit.url, origin_of(visit.url)
        if self.signed_out.get(origin, _NO_SIGNATURE).is_redirect(url, target):
            return _SignIn()
        configured = self.sign_in_pages.get(origin)
        if configured and _is_same_page(target, configured):
            return _SignIn()
        if visit.http_status in PERMANENT_REDIRECTS:
            return None
        is_named = is_named_sign_in(target) and not is_named_sign_in(url)
        if not self.policy.in_scope(target):
            return _SignIn() if is_named or leads_back_to(target, url) else None
        if self.providers:
            is_suspect = _may_start_sso(target, url)
        else:
            is_suspect = configured is not None and leads_back_to(target, url)
        if (is_named or is_suspect) and may_peek:
            return await self._peek(target, url)
        return _SignIn() if is_named else None

    async def _peek(self, target: str, source: str) -> _SignIn | None:
        """Request a redirect's target. It may only set a cookie, or be an article about logins."""

        def may_follow(url: str) -> bool:
            is_end = url == source or self._provider_at(url, source)
            return not is_end and _may_start_sso(url, source) and self._may_request(url)

        page = _without_return_address(target)
        async with self._peek_locks[origin_of(target)]:
            if page in self._peeks or target == source:
                return self._peeks.get(page)
            request = Request(target, wants=self.policy.parsed_type)
            response = await follow(self._send, request, may_follow, _MAX_PEEK_REDIRECTS)
            visit, _, provider = await self.classify(response, may_peek=False)
            found = _SignIn(provider) if visit.state is State.LOGIN else None
            # An ordinary page leads to the provider too, but only until we have signed in.
            is_lasting = (
                _is_for_signing_in(target, source) if found else visit.state is State.FETCHED
            )
            if is_lasting and len(self._peeks) < _MAX_CACHED_PEEKS:
                self._peeks[page] = found
            return found


def _is_for_signing_in(target: str, source: str) -> bool:
    return is_named_sign_in(target) or leads_back_to(target, source)


def _may_start_sso(target: str, source: str) -> bool:
    """Return True for any path of the source's own origin, since each product has its own."""
    return origin_of(target) == origin_of(source) or _is_for_signing_in(target, source)


def _redirects_to(target: str) -> str:
    """Describe a redirect without its query, which often holds a token on the way to a sign-in."""
    return f"redirects to {without_query(target)[:200]}"


def _without_return_address(url: str) -> str:
    """Drop the parameters whose values are paths, which differ for each page that redirects."""
    pairs = parse_qsl(urlsplit(url).query)
    return f"{without_query(url)} {[pair for pair in pairs if '/' not in pair[1]]}"


def _overrule(visit: Visit, state: State, reason: str | None) -> None:
    visit.state, visit.reason = state, reason
    visit.redirect_to = visit.etag = visit.last_modified = visit.content = None


def _is_same_page(target: str, sign_in_page: str) -> bool:
    """Return whether the target is the sign-in page, perhaps with more parameters.

    A home page with a form on it does not count, since other redirects lead there too.
    """
    configured, given = urlsplit(sign_in_page), urlsplit(target)
    return (
        without_query(target) == without_query(sign_in_page)
        and set(parse_qsl(configured.query)) <= set(parse_qsl(given.query))
        and (configured.path != "/" or bool(configured.query))
    )
