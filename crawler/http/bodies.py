"""Downloading a body: only if it is wanted, and only up to the limits."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from tempfile import SpooledTemporaryFile
from weakref import WeakSet

from aiohttp import ClientError, ClientResponse, StreamReader
from aiohttp.http_exceptions import HttpProcessingError

from frontrank.config.limits import Limits
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.parse.codings import Decoded, Fault, codings_in, decode
from frontrank.crawler.parse.media import PDF, SNIFFED_BYTES, sniff, true_type

# Reading a short body costs less than the new connection that leaving it would.
_DRAIN_BYTES = 64 * 1024
_DRAIN_SECONDS = 1.0
_LARGE_BYTES = 2 << 20
_BUDGET_BYTES = 64 << 20
# A page that is held may itself wait for a large response, such as its script, so waits must end.
_MAX_STALL_SECONDS = 60
_POLL_SECONDS = 0.02


class BodyBudget:
    """Keeps large bodies from piling up in memory while the parser is busy.

    Each counts for as long as anything refers to its response.
    """

    def __init__(self) -> None:
        self._held: WeakSet[Response] = WeakSet()
        self._lock = asyncio.Lock()

    @asynccontextmanager
    async def reserve(self, response: Response) -> AsyncIterator[None]:
        """Wait until the budget has capacity. Set the body of `response` inside this block."""
        async with self._lock:
            with suppress(TimeoutError):
                async with asyncio.timeout(_MAX_STALL_SECONDS):
                    while sum(len(each.body or b"") for each in self._held) >= _BUDGET_BYTES:
                        await asyncio.sleep(_POLL_SECONDS)
            yield
            self._held.add(response)


async def read_body(
    raw: ClientResponse, request: Request, response: Response, limits: Limits, budget: BodyBudget
) -> None:
    """Fill in the body of `response`, or its problem."""
    codings = codings_in(response.headers.getall("Content-Encoding", ()))
    start = b""
    if response.media_type is None and response.succeeded and not codings:
        start = await _read(raw.content, SNIFFED_BYTES)
        response.media_type = sniff(start)
    if _may_be_a_document(request, response):
        start = start or (b"" if codings else await _read(raw.content, SNIFFED_BYTES))
        disposition = response.headers.get("Content-Disposition", "")
        response.media_type = true_type(response.media_type, start, disposition)
    if not request.wants_body(raw.status, response.media_type):
        response.as_sent = await _drain(raw, start)
        return
    first_bytes = request.first_bytes
    max_bytes = first_bytes or limits.body_bytes
    if first_bytes is None and (raw.content_length or 0) > max_bytes:
        refuse_size(response, max_bytes, "body_bytes")
        return
    body = start + await _read(raw.content, min(max_bytes, _LARGE_BYTES) + 1 - len(start))
    if len(body) <= min(max_bytes, _LARGE_BYTES):
        decoded = decode(body, codings, min(first_bytes or limits.decoded_bytes, _LARGE_BYTES))
        if decoded.fault is not Fault.TOO_LARGE:
            set_body(response, body, limits, first_bytes, decoded)
            return
    # A large body goes to disk, so that waiting for memory does not hold up the server.
    with SpooledTemporaryFile(_LARGE_BYTES) as spool:
        spool.write(body)
        while spool.tell() <= max_bytes and not raw.content.at_eof():
            spool.write(await raw.content.readany())
        if spool.tell() > max_bytes and first_bytes is None:
            refuse_size(response, max_bytes, "body_bytes")
            return
        spool.seek(0)
        async with budget.reserve(response):
            await asyncio.to_thread(set_body, response, spool.read(), limits, first_bytes)


def set_body(
    response: Response,
    as_sent: bytes,
    limits: Limits,
    first_bytes: int | None = None,
    decoded: Decoded | None = None,
) -> None:
    """Decode a body, unless that has been done, and set it on `response`."""
    codings = codings_in(response.headers.getall("Content-Encoding", ()))
    body, fault = decoded or decode(as_sent, codings, first_bytes or limits.decoded_bytes)
    if first_bytes and (fault is Fault.TOO_LARGE or len(as_sent) > first_bytes):
        response.body, response.cut_short = body, True
    elif fault is Fault.TOO_LARGE:
        refuse_size(response, limits.decoded_bytes, "decoded_bytes")
    elif fault:
        response.problem = f"the body is {fault.value} ({', '.join(codings)})"
    else:
        response.body, response.as_sent = body, as_sent
    if response.media_type is None and response.body:
        response.media_type = sniff(response.body)
    response.media_type = true_type(response.media_type, response.body or b"")


def refuse_size(response: Response, max_bytes: int, setting: str) -> None:
    response.problem = f"too large: over {max_bytes:,} bytes. The limit is limits.{setting}"
    response.lasting = True


def _may_be_a_document(request: Request, response: Response) -> bool:
    """Return whether documents are wanted and this may be one, whatever type a script gave it."""
    is_data = (response.media_type or "").startswith(("application/", "binary/", "text/plain"))
    return bool(
        is_data and response.succeeded and request.wants and request.wants(request.url, PDF)
    )


async def _read(stream: StreamReader, enough: int) -> bytes:
    """Read to the end, or until there are at least `enough` bytes."""
    parts = []
    while enough > 0 and not stream.at_eof():
        parts.append(await stream.readany())
        enough -= len(parts[-1])
    return b"".join(parts)


async def _drain(raw: ClientResponse, start: bytes) -> bytes | None:
    """Read an unwanted body if it is short, to keep the connection. Errors here are ignored."""
    with suppress(ClientError, HttpProcessingError, OSError):
        if raw.content.is_eof():
            return start + raw.content.read_nowait()
        if (raw.content_length or 0) <= _DRAIN_BYTES:
            async with asyncio.timeout(_DRAIN_SECONDS):
                rest = await _read(raw.content, _DRAIN_BYTES + 1)
            return start + rest if raw.content.at_eof() else None
    return None
