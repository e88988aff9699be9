"""The kinds `form` and `sso`, which sign in as a browser would: by redirects and forms.

The provider is the credential's origin, and the only one that gets the password. With `sso`, the
walk starts at a page of the site and comes back to it. With `form`, the site is its own provider.
"""

import asyncio
import math
import re
import time
from collections import defaultdict
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, urlsplit

from frontrank.config.patterns import matcher
from frontrank.crawler.auth.accounts import SignInDelayed, SignInFailed, SignInInterrupted
from frontrank.crawler.auth.forms import (
    OTHER_PURPOSE,
    Control,
    HtmlForm,
    Prompt,
    Prompts,
    find_prompts,
    read_forms,
)
from frontrank.crawler.auth.schemes import Scheme
from frontrank.crawler.classify.soft404 import without_query
from frontrank.crawler.classify.statuses import verdict_by_status
from frontrank.crawler.http.addresses import is_loopback
from frontrank.crawler.http.cookies import Cookie, CookieJar, domains_of
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.redirects import is_sso_request
from frontrank.crawler.http.rendering import find_browser
from frontrank.crawler.parse.directives import read_refresh
from frontrank.crawler.parse.html.tree import parse_html
from frontrank.crawler.urls import origin_of, resolve

if TYPE_CHECKING:
    from frontrank.crawler.auth.browser import SignInBrowser

_MAX_STEPS = 30
_MAX_PAGE_BYTES = 8 * 1024 * 1024  # A provider's scripts are loaded under this limit too.
_PROTOCOL_FIELDS = {"SAMLRequest", "SAMLResponse", "wresult", "id_token"}
_ID_IN_PATH = re.compile(r"(?=[\w-]*[\dA-Z])[\w-]{20,}")


class FormSession(Scheme):
    """The session of one site."""

    async def sign_in(self, url: str) -> bool:
        self.use_current_secret()
        # Behind single sign-on, a host may have several applications, each with its own session.
        is_sso = self.credential.kind == "sso"
        kept = [replace(cookie, pinned=False) for cookie in self._jar if is_sso]
        walk = SignInWalk(self, kept)
        try:
            await walk.run(self.credential.sign_in_page if self.credential.login_url else url)
        except (SignInFailed, SignInDelayed):
            if walk.sent:
                self.account.provider_jar.clear()
            raise
        finally:
            if walk.reached_provider:
                self.steps = walk.steps
        if not walk.reached_provider:
            return False
        if Prompt.PASSWORD in walk.sent and self.origin == walk.provider:
            self.passwords_sent += 1
        elif Prompt.PASSWORD in walk.sent:  # The provider has handed us back, so it was right.
            self.account.record_success(walk.provider)
        self._start_session(replace(c, pinned=c not in kept) for c in walk.jar_for(self.origin))
        return True


class SignInWalk:
    """One sign-in. Each step is described in `steps`, for `frontrank check`."""

    def __init__(self, session: FormSession, cookies: list[Cookie]) -> None:
        self.credential, self.provider = session.credential, session.credential.origin
        self.settings = session.visitor.settings
        self.steps: list[str] = []
        self.sent: dict[Prompt, str] = {}  # What has been typed, with the name of its input.
        self.reached_provider = False
        self._visitor, self._account, self._site = session.visitor, session.account, session.origin
        self._is_own_provider = self._site == self.provider
        self._browser: SignInBrowser | None = None
        self._has_lock = False
        self._exits = AsyncExitStack()
        # The walk has jars of its own, so that late responses to other requests cannot spoil it.
        self._jars: dict[str, CookieJar] = defaultdict(lambda: CookieJar(math.inf))
        if self.credential.kind == "sso":
            self._jars[self.provider] = self._account.provider_jar
        for cookie in cookies:
            self._jars[self._site].add(cookie, now=time.time())

    def jar_for(self, origin: str) -> CookieJar:
        """Return an origin's jar, with what a provider or a broker has set for their common domain.

        Gateways that guard a whole domain hand their session over in this way.
        """
        if self.reached_provider and origin != self.provider:
            domains = domains_of(urlsplit(origin).hostname or "")
            for setter in self._jars.keys() - {origin, self._site}:
                for cookie in self._jars[setter]:
                    if not cookie.host_only and cookie.domain in domains:
                        self._jars[origin].add(replace(cookie), now=time.time())
        return self._jars[origin]

    async def run(self, start: str) -> None:
        """Sign in, starting at this URL. The session is then in the site's jar."""
        request = Request(start)
        async with self._exits:
            for _ in range(_MAX_STEPS):
                await self._take_turns_at_provider(origin_of(request.url))
                response = await self.send(request)
                self._note_response(request, response)
                following = await self._next_request(request, response)
                if following is None or self._is_back_at(start, following):
                    return
                request = following
                self._check_destination(request, response.url)
            raise SignInFailed(f"signing in led into a redirect loop at {shown(request.url)}")

    async def send(self, request: Request) -> Response:
        await self._visitor.wait_turn(request.url)
        request = request._replace(first_bytes=_MAX_PAGE_BYTES, signs_in=True)
        origin = origin_of(request.url)
        if origin == self.provider or self._visitor.policy.in_scope(request.url):
            return await self._visitor.client.send(request, self.jar_for(origin))
        # A script from a CDN is an outside link like any other.
        refuse_loopback = not is_loopback(urlsplit(self.provider).hostname or "")
        request = request._replace(refuse_loopback=refuse_loopback)
        return await self._visitor.client.send(request, None)

    def is_asking(self, controls: list[Control], prompts: Prompts) -> bool:
        """Return whether the inputs belong to the sign-in, and not to the page that follows it."""
        if not self._may_be_over():
            return True
        names = {prompt: control.name for prompt, control in prompts.inputs.items()}
        if Prompt.PASSWORD in names:
            passwords = [control for control in controls if control.type == "password"]
            changes_password = Prompt.NAME not in names and len(passwords) > 1
            return names.items() <= self.sent.items() and not changes_password
        if Prompt.CODE in names:
            is_marked = "one-time-code" in prompts.inputs[Prompt.CODE].autocomplete
            return is_marked or self._account.totp is not None
        return False

    async def fill_in(self, prompts: Prompts, url: str) -> dict[Control, str]:
        """Return the text for each input. Nothing is tried twice, as that may lock the account."""
        inputs, account = dict(prompts.inputs), self._account
        if Prompt.PASSWORD in inputs and account.totp is None:
            inputs.pop(Prompt.CODE, None)  # Beside the password it is for those who have one.
        main = next(p for p in (Prompt.PASSWORD, Prompt.CODE, Prompt.NAME) if p in inputs)
        if main in self.sent:
            raise self._refusal(f"{shown(url)} asked for {main} again")
        if not self.sent:
            self._exits.enter_context(account.attempt())
        values = {Prompt.NAME: self.credential.username or "", Prompt.PASSWORD: account.secret}
        if Prompt.CODE in inputs:
            if account.totp is None:
                raise SignInFailed(f"{shown(url)} asks for {main}. Set totp_env or totp_file")
            values[Prompt.CODE] = await account.totp.next_code()
        self.sent |= {prompt: control.name for prompt, control in inputs.items()}
        self.steps.append(f"filled in {' and '.join(sorted(inputs, key=inputs.__getitem__))}")
        return {control: values[prompt] for prompt, control in inputs.items()}

    async def _take_turns_at_provider(self, origin: str) -> None:
        """Let one walk at a time visit the provider, so that the others find its session."""
        if origin == self.provider and not self._has_lock:
            await self._exits.enter_async_context(self._account.shared.lock)
            self._has_lock = self.reached_provider = True
        elif origin != self.provider and not self.sent:
            await self._exits.aclose()
            self._has_lock, self._browser = False, None

    def _note_response(self, request: Request, response: Response) -> None:
        status, where = response.status or 0, shown(request.url)
        if response.problem or status == 429 or status >= 500:
            cause = verdict_by_status(response).reason
            raise SignInInterrupted(f"the sign-in failed at {where}: {cause}")
        self.steps.append(f"{request.method} {where}: {status}")
        # Where a redirect ends is another page, which may well be missing or closed.
        if self.sent and (status == 401 or (status >= 400 and request.method == "POST")):
            raise self._refusal(f"{where} answered {status}")

    async def _next_request(self, request: Request, response: Response) -> Request | None:
        """Return the next step, or None at the end of the sign-in."""
        origin = origin_of(response.url)
        if target := response.redirect_to:
            if self._may_be_over() and origin_of(target) != self.provider:
                return None
            # A redirect may ask for the body again, but that never goes to another origin.
            repeats = response.status in (307, 308) and origin_of(target) == origin
            return request._replace(url=target) if repeats else Request(target)
        forms, refresh_to, has_scripts = await asyncio.to_thread(_read_page, response)
        if origin == self.provider:
            is_rendered = matcher(self.settings.render.patterns)(response.url)
            if is_rendered and not self._may_be_over():
                return await self._in_browser(response)
            if submission := await self._fill_in_form(forms):
                return submission
        if form := next(filter(self._is_passed_on, forms), None):
            return form.submission({})
        if self._may_be_over():
            return None
        is_on_the_way = origin == self.provider or origin_of(refresh_to or "") == self.provider
        if refresh_to and is_on_the_way:
            return Request(refresh_to)
        if origin != self.provider and (origin == self._site or self.reached_provider):
            return None
        if origin == self.provider and has_scripts and response.succeeded:
            return await self._in_browser(response)
        raise self._dead_end(response)

    def _may_be_over(self) -> bool:
        """Return whether a site that is its own provider has had the password."""
        return self._is_own_provider and Prompt.PASSWORD in self.sent

    async def _fill_in_form(self, forms: list[HtmlForm]) -> Request | None:
        found = [
            (form, prompts)
            for form in forms
            if (prompts := find_prompts(form.controls, self.credential, form.label))
            and self.is_asking(form.controls, prompts)
        ]
        if not found:
            return None
        form, prompts = min(found, key=lambda each: each[1].penalty)
        if form.action is None or origin_of(form.action) != self.provider:
            raise SignInFailed(
                f"the form at {shown(form.page_url)} posts to another origin, which never gets "
                "the password. If that is the identity provider, name it as the origin"
            )
        texts = await self.fill_in(prompts, form.page_url)
        typed = {control.name: text for control, text in texts.items()}
        return form.submission(self.credential.fields | typed, prompts.button)

    def _is_passed_on(self, form: HtmlForm) -> bool:
        """Return whether it is a form of hidden fields that the sign-in expects us to post."""
        if form.action is None or not form.is_post or form.has_visible_inputs:
            return False
        if _PROTOCOL_FIELDS & {control.name for control in form.controls}:
            return True
        buttons = [control.label for control in form.controls if control.type == "submit"]
        words = " ".join([form.label, *buttons[:1]])
        if self._is_own_provider or OTHER_PURPOSE.search(words):
            return False
        if origin_of(form.page_url) == self.provider:
            return True
        return origin_of(form.action) == self.provider and not self.reached_provider

    def _is_back_at(self, start: str, request: Request) -> bool:
        is_back = self.reached_provider and request.url == start and request.method == "GET"
        return is_back and not self._is_own_provider

    def _check_destination(self, request: Request, source: str) -> None:
        """Raise if the next request would take a secret or a sign-in where it does not belong."""
        origin, query = origin_of(request.url), dict(parse_qsl(urlsplit(request.url).query))
        fields = query | dict(parse_qsl((request.data or b"").decode(errors="replace")))
        if origin != self.provider and self._account.secret in fields.values():
            raise SignInFailed(f"{shown(source)} would send the password to another origin")
        if origin != self.provider and origin_of(source) == self.provider and "error" in fields:
            raise self._refusal(f"{shown(source)} sent us back with an error")
        if self.credential.kind == "form" and origin != self.provider:
            raise SignInFailed(
                f"the sign-in page leads to {origin}. If that is the site, name it as the origin. "
                'If it is single sign-on, name it as the origin and set kind = "sso"'
            )
        # The provider is also not asked to sign us in to a site that is out of scope.
        client = query.get("redirect_uri", "") if is_sso_request(request.url) else ""
        for url in filter(None, [request.url, client and resolve(request.url, client)]):
            if origin_of(url) != self.provider and not self._visitor.policy.in_scope(url):
                raise SignInFailed(
                    f"{shown(source)} leads to {origin_of(url)}, which is neither the provider nor "
                    f"in scope. If it takes part in the sign-in, add --allow {urlsplit(url).netloc}"
                )

    async def _in_browser(self, response: Response) -> Request | None:
        if self._browser is None:
            purpose = f"{shown(response.url)} has no plain sign-in form, and running its scripts"
            program = find_browser(self.settings, purpose)
            from frontrank.crawler.auth.browser import SignInBrowser

            self._browser = SignInBrowser(self, program)
            self._exits.push_async_callback(self._browser.close)
        self.steps.append("ran the page's scripts in Chromium")
        request = await self._browser.run(response)
        if request is None and not self._may_be_over():
            raise self._dead_end(response)
        return request

    def _dead_end(self, response: Response) -> SignInFailed:
        page = f"{shown(response.url)} answered {response.status}"
        if self.sent:
            return SignInFailed(
                f"after {list(self.sent)[-1]}, {page} and led no further. Sign in with a browser "
                "to see what it wants, such as a new password"
            )
        settings = "login_url" if self.credential.kind == "form" else "origin"
        return SignInFailed(f"{page} and has no sign-in form. Check {settings} and password_field")

    def _refusal(self, sign: str) -> SignInFailed:
        secrets = "the TOTP secret" if Prompt.CODE in self.sent else "the username"
        return SignInFailed(
            f"{self.provider} did not accept the login of {self.credential.username}: {sign}. "
            f"Check {secrets} and the password"
        )


def shown(url: str) -> str:
    """Return a URL for a message, without its query or anything like a session id in its path."""
    origin = origin_of(url)
    return origin + _ID_IN_PATH.sub("…", without_query(url)[len(origin) :])


def _read_page(response: Response) -> tuple[list[HtmlForm], str | None, bool]:
    """Return a page's forms, the URL that it refreshes to, and whether it has scripts."""
    body = response.body or b""
    page, encoding = parse_html(body, response.charset)
    if body.isascii() and page.encoding_confidence == "tentative":
        encoding = "utf-8"  # Nothing shows what the site expects, and most expect this.
    meta = page.select_one("meta[http-equiv=refresh i]:not(noscript *)")
    refresh = read_refresh(meta.attr("content") or "") if meta else None
    target = resolve(response.url, refresh.href) if refresh and refresh.href else None
    return read_forms(page, response.url, encoding), target, page.select_one("script") is not None
