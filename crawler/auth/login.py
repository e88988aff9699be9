"""Keeping one origin's login alive, and telling an expired login from a closed page.

The two look the same, so we request a canary: a page that opens with the login and not without it.
If the canary still opens, only that one page is closed.
"""

import asyncio
import itertools
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from frontrank.common.errors import ConfigError
from frontrank.common.timing import Timer
from frontrank.config.credentials import Credential
from frontrank.crawler.auth.accounts import (
    MAX_PASSWORDS_IN_FLIGHT,
    SignInDelayed,
    SignInFailed,
    SignInInterrupted,
)
from frontrank.crawler.auth.schemes import Scheme
from frontrank.crawler.classify.classifier import Verdict
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.secrets import redact
from frontrank.storage.records import State, Visit

_GENERATIONS = itertools.count(1)
_RECENT_PAGES = 3
_MAX_REFUSALS_WITHOUT_CANARY = 3
_MAX_REPEATS = 3
_MAX_UNPROVEN_PASSWORDS = 2
_SECONDS_BETWEEN_CHECKS_OF_404S = 30


def is_closed(visit: Visit) -> bool:
    """Return whether the page may need a login. Some sites answer 403 or 404 to the signed out."""
    return visit.state in (State.LOGIN, State.FORBIDDEN) or visit.http_status == 404


class Login:
    """The state of signing in to one origin.

    The generation changes with each sign-in and each failure. A response from an earlier one is
    simply requested again, so that many requests share one renewal.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.origin = scheme, scheme.origin
        self.ready = False
        self.failure: SignInDelayed | None = None
        self._account, self._visitor = scheme.account, scheme.visitor
        self._lock = asyncio.Lock()
        self._generation = next(_GENERATIONS)
        self._interruption: str | None = None
        self._canary: str | None = None
        self._recent: deque[str] = deque(maxlen=_RECENT_PAGES)  # The latest pages that opened.
        self._refusals = 0
        self._hides_behind_404: bool | None = None  # Whether it answers 404 to the signed out.
        self._404_timer = Timer()

    @property
    def problem(self) -> str | None:
        """Return why we cannot sign in, and when the next try is."""
        if self.failure is None:
            return None
        until = time.strftime("%X", time.localtime(self.failure.until))
        return (
            f"cannot sign in to {self.origin}: {self.failure}. To keep the account from being "
            f"locked, the next try waits until {until}, or until the credential changes"
        )

    async def prepare(self, url: str) -> Response | None:
        """Sign in if need be. If that fails, return a failed response for `url`."""
        generation = self._generation
        if not self.ready:
            async with self._lock:
                if not self.ready and generation == self._generation:
                    await self._sign_in(url)
        return None if self.ready else self._failed_response(url)

    async def send(self, request: Request) -> Response:
        generation = self._generation
        try:
            if self.scheme.sends_password:
                response = await self._send_password(request)
            else:
                response = await self.scheme.send(request)
        except (SignInFailed, SignInDelayed) as error:
            self._fail(error)
            return self._failed_response(request.url)
        response.signed_in, response.login_generation = True, generation
        redact(response, self.scheme.secrets)
        return response

    async def review(self, verdict: Verdict, generation: int) -> Verdict:
        """Return the verdict that stands once an expired login, if any, has been renewed."""
        url = verdict.visit.url
        for _ in range(_MAX_REPEATS):
            if not is_closed(verdict.visit) or self._is_plainly_missing(verdict.visit):
                await self._note_open(verdict.visit, generation)
                break
            async with self._lock:
                if generation == self._generation and self.ready:
                    verdict = await self._diagnose(verdict)
                    break
            if await self.prepare(url):
                return self._stopped(verdict.visit)
            generation, was_anonymous = self._generation, generation == 0
            verdict = await self._visitor.verdict_for(url)
            if was_anonymous and verdict.visit.state is State.FETCHED:
                self._note_proof(url)
        has_failed = not self.ready and (self.failure or self._interruption)
        if has_failed and verdict.visit.state is not State.FETCHED:
            return self._stopped(verdict.visit)
        return verdict

    async def renew(self, url: str, generation: int) -> bool:
        """Renew the login, since `url` led to a sign-in. Return whether to repeat that request."""
        async with self._lock:
            if generation != self._generation and self.ready:
                return True
            if self._canary and await self._opens(self._canary):
                return False
            return self._may_sign_in_again() and await self._sign_in(url)

    async def is_proven(self, url: str) -> bool:
        """Return whether `url`, which has just opened, is closed without the login."""
        visit = (await self._visitor.verdict_signed_out(url)).visit
        self._hides_behind_404 = self._hides_behind_404 or visit.http_status == 404
        if is_closed(visit):
            self._note_proof(url)
        return self._canary == url

    async def _send_password(self, request: Request) -> Response:
        """Send a request that carries the password, in such a way that a wrong one is seldom tried.

        Until a page has opened, the account sends one request at a time, and then a few. A 401 may
        only mean that one page is closed, so it takes a second one, for another page, to count as
        a failure.
        """
        shared, refused = self._account.shared, None
        if self.origin in shared.accepted_at:
            async with self._in_turn(shared.in_flight, request.url):
                if self.origin in shared.accepted_at:
                    response = await self._try_password(request)
                    if response.status != 401:
                        return response
                    refused = response
        try:
            async with self._in_turn(shared.lock, request.url), shared.in_flight:
                with self._account.attempt():
                    response, refused = refused or await self._try_password(request), None
                    if response.status == 401:
                        return await self._after_401(request, response)
        except SignInDelayed as delayed:
            if refused:  # It was under way when another failed. As many as may be are counted.
                raise SignInFailed(str(delayed), MAX_PASSWORDS_IN_FLIGHT - 1) from None
            raise
        # A robots.txt or a sitemap is often public, so it says nothing about the password.
        if response.status in (200, 304) and request.wants is not None:
            shared.accepted_at.add(self.origin)
        return response

    @asynccontextmanager
    async def _in_turn(
        self, lock: asyncio.Lock | asyncio.Semaphore, url: str
    ) -> AsyncIterator[None]:
        """Hold the lock. A request that had to wait for it has missed its turn, and waits again."""
        had_to_wait = lock.locked()
        async with lock:
            if had_to_wait:
                await self._visitor.wait_turn(url)
            yield

    async def _try_password(self, request: Request) -> Response:
        response = await self.scheme.send(request)
        if response.status == 401:
            self._account.shared.accepted_at.clear()
        return response

    async def _after_401(self, request: Request, response: Response) -> Response:
        self._account.reload_if_readable()
        if self.scheme.use_current_secret():
            await self._visitor.wait_turn(request.url)
            return await self.scheme.send(request)
        others = [self._canary, *reversed(self._recent), *self._visitor.start_pages(self.origin)]
        other = next((url for url in others if url and url != request.url), None)
        if other is None:
            raise self._refusal(tries=1)
        await self._visitor.wait_turn(other)
        if (await self.scheme.send(Request(other, first_bytes=1))).status == 401:
            raise self._refusal(tries=2)
        if other == self._canary:
            self._account.shared.accepted_at.add(self.origin)
        return response

    async def _opens(self, url: str) -> bool:
        return not is_closed((await self._visitor.verdict_for(url)).visit)

    async def _note_open(self, visit: Visit, generation: int) -> None:
        if visit.state is State.FAILED or generation != self._generation:
            return
        self.failure = None
        if visit.state is State.FETCHED and visit.url not in self._recent:
            is_among_first = len(self._recent) < _RECENT_PAGES
            self._recent.append(visit.url)
            # A public page opens with a wrong password too, so only proof ends the backoff.
            if is_among_first and self._account.has_failed(self.origin):
                await self.is_proven(visit.url)

    def _is_plainly_missing(self, visit: Visit) -> bool:
        """Return True for most 404s of a site that has another way to turn visitors away."""
        is_recent = not self._404_timer.is_due(_SECONDS_BETWEEN_CHECKS_OF_404S)
        return visit.http_status == 404 and self._hides_behind_404 is False and is_recent

    def _note_proof(self, url: str) -> None:
        self._canary = url
        self._refusals = self.scheme.passwords_sent = 0
        self._account.record_success(self.origin)

    async def _diagnose(self, verdict: Verdict) -> Verdict:
        """Find out why a page is closed, and sign in again if the login has expired."""
        visit, control = verdict.visit, self._canary
        if control and visit.http_status == 401 and self.origin in self._account.shared.accepted_at:
            return verdict  # `_after_401` has just seen the canary open.
        if control is None and visit.state is not State.LOGIN:
            # A 403 or 404 is most often just that. It takes a second one to suspect the login.
            control = next((url for url in reversed(self._recent) if url != visit.url), None)
            if control is None:
                return verdict
        # Each application on a host may have its own session with single sign-on.
        needs_sso = verdict.provider is not None and self.scheme.credential.kind == "sso"
        if control and control != visit.url and not needs_sso and await self._opens(control):
            if self.ready:
                self.failure = None
            if visit.http_status == 404:
                self._404_timer.done()
                if self._hides_behind_404 is None:
                    await self.is_proven(control)
            return verdict
        start = visit.url if needs_sso else control or visit.url
        if self._may_sign_in_again() and await self._sign_in(start):
            verdict = await self._visitor.verdict_for(visit.url)
            if verdict.visit.state is State.FETCHED:
                self._note_proof(visit.url)
        elif needs_sso and await self._is_only_one_application_closed(visit.url):
            return verdict
        if not is_closed(verdict.visit):
            await self._note_open(verdict.visit, self._generation)
        elif self.ready and await self._is_refused(verdict.visit) and self.ready:
            tries = self._refusals if self.scheme.sends_password else self.scheme.passwords_sent
            self._fail(self._refusal(tries=max(tries, 1)))
        elif self.ready:
            self.failure = None
        return verdict

    def _may_sign_in_again(self) -> bool:
        """Return False while the password may be wrong, as some sites do not show that."""
        limit = 1 if self._account.has_failed(self.origin) else _MAX_UNPROVEN_PASSWORDS
        return self.scheme.passwords_sent < limit

    async def _is_only_one_application_closed(self, url: str) -> bool:
        """Carry on if the provider turned one application down, but the canary still opens."""
        if self._interruption or self._account.has_failed(self.scheme.credential.origin):
            return False
        if not self._canary or self._canary == url or not await self._opens(self._canary):
            return False
        self.ready, self.failure = True, None
        self._account.record_success(self.origin)
        return True

    async def _is_refused(self, visit: Visit) -> bool:
        """Return whether the site refuses a fresh login, by looking for a page that proves it."""
        has_lost_a_page = False
        for url in dict.fromkeys([self._canary, *reversed(self._recent), f"{self.origin}/"]):
            if url is None or not self._visitor.may_request(url):
                continue
            once_opened = url == self._canary or url in self._recent
            seen = visit if url == visit.url else (await self._visitor.verdict_for(url)).visit
            if seen.state is State.FAILED:
                continue
            if seen.state is State.LOGIN or (seen.state is State.FORBIDDEN and once_opened):
                has_lost_a_page = True
            elif not is_closed(seen) and await self.is_proven(url):
                return False
            elif url == self._canary:
                self._canary = None
        if visit.state is not State.LOGIN:
            return has_lost_a_page
        self._refusals += 1
        return has_lost_a_page or not self._recent or self._refusals >= _MAX_REFUSALS_WITHOUT_CANARY

    async def _sign_in(self, url: str) -> bool:
        """Return whether there is a login now that may differ from the last."""
        self.ready, self._interruption = False, None
        try:
            self._account.reload_if_readable()
            self._account.raise_if_delayed(self.origin)
            if self.failure:  # The provider's backoff holds even where its session might serve.
                self._account.raise_if_delayed(self.scheme.credential.origin)
            changed = await self.scheme.sign_in(url)
        except SignInInterrupted as error:
            self._interruption, self._generation = str(error), next(_GENERATIONS)
            return False
        except (SignInFailed, SignInDelayed, ConfigError) as error:
            self._fail(error)
            return False
        self.ready = True
        if changed:
            self._generation = next(_GENERATIONS)
        return changed

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, SignInDelayed):
            tries = error.tries if isinstance(error, SignInFailed) else 1
            error = self._account.record_failure(self.origin, str(error), tries)
        self.failure, self.ready, self._interruption = error, False, None
        self._generation = next(_GENERATIONS)
        self._refusals = self.scheme.passwords_sent = 0
        self._recent.clear()

    def _refusal(self, tries: int) -> SignInFailed:
        credential = self.scheme.credential
        reason = f"the site refuses the {credential.kind} credential. {_advice(credential)}"
        return SignInFailed(reason, tries)

    def _failed_response(self, url: str) -> Response:
        problem = self._interruption or self.problem
        return Response(url, problem=problem, login_generation=self._generation)

    def _stopped(self, visit: Visit) -> Verdict:
        state = State.FAILED if self._interruption else State.LOGIN
        reason = self._interruption or self.problem
        return Verdict(Visit(visit.url, state, visit.at, visit.http_status, reason, visit.seconds))


def _advice(credential: Credential) -> str:
    if credential.kind == "cookies":
        return f"Sign in with a browser, and save its cookies to {credential.secret_file} again"
    if credential.kind == "command":
        return "Check the headers that the command prints"
    if credential.kind == "sso":
        return f"Check that {credential.username} may use this site"
    if not (credential.secret_env or credential.secret_file):
        return "Check the Kerberos ticket with klist"
    return f"Check the secret in {credential.secret_env or credential.secret_file}"
