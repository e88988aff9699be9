"""Who may do what. These rules are given facts, and know nothing of the server."""

import hmac
import ipaddress
import os
import re
import socket
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Self

from frontrank.config.errors import ConfigError
from frontrank.config.serve import CONTROL_TOKEN, READ_TOKEN, ServeSettings, split_address
from frontrank.crawler.http.secrets import read_secret

SESSION_SECONDS = 12 * 3600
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
    def of(cls, settings: ServeSettings, address: str) -> Self:
        """`address` is the IP address that the socket has, or will have."""
        tokens = {
            role: token
            for role, variable, file in (
                (Role.READ, READ_TOKEN, settings.read_token_file),
                (Role.CONTROL, CONTROL_TOKEN, settings.control_token_file),
            )
            if (token := _read_token(variable, file))
        }
        on_loopback = ipaddress.ip_address(address).is_loopback
        if len(set(tokens.values())) < len(tokens):
            raise ConfigError("the read token and the control token are the same. Change one.")
        if not tokens and (settings.hostnames or not on_loopback):
            where = settings.hostnames[0] if on_loopback else settings.listen
            raise ConfigError(
                f"others could reach the API at {where}, so it needs a token. Set {READ_TOKEN} or "
                f"{CONTROL_TOKEN}, say to the output of `openssl rand -hex 16`."
            )
        names = {"localhost", split_address(settings.listen)[0].lower(), *settings.hostnames}
        if not on_loopback:
            names.add(socket.gethostname().lower())
        return cls(tokens, frozenset(names), on_loopback)

    def answers_to(self, host_header: str) -> bool:
        """Any site can point a name of its own at this machine, so strange names are refused."""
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
        return next((role for role, token in self.tokens.items() if _same(given, token)), None)

    def session_for(self, role: Role, *, now: float) -> str:
        """A cookie's value. It does not reveal the token, and ends when that is changed."""
        return self._signed(role, int(now) + SESSION_SECONDS)

    def role_of_session(self, cookie: str, *, now: float) -> Role | None:
        match = re.match(r"([0-9]{1,12})\.", cookie)
        if match is None or (until := int(match[1])) < now:
            return None
        return next((r for r in self.tokens if _same(cookie, self._signed(r, until))), None)

    def _signed(self, role: Role, until: int) -> str:
        signature = hmac.digest(self.tokens[role].encode(), f"session {until}".encode(), "sha256")
        return f"{until}.{signature.hex()}"


def is_from_another_site(
    *, host: str, origin: str | None, fetch_site: str | None, opens_a_page: bool
) -> bool:
    """Other sites may link to a page, and nothing more. Programs send neither header."""
    if origin is not None:
        return origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}")
    return fetch_site in ("cross-site", "same-site") and not opens_a_page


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


def _same(given: str, expected: str) -> bool:
    return given.isascii() and hmac.compare_digest(given, expected)
