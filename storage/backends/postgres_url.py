"""A postgresql:// URL as libpq reads it, sorted into what asyncpg knows and what it does not."""

import re
import shlex
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

from frontrank.storage.errors import StoreError

_URL = re.compile(r"(\w+://(?:[^/?]*@)?([^/?]*)([^?]*))(?:\?(.*))?", re.DOTALL)
_HOST = re.compile(r"(\[[^\]]+\]|[^:\[\]]*)(?::(\d{1,5}))?")
_FOR_ASYNCPG = re.compile(
    r"host|port|dbname|database|user|password|passfile|service|target_session_attrs|krbsrvname"
    r"|gsslib|ssl(mode|cert|key|rootcert|crl|password|negotiation|_m(in|ax)_protocol_version)"
)
# They tune the connection, and neither choose the server nor protect anything.
_HARMLESS = re.compile(
    r"(keepalives\w*|tcp_user_timeout|fallback_application_name|sslcompression|client_encoding)=.*"
    r"|(gssencmode|channel_binding)=(disable|prefer)|sslsni=1|load_balance_hosts=disable"
)
_CONNECT_SECONDS = 10.0


class PostgresUrl(NamedTuple):
    name: str  # For messages, so it holds no password.
    dsn: str
    connect_seconds: float | None
    settings: dict[str, str]  # All else is taken for a setting of the server, which may refuse it.


def parse_url(location: str) -> PostgresUrl:
    parts = _URL.fullmatch(location)
    hosts = [_HOST.fullmatch(host) for host in parts[2].split(",")] if parts else []
    if not parts or not all(hosts) or "@" in parts[3]:
        raise StoreError(
            "--db is no valid URL. Write postgresql://USER@HOST/DATABASE, and give the password "
            "by PGPASSWORD."
        )
    known: dict[str, str] = {}
    settings: dict[str, str] = {}
    for name, value in parse_qsl(parts[4] or ""):
        if _FOR_ASYNCPG.fullmatch(name):
            known[name] = value
        elif name == "options":
            settings |= _settings_in(value)
        elif not _HARMLESS.fullmatch(f"{name}={value}"):
            settings[name] = value
    if len(hosts) > 1 or "," in known.get("host", ""):
        known.setdefault("target_session_attrs", "primary")
    try:
        seconds = float(settings.pop("connect_timeout", _CONNECT_SECONDS))
    except ValueError:
        raise StoreError("connect_timeout in --db is no number. Give it in seconds.") from None
    servers = ",".join(f"{host[1]}:{host[2] or 5432}" for host in hosts if host)
    dsn = f"{parts[1]}?{urlencode(known)}".removesuffix("?")
    name = f"postgresql://{servers}{parts[3]}"
    return PostgresUrl(name, dsn, seconds if seconds > 0 else None, settings)


def _settings_in(options: str) -> dict[str, str]:
    """Parse "-c name=value --other-name=value", in which a backslash escapes a space."""
    lexer = shlex.shlex(options, posix=True)
    lexer.whitespace_split, lexer.quotes, lexer.commenters = True, "", ""
    try:
        words = [word.removeprefix("-c").removeprefix("--") for word in lexer]
        pairs = [word.split("=", 1) for word in words if word]
        return {name.replace("-", "_"): value for name, value in pairs}
    except ValueError:
        raise StoreError("options in --db must be settings, as in -c name=value.") from None
