"""The kinds of credential that go with each request, as a header or a cookie."""

import asyncio
import hashlib
import math
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from email.utils import quote
from secrets import token_hex
from subprocess import DEVNULL, PIPE
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from aiohttp import encode_basic_auth

from frontrank.common.errors import ConfigError
from frontrank.crawler.auth.accounts import Account, SignInFailed
from frontrank.crawler.http.cookies import Cookie, CookieJar, domains_of
from frontrank.crawler.http.messages import Request, Response, challenges_in
from frontrank.crawler.http.secrets import spellings
from frontrank.crawler.urls import origin_of

if TYPE_CHECKING:
    from frontrank.crawler.visitor import Visitor

_COMMAND_SECONDS = 60
_HEADER_LINE = re.compile(r"([\w!#$%&'*+.^`|~-]+):[ \t]*([ -~]+)", re.ASCII)
# A session id has letters and digits and no spaces, unlike a user's name or a preference.
_TOKEN = re.compile(r"(?=.*\d)(?=.*[A-Za-z])\S{16,}")
_MAX_SESSION_SECRETS = 64
_BY_FORM = ("form", "sso")
_DIGEST_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}


class Scheme:
    """Adds a credential to one origin's requests. Its cookies go to no other origin."""

    passwords_sent = 0  # In sign-in forms, since one was last shown to be right.

    def __init__(self, origin: str, account: Account, visitor: "Visitor") -> None:
        self.origin, self.account, self.credential = origin, account, account.credential
        self.visitor = visitor
        # Whether every request is a try of the password.
        self.sends_password = (
            bool(self.credential.username) and self.credential.kind not in _BY_FORM
        )
        self.steps: list[str] = []  # Of the latest sign-in.
        self._jar = CookieJar()
        self._headers: dict[str, str] = {}
        self._secret = ""
        self._own_secrets: list[str] = []
        self._session_secrets: list[str] = []
        self._session_names: set[str] = set()  # Of the cookies that hold a session id.
        self.use_current_secret()

    @property
    def secrets(self) -> list[str]:
        """Return what must be redacted from responses."""
        return self._own_secrets + self._session_secrets

    async def sign_in(self, url: str) -> bool:
        """Get a fresh login, in order to open `url`. Return whether it may differ from the last."""
        return self.use_current_secret()

    async def send(self, request: Request) -> Response:
        response = await self.visitor.client.send(request.with_headers(self._headers), self._jar)
        if self._session_names and "Set-Cookie" in response.headers:
            self._hide_session_cookies()  # Sites replace their session ids from time to time.
        return response

    def use_current_secret(self) -> bool:
        """Start to use the secret that the account last read. Return whether it has changed."""
        secret = self.account.secret
        if secret == self._secret:
            return False
        self._use(secret)
        self._secret = secret
        return True

    def _use(self, secret: str) -> None:
        self._own_secrets = spellings([secret, f"{self.credential.username}:{secret}"])

    def _hide_session(self, *secrets: str) -> None:
        latest_first = dict.fromkeys([*spellings(secrets), *self._session_secrets])
        self._session_secrets = list(latest_first)[:_MAX_SESSION_SECRETS]

    def _start_session(self, cookies: Iterable[Cookie]) -> None:
        """Send these cookies from now on, and redact those that look like session ids."""
        self._jar = CookieJar()
        for cookie in cookies:
            self._jar.add(cookie, now=time.time())
            value = cookie.value.strip('"')
            if _TOKEN.fullmatch(value) and value != self.credential.username:
                self._session_names.add(cookie.name)
        self._hide_session_cookies()

    def _hide_session_cookies(self) -> None:
        values = (c.value.strip('"') for c in self._jar if c.name in self._session_names)
        self._hide_session(*filter(_TOKEN.fullmatch, values))


class Basic(Scheme):
    def _use(self, secret: str) -> None:
        username = self.credential.username or ""
        encoded = encode_basic_auth(username, secret)
        self._headers = {"Authorization": encoded}
        self._own_secrets = spellings([secret, f"{username}:{secret}", encoded.split()[1]])


class Digest(Scheme):
    """Digest authentication (RFC 7616).

    aiohttp's middleware sees only a server's first challenge, and repeats a request without pause.
    """

    _challenge: dict[str, str] | None = None
    _count = 0

    async def send(self, request: Request) -> Response:
        """Send the request signed for the last challenge, and again if the server has a new one."""
        response = await self._send_signed(request)
        for attempt in range(3):
            offers = [c.parameters for c in challenges_in(response) if c.scheme == "digest"]
            offer = next((o for o in offers if "nonce" in o and _hash_name(o)), None)
            if response.status != 401 or offer is None:
                break
            if attempt and offer.get("stale", "").lower() != "true":
                break
            await self.visitor.wait_turn(request.url)
            if self._challenge is None or self._challenge["nonce"] != offer["nonce"]:
                self._count = 0
            self._challenge = offer
            response = await self._send_signed(request)
        return response

    async def _send_signed(self, request: Request) -> Response:
        if self._challenge is not None:
            self._count += 1
            login = (self.credential.username or "", self._secret)
            header = digest_header(self._challenge, request, login, self._count, token_hex())
            request = request.with_headers({"Authorization": header})
        return await super().send(request)


def _hash_name(challenge: dict[str, str]) -> str | None:
    return _DIGEST_HASHES.get(challenge.get("algorithm", "MD5").upper().removesuffix("-SESS"))


def digest_header(
    challenge: dict[str, str], request: Request, login: tuple[str, str], count: int, cnonce: str
) -> str:
    """Return the Authorization header of RFC 7616 3.4. Like browsers, we sign no body."""

    def digest(*parts: str) -> str:
        data = ":".join(parts).encode(errors="surrogateescape")
        return hashlib.new(_hash_name(challenge) or "md5", data).hexdigest()

    username, password = login
    nonce, algorithm = challenge["nonce"], challenge.get("algorithm", "MD5")
    target = request.url.removeprefix(origin_of(request.url))
    quoted = {"username": username, "uri": target}
    quoted |= {name: challenge[name] for name in ("realm", "nonce", "opaque") if name in challenge}
    plain = f"algorithm={algorithm}"
    ha1 = digest(username, challenge.get("realm", ""), password)
    ha2 = digest(request.method, target)
    if algorithm.upper().endswith("-SESS"):
        ha1 = digest(ha1, nonce, cnonce)
    if challenge.get("qop"):
        plain += f", qop=auth, nc={count:08x}"
        response = digest(ha1, nonce, f"{count:08x}", cnonce, "auth", ha2)
        quoted |= {"cnonce": cnonce, "response": response}
    else:
        quoted["response"] = digest(ha1, nonce, ha2)
    pairs = ", ".join(f'{name}="{quote(value)}"' for name, value in quoted.items())
    return f"Digest {pairs}, {plain}"


class Header(Scheme):
    """A header with a fixed value, such as a bearer token."""

    def _use(self, secret: str) -> None:
        secret = secret.strip()
        if not (secret.isascii() and secret.isprintable()):
            raise ConfigError(
                f"the secret for {self.origin} cannot go in a header. "
                "It must be one line of plain ASCII"
            )
        if self.credential.header:
            self._headers = {self.credential.header: secret}
        else:
            secret = secret.removeprefix("Bearer ")
            self._headers = {"Authorization": f"Bearer {secret}"}
        self._own_secrets = spellings([secret, *filter(_TOKEN.fullmatch, secret.split())])


class Command(Scheme):
    """Headers that a program prints, such as a token that lasts an hour."""

    def __init__(self, origin: str, account: Account, visitor: "Visitor") -> None:
        super().__init__(origin, account, visitor)
        if not shutil.which(self.credential.command[0]):
            raise ConfigError(
                f"the program in the command for {origin} cannot be found or run. "
                'Give it and its arguments apart, as in ["/path/to/program", "--flag"]'
            )

    async def sign_in(self, url: str) -> bool:
        async with self.account.shared.lock:
            with self.account.attempt():
                headers = _parse_headers(await _output_of(self.credential.command))
        words = (word for value in headers.values() for word in re.split(r"[ ;]+|=(?=\w)", value))
        self._hide_session(*headers.values(), *filter(_TOKEN.fullmatch, words))
        changed = headers != self._headers
        self._headers = headers
        return changed


async def _output_of(command: list[str]) -> str:
    """Run a command, and return its stdout. Its stderr is dropped, since it may hold a secret."""
    try:
        process = await asyncio.create_subprocess_exec(
            *command, stdin=DEVNULL, stdout=PIPE, stderr=DEVNULL
        )
    except OSError as error:
        raise SignInFailed(f"cannot run the command: {error.strerror}. Check it") from None
    try:
        output, _ = await asyncio.wait_for(process.communicate(), _COMMAND_SECONDS)
    except TimeoutError:
        raise SignInFailed(
            f"the command ran for over {_COMMAND_SECONDS} s. It must not wait for input"
        ) from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
    if status := process.returncode:
        raise SignInFailed(f"the command exited with {status}. Run it by hand to see why")
    return output.decode("utf-8-sig", "replace")


def _parse_headers(output: str) -> dict[str, str]:
    matches = [_HEADER_LINE.fullmatch(line.strip()) for line in output.splitlines() if line.strip()]
    if not matches or not all(matches):
        raise SignInFailed("the command must print only lines of the form 'Name: value'")
    return {match[1]: match[2] for match in matches if match}


class CookieFile(Scheme):
    """Cookies that a browser, curl or wget saved. Those of other hosts are ignored."""

    async def sign_in(self, url: str) -> bool:
        changed = self.use_current_secret()
        if not any(cookie.expires_at > time.time() for cookie in self._jar):
            raise SignInFailed(
                f"the cookies in {self.credential.secret_file} have expired. Save them again"
            )
        return changed

    def _use(self, secret: str) -> None:
        domains = domains_of(urlsplit(self.origin).hostname or "")
        cookies = [cookie for cookie in netscape_cookies(secret) if cookie.domain in domains]
        if not cookies:
            raise ConfigError(
                f"{self.credential.secret_file} holds no cookie for {domains[0]}. Sign in there, "
                "and save the cookies in Netscape form (cookies.txt)"
            )
        self._start_session(cookies)


def netscape_cookies(text: str) -> Iterator[Cookie]:
    """Yield the cookies in a cookies.txt, also one that was pasted or edited by hand."""
    for written in text.splitlines():
        line = written.lstrip().removeprefix("#HttpOnly_")
        # Pasting turns tabs into spaces, and editors trim the tab before an empty value.
        fields = [*(line.split("\t") if "\t" in line else line.split(None, 6)), ""]
        if line.startswith("#") or len(fields) < 7:
            continue
        domain, subdomains, path, secure, expires, name, value = (f.strip() for f in fields[:7])
        seconds = float(expires) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", expires) else 0
        yield Cookie(
            name,
            value,
            re.sub(r"(?<=[^:]{3}):\d+$", "", domain.lower().lstrip(".")),  # wget adds the port.
            path,
            host_only=subdomains.upper() != "TRUE" and not domain.startswith("."),
            secure=secure.upper() == "TRUE",
            expires_at=seconds or math.inf,
            pinned=True,
        )
