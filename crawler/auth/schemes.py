"""The kinds of credential that are the same with every request: headers and cookies."""

import asyncio
import math
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import encode_basic_auth

from frontrank.config.credentials import Credential
from frontrank.config.errors import ConfigError
from frontrank.crawler.http.client import Client
from frontrank.crawler.http.cookies import Cookie, CookieJar, domains_of
from frontrank.crawler.http.messages import Request, Response, WaitTurn
from frontrank.crawler.http.secrets import read_secret, spellings

_COMMAND_SECONDS = 60
_HEADER_LINE = re.compile(r"([\w!#$%&'*+.^`|~-]+):[ \t]*([ -~]+)", re.ASCII)
# A session id has letters and digits and no spaces, unlike a user's name or a preference.
_TOKEN = re.compile(r"(?=.*\d)(?=.*[A-Za-z])\S{16,}")
_MAX_SECRETS = 64


class SignInFailed(Exception):
    """The message names the cause and the fix, and holds no secret."""


class SignInInterrupted(Exception):
    """The server could not be asked, which says nothing about the credential."""


class Scheme:
    """One origin's credential. It has its own cookies, so that no other origin gets them."""

    def __init__(self, credential: Credential, client: Client, wait_turn: WaitTurn) -> None:
        self.credential = credential
        self.secrets: list[str] = []
        self._client, self._wait_turn = client, wait_turn
        self._jar = CookieJar()
        self._headers: dict[str, str] = {}
        self._secret = ""
        self._reload()

    async def sign_in(self) -> bool:
        """Get a fresh login. Return whether it may differ from the last."""
        return self._reload()

    async def send(self, request: Request) -> Response:
        return await self._client.send(request.with_headers(self._headers), self._jar)

    def has_new_secret(self) -> bool:
        try:
            return self._read_secret() != self._secret
        except ConfigError:
            return False

    def _read_secret(self) -> str:
        credential = self.credential
        if not (credential.secret_env or credential.secret_file):
            return ""
        return read_secret(credential.secret_env, credential.secret_file, purpose=credential.origin)

    def _reload(self) -> bool:
        """Read the secret again, since a file may have been replaced. Return whether it changed."""
        secret = self._read_secret()
        if secret == self._secret:
            return False
        self._use(secret)
        self._secret = secret
        return True

    def _use(self, secret: str) -> None:
        self._hide(secret)

    def _hide(self, *secrets: str) -> None:
        kept = dict.fromkeys([*spellings(secrets), *self.secrets])
        self.secrets = list(kept)[:_MAX_SECRETS]

    def _hide_session_cookies(self) -> None:
        values = (cookie.value.strip('"') for cookie in self._jar)
        self._hide(*(v for v in values if _TOKEN.fullmatch(v) and v != self.credential.username))

    def _set_headers(self, headers: dict[str, str]) -> None:
        self._headers = headers
        words = (word for value in headers.values() for word in re.split(r"[ ;]+|=(?=\w)", value))
        self._hide(*headers.values(), *filter(_TOKEN.fullmatch, words))


class Basic(Scheme):
    def _use(self, secret: str) -> None:
        username = self.credential.username or ""
        if ":" in username:
            raise ConfigError(
                f"the username for {self.credential.origin} holds a colon. Give only the name there"
            )
        encoded = encode_basic_auth(username, secret)
        self._headers = {"Authorization": encoded}
        self._hide(secret, encoded.removeprefix("Basic "))


class Header(Scheme):
    """Any header. A bearer token is one."""

    def _use(self, secret: str) -> None:
        secret = secret.strip()
        if not (secret.isascii() and secret.isprintable()):
            raise ConfigError(
                f"the secret for {self.credential.origin} cannot go in a header. "
                "It must be one line of plain ASCII"
            )
        if self.credential.header:
            self._headers = {self.credential.header: secret}
        else:
            secret = secret.removeprefix("Bearer ")
            self._headers = {"Authorization": f"Bearer {secret}"}
        self._hide(secret, *filter(_TOKEN.fullmatch, secret.split()))


class Command(Scheme):
    """Headers that a program prints, such as a token that lasts an hour."""

    def __init__(self, credential: Credential, client: Client, wait_turn: WaitTurn) -> None:
        super().__init__(credential, client, wait_turn)
        if not shutil.which(credential.command[0]):
            raise ConfigError(
                f"the program in the command for {credential.origin} cannot be found or run. "
                'Give it and its arguments apart, as in ["/path/to/program", "--flag"]'
            )

    async def sign_in(self) -> bool:
        lines = [line.strip() for line in (await self._run()).splitlines() if line.strip()]
        matches = [_HEADER_LINE.fullmatch(line) for line in lines]
        if not matches or not all(matches):
            raise SignInFailed("the command must print only lines of the form 'Name: value'")
        before = self._headers
        self._set_headers({match[1]: match[2] for match in matches if match})
        return self._headers != before

    async def _run(self) -> str:
        """Return what it prints. Its errors are not kept, since they may hold a secret too."""
        try:
            process = await asyncio.create_subprocess_exec(
                *self.credential.command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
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
        if process.returncode:
            raise SignInFailed(
                f"the command exited with {process.returncode}. Run it by hand to see why"
            )
        return output.decode("utf-8-sig", "replace")


class CookieFile(Scheme):
    """Cookies that a browser, curl or wget saved. Those of other hosts are left in the file."""

    async def sign_in(self) -> bool:
        changed = self._reload()
        if not any(cookie.expires_at > time.time() for cookie in self._jar):
            raise SignInFailed(
                f"the cookies in {self.credential.secret_file} have expired. Save them again"
            )
        return changed

    def _use(self, secret: str) -> None:
        domains = domains_of(urlsplit(self.credential.origin).hostname or "")
        cookies = [cookie for cookie in netscape_cookies(secret) if cookie.domain in domains]
        if not cookies:
            raise ConfigError(
                f"{self.credential.secret_file} holds no cookie for {domains[0]}. Sign in there, "
                "and save the cookies in Netscape form (cookies.txt)"
            )
        self._jar = CookieJar()
        for cookie in cookies:
            self._jar.add(cookie, now=time.time())
        self._hide_session_cookies()


def netscape_cookies(text: str) -> Iterator[Cookie]:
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
        )
