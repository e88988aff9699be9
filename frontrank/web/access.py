"""The rules of who may do what. They are given facts, and know nothing of the server."""

import hmac
import ipaddress
import os
import re
import secrets
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Self

from frontrank.common.errors import ConfigError
from frontrank.config.serve import CONTROL_TOKEN, READ_TOKEN, split_address
from frontrank.config.settings import Settings
from frontrank.crawler.http.secrets import read_secret

SESSION_SECONDS = 12 * 3600
HOW_TO_SET_A_TOKEN = (
    f"Set {READ_TOKEN} or {CONTROL_TOKEN}, say to the output of `openssl rand -hex 16`."
)
_MAX_SESSIONS = 10_000
_TOKEN = re.compile(r"[!-~]{16,1024}")
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::[0-9]{1,5})?")


class Role(IntEnum):
    """Each may do all that the one before it may."""

    ANYONE = 0
    SEARCH = 1
    READ = 2
    CONTROL = 3


@dataclass(frozen=True)
class Access:
    tokens: dict[Role, str] = field(repr=False)
    names: frozenset[str]
    on_loopback: bool

    @classmethod
    def of(cls, settings: Settings, address: str) -> Self:
        """Read the tokens, and refuse unsafe settings. `address` is the socket's IP address."""
        serve, tokens = settings.serve, {}
        if token := _read_token(READ_TOKEN, serve.read_token_file):
            tokens[Role.READ] = token
        if token := _read_token(CONTROL_TOKEN, serve.control_token_file):
            tokens[Role.CONTROL] = token
        if len(set(tokens.values())) < len(tokens):
            raise ConfigError("the read token and the control token are the same. Change one.")
        on_loopback = ipaddress.ip_address(address).is_loopback
        if not tokens and (serve.hostnames or not on_loopback):
            where = serve.hostnames[0] if on_loopback else serve.listen
            raise ConfigError(
                f"others could reach the API at {where}, so it needs a token. {HOW_TO_SET_A_TOKEN}"
            )
        if not tokens and settings.search.staff_urls:
            raise ConfigError(
                "search.staff_urls opens search to everyone, so all else needs a token. "
                + HOW_TO_SET_A_TOKEN
            )
        names = {"localhost", split_address(serve.listen)[0].lower(), *serve.hostnames}
        if not on_loopback:
            names.add(socket.gethostname().lower())
        return cls(tokens, frozenset(names), on_loopback)

    def is_our_name(self, host_header: str) -> bool:
        """Return whether the name is one of ours. Refusing other names stops DNS rebinding."""
        match = _HOST_HEADER.fullmatch(host_header.lower())
        if match is None:
            return False
        name = match[1] or match[2]
        try:
            address = ipaddress.ip_address(name)
        except ValueError:
            return name in self.names
        return address.is_loopback or not self.on_loopback or name in self.names

    def role_of_token(self, given: str) -> Role | None:
        for role, token in self.tokens.items():
            if given.isascii() and hmac.compare_digest(given, token):
                return role
        return None


class Sessions:
    """The browsers that have signed in. Only this process knows them, so a reload ends them all.

    Browsers send a cookie to every port of a host, so other accounts' servers on this machine may
    see it. A session therefore holds only for the `uid` that began it, which is None from afar.
    """

    def __init__(self) -> None:
        self._open: dict[str, tuple[Role, int | None, float]] = {}  # Role, uid, and until when.

    def begin(self, role: Role, uid: int | None, *, now: float) -> str:
        """Return the cookie of a new session. It is random, and so reveals no token."""
        if len(self._open) >= _MAX_SESSIONS:
            del self._open[next(iter(self._open))]
        cookie = secrets.token_hex(32)
        self._open[cookie] = role, uid, now + SESSION_SECONDS
        return cookie

    def role_of(self, cookie: str, uid: int | None, *, now: float) -> Role | None:
        role, owner, until = self._open.get(cookie, (None, None, 0.0))
        return role if now <= until and uid == owner else None

    def end(self, cookie: str) -> None:
        self._open.pop(cookie, None)


def is_from_another_site(headers: Mapping[str, str], *, method: str, host: str) -> bool:
    """Return whether another site's page made the request, other than by a plain link.

    Programs send neither `Origin` nor `Sec-Fetch-Site`.
    """
    if (origin := headers.get("Origin")) is not None:
        return origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}")
    opens_a_page = method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
    return headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not opens_a_page


def _read_token(variable: str, file: Path | None) -> str | None:
    if file is None and variable not in os.environ:
        return None
    token = read_secret(variable, file, purpose="the API").strip()
    if not _TOKEN.fullmatch(token):
        raise ConfigError(
            f"the token in {file or variable} must be 16 to 1,024 ASCII characters, without "
            "spaces. Make one with `openssl rand -hex 16`."
        )
    return token
