"""Keep-alive connections: only to permitted addresses, and within the limit on open files."""

import re
import resource
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import aiohttp
from aiohttp.abc import ResolveResult
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection

from frontrank.crawler.http.failures import AddressRefused

_WANTED_FILES = 8192
_MAX_IDLE = 1000
_DNS_SECONDS = 300
_IDLE_SECONDS = 60
_MAX_HEADER_BYTES = 256 * 1024  # What Chromium allows for all headers together.
_MAX_HEADERS = 1000
_MAX_HEAD_BYTES = 64 * 1024
_END_OF_HEAD = re.compile(rb"\n\r?\n")
_LENGTH = re.compile(rb"(?i)\ncontent-length:([^\r\n]*)\r?")

Refusal = Callable[[str, str], str | None]  # Why a host may not be reached at an address.


class ConnectionPool(aiohttp.TCPConnector):
    """Closes the connections that were idle longest, since aiohttp limits only those in use."""

    def __init__(self, refusal: Refusal) -> None:
        super().__init__(
            limit=0,  # The queue caps the requests. Waiting here would count as the server's time.
            resolver=_GuardedResolver(refusal),
            ttl_dns_cache=_DNS_SECONDS,
            keepalive_timeout=_IDLE_SECONDS,
        )
        self._factory = partial(_ForgivingHandler, loop=self._loop)  # type: ignore[assignment]
        self._idle: dict[ResponseHandler, None] = {}  # The longest idle first.
        self._max_idle = min(_MAX_IDLE, _raise_open_file_limit() // 4)
        self.certificate: bytes | None = None  # The server's, on the connection that was last used.
        self.session = aiohttp.ClientSession(
            connector=self,
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            max_line_size=_MAX_HEADER_BYTES,
            max_field_size=_MAX_HEADER_BYTES,
            max_headers=_MAX_HEADERS,
        )

    async def connect(self, *arguments: Any, **options: Any) -> Connection:
        connection = await super().connect(*arguments, **options)
        if connection.protocol is not None and connection.transport is not None:
            self._idle.pop(connection.protocol, None)
            connection.add_callback(partial(self._on_release, connection.protocol))
            tls = connection.transport.get_extra_info("ssl_object")
            self.certificate = tls.getpeercert(binary_form=True) if tls else None
        return connection

    def _on_release(self, protocol: ResponseHandler) -> None:
        self._idle[protocol] = None
        if len(self._idle) > self._max_idle:
            oldest = next(iter(self._idle))
            del self._idle[oldest]
            oldest.close()


def _raise_open_file_limit() -> int:
    """Raise the limit and return it. The usual 1,024 is only for programs that call select()."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _WANTED_FILES)), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


class _GuardedResolver(aiohttp.ThreadedResolver):
    """Checks the very addresses that are then connected to, so a name cannot change in between."""

    def __init__(self, refusal: Refusal) -> None:
        super().__init__()
        self._refusal = refusal

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await super().resolve(host, port, family)
        # Windows hosts often list a link-local address beside their real one.
        usable = [result for result in found if not self._refusal(host, result["host"])]
        if found and not usable:
            raise AddressRefused(self._refusal(host, found[0]["host"]))
        return usable


class _ForgivingHandler(ResponseHandler):
    """Holds back a response until its headers are complete, to repair what browsers forgive."""

    _head: bytes | None = None

    def set_response_params(self, **options: Any) -> None:
        super().set_response_params(**options)
        self._head = b""

    def data_received(self, data: bytes) -> None:
        if self._head is not None and data:
            data, self._head = self._head + data, None
            if end := _END_OF_HEAD.search(data):
                data = _with_one_length(data[: end.start()]) + data[end.start() :]
            elif len(data) < _MAX_HEAD_BYTES and b"HTTP/".startswith(data[:5]):
                self._head = data
                return
        super().data_received(data)


def _with_one_length(head: bytes) -> bytes:
    """Merge the equal Content-Length values that a proxy may have repeated (RFC 9110 8.6)."""
    values = [value.strip() for line in _LENGTH.findall(head) for value in line.split(b",")]
    if len(values) < 2 or len(set(values)) > 1:
        return head
    return _LENGTH.sub(b"", head) + b"\nContent-Length: %b\r" % values[0]
