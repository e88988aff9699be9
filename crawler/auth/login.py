"""Keeping one origin's login alive, and telling a lapsed login from a closed page.

The two look the same, so the answer comes from a witness: a page that opens with the login and
not without it. If the witness still opens, only that one page is closed.
"""

import asyncio
import itertools
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from frontrank.config.credentials import Credential
from frontrank.config.errors import ConfigError
from frontrank.crawler.auth.digest import Digest
from frontrank.crawler.auth.schemes import (
    Basic,
    Command,
    CookieFile,
    Header,
    Scheme,
    SignInFailed,
    SignInInterrupted,
)
from frontrank.crawler.classify.classifier import Judged
from frontrank.crawler.http.client import Client
from frontrank.crawler.http.messages import Request, Response, WaitTurn
from frontrank.crawler.http.secrets import redact
from frontrank.storage.records import State, Visit

_ROUNDS = itertools.count(1)
# Requests that were under way when a login failed must not each try the password again.
_REST_SECONDS = 1.0
# Before a password that failed is tried again. Five failures in five minutes often lock an account.
_PASSWORD_RESTS = (2.0, 10.0, 60.0, 300.0, 900.0)
_REFUSALS_WITHOUT_WITNESS = 5
_MAX_REPEATS = 3


class FetchCallbacks(NamedTuple):
    """Ways to look at a page afresh, each after waiting its turn."""

    signed_in: Callable[[str], Awaitable[Judged]]
    signed_out: Callable[[str], Awaitable[Judged]]
    may_ask: Callable[[str], bool]


def scheme_for(credential: Credential, client: Client, wait_turn: WaitTurn) -> Scheme:
    kind: type[Scheme]
    if credential.kind in ("ntlm", "negotiate"):
        try:
            from frontrank.crawler.auth.windows import Windows
        except ImportError:
            raise ConfigError(
                f"a credential of kind {credential.kind} needs pyspnego. "
                "Install frontrank[windows-auth]"
            ) from None
        kind = Windows
    elif credential.kind == "form":
        from frontrank.crawler.auth.form import Form

        kind = Form
    else:
        kinds = {"basic": Basic, "digest": Digest, "command": Command, "cookies": CookieFile}
        kind = kinds.get(credential.kind, Header)
    return kind(credential, client, wait_turn)


def is_closed(visit: Visit) -> bool:
    """Confluence and GitLab answer 404 to those who are signed out, and many APIs 403."""
    return visit.state in (State.LOGIN, State.FORBIDDEN) or visit.http_status == 404


class Login:
    """`round` changes with each sign-in and each failure, so that many requests share one."""

    def __init__(self, scheme: Scheme, eyes: FetchCallbacks) -> None:
        self.scheme = scheme
        self.problem: str | None = None
        self._eyes = eyes
        self._lock = asyncio.Lock()
        self._round = next(_ROUNDS)
        self.ready = False
        self._interruption: str | None = None
        self._failed_at = -math.inf
        self._failures = 0  # Since the login last worked.
        self._witness: str | None = None
        self._opened: deque[str] = deque(maxlen=3)  # The latest pages that opened.
        self._ever_opened = False
        self._refusals = 0

    async def prepare(self, url: str) -> Response | None:
        """Sign in if need be. If that fails, return what stands for the answer from `url`."""
        seen = self._round
        if not self.ready:
            async with self._lock:
                if not self.ready and seen == self._round and self._has_rested():
                    await self._sign_in()
        if self.ready:
            return None
        return Response(url, problem=self._interruption or self.problem, login_round=self._round)

    async def send(self, request: Request) -> Response:
        asked_in = self._round
        try:
            response = await self.scheme.send(request)
        except SignInFailed as error:
            self._fail(str(error))
            return Response(request.url, problem=self.problem, login_round=self._round)
        response.login_round = asked_in
        redact(response, self.scheme.secrets)
        return response

    async def review(self, visit: Visit, asked_in: int) -> Visit:
        """Return the verdict that stands once a lapsed login, if any, has been renewed."""
        if visit.http_status is None and self.problem and visit.reason == self.problem:
            return self._stopped(visit)
        for _ in range(_MAX_REPEATS):
            if not is_closed(visit):
                self._note(visit, asked_in)
                break
            async with self._lock:
                if asked_in == self._round and self.ready:
                    visit = await self._diagnose(visit)
                    return visit if self.ready else self._stopped(visit)
            if await self.prepare(visit.url):
                return self._stopped(visit)
            asked_in = self._round
            visit = await self._look(visit.url)
        return visit

    async def is_proven(self, url: str) -> bool:
        """Whether `url`, which has just opened, is closed without the login."""
        if is_closed((await self._eyes.signed_out(url)).visit):
            self._witness = url
        return self._witness == url

    def _has_rested(self) -> bool:
        rested = time.monotonic() - self._failed_at
        if rested < _REST_SECONDS:
            return False
        if not self._failures or not self.scheme.credential.username:
            return True
        return rested >= _PASSWORD_RESTS[: self._failures][-1] or self.scheme.has_new_secret()

    async def _look(self, url: str) -> Visit:
        return (await self._eyes.signed_in(url)).visit

    def _note(self, visit: Visit, asked_in: int) -> None:
        if visit.state is State.FAILED or asked_in != self._round:
            return
        self.problem = None
        if visit.state is State.FETCHED:
            self._failures = 0
            self._ever_opened = True
            if visit.url not in self._opened:
                self._opened.append(visit.url)

    async def _diagnose(self, visit: Visit) -> Visit:
        control = self._witness
        if control is None and visit.state is not State.LOGIN:
            # A 403 or 404 is most often just that. It takes a second one to doubt the login.
            control = next((url for url in reversed(self._opened) if url != visit.url), None)
            if control is None:
                return visit
        if control and control != visit.url and not is_closed(await self._look(control)):
            self.problem = None
            return visit
        if await self._sign_in():
            visit = await self._look(visit.url)
            if visit.state is State.FETCHED:
                self._witness = visit.url
        if not is_closed(visit):
            self._note(visit, self._round)
        elif self.ready and await self._is_refused(visit):
            credential = self.scheme.credential
            self._fail(f"the site refuses the {credential.kind} credential. {_advice(credential)}")
        elif self.ready:
            self.problem = None
        return visit

    async def _is_refused(self, visit: Visit) -> bool:
        """With a login as fresh as can be, look for a page that proves it good or bad."""
        home = f"{self.scheme.credential.origin}/"
        lost = False
        for url in dict.fromkeys([self._witness, *reversed(self._opened), home]):
            if url is None or not self._eyes.may_ask(url):
                continue
            once_opened = url == self._witness or url in self._opened
            seen = visit if url == visit.url else await self._look(url)
            if seen.state is State.LOGIN or (seen.state is State.FORBIDDEN and once_opened):
                lost = True
            elif (
                not is_closed(seen) and seen.state is not State.FAILED and await self.is_proven(url)
            ):
                self._refusals = 0
                return False
            elif url == self._witness and seen.state is not State.FAILED:
                self._witness = None
        if visit.state is not State.LOGIN:
            return lost
        self._refusals += 1
        return lost or not self._ever_opened or self._refusals >= _REFUSALS_WITHOUT_WITNESS

    async def _sign_in(self) -> bool:
        """Return whether there is a login now that may differ from the last."""
        self.ready, self._interruption = False, None
        try:
            changed = await self.scheme.sign_in()
        except (SignInFailed, ConfigError) as error:
            self._fail(str(error))
            return False
        except SignInInterrupted as error:
            self._interruption, self._round = str(error), next(_ROUNDS)
            return False
        self.ready = True
        if changed:
            self._round = next(_ROUNDS)
        return changed

    def _fail(self, why: str) -> None:
        self.problem = f"cannot sign in to {self.scheme.credential.origin}: {why}"
        self.ready, self._interruption = False, None
        self._round, self._failed_at = next(_ROUNDS), time.monotonic()
        self._failures += 1

    def _stopped(self, visit: Visit) -> Visit:
        state = State.FAILED if self._interruption else State.LOGIN
        reason = self._interruption or self.problem
        return Visit(visit.url, state, visit.at, visit.http_status, reason, visit.seconds)


def _advice(credential: Credential) -> str:
    if credential.kind == "cookies":
        return f"Sign in with a browser, and save its cookies to {credential.secret_file} again"
    if credential.kind == "command":
        return "Check the headers that the command prints"
    if not (credential.secret_env or credential.secret_file):
        return "Check the Kerberos ticket with klist"
    return f"Check the secret in {credential.secret_env or credential.secret_file}"
