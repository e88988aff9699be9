"""Downloading a body: only if it is wanted, and only up to the limits."""

import asyncio
from contextlib import suppress
from tempfile import SpooledTemporaryFile

from aiohttp import ClientError, ClientResponse, StreamReader
from aiohttp.http_exceptions import HttpProcessingError

from frontrank.config.limits import Limits
from frontrank.crawler.http.memory import LARGE_BYTES, BodyBudget
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.parse.codings import Decoded, Fault, codings_in, decode
from frontrank.crawler.parse.media import PDF, SNIFFED_BYTES, sniff, true_type

# Reading a short body costs less than the new connection that leaving it would.
_DRAIN_BYTES = 64 * 1024
_DRAIN_SECONDS = 1.0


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
    if not _is_wanted(request, response):
        response.as_sent = await _drain(raw, start)
        return
    max_bytes = request.first_bytes or limits.body_bytes
    if request.first_bytes is None and (raw.content_length or 0) > max_bytes:
        refuse_size(response, max_bytes, "body_bytes")
        return
    body = start + await _read(raw.content, min(max_bytes, LARGE_BYTES) + 1 - len(start))
    if len(body) <= min(max_bytes, LARGE_BYTES):
        decoded = decode(
            body, codings, min(request.first_bytes or limits.decoded_bytes, LARGE_BYTES)
        )
        if decoded.fault is not Fault.TOO_LARGE:
            _set_decoded(response, body, decoded, limits, request.first_bytes)
            return
    await _set_large_body(raw.content, body, request, response, limits, budget)


async def _set_large_body(
    rest: StreamReader,
    start: bytes,
    request: Request,
    response: Response,
    limits: Limits,
    budget: BodyBudget,
) -> None:
    """Download a large body to disk, so that waiting for memory does not hold up the server."""
    max_bytes = request.first_bytes or limits.body_bytes
    with SpooledTemporaryFile(LARGE_BYTES) as spool:
        spool.write(start)
        while spool.tell() <= max_bytes and not rest.at_eof():
            spool.write(await rest.readany())
        if spool.tell() > max_bytes and request.first_bytes is None:
            refuse_size(response, max_bytes, "body_bytes")
            return
        spool.seek(0)
        async with budget.reserve(response):
            await asyncio.to_thread(set_body, response, spool.read(), limits, request.first_bytes)


def set_body(
    response: Response, as_sent: bytes, limits: Limits, first_bytes: int | None = None
) -> None:
    """Decode a body, and set it on `response`."""
    codings = codings_in(response.headers.getall("Content-Encoding", ()))
    decoded = decode(as_sent, codings, first_bytes or limits.decoded_bytes)
    _set_decoded(response, as_sent, decoded, limits, first_bytes)


def _set_decoded(
    response: Response, as_sent: bytes, decoded: Decoded, limits: Limits, first_bytes: int | None
) -> None:
    body, fault = decoded
    if first_bytes and (fault is Fault.TOO_LARGE or len(as_sent) > first_bytes):
        response.body, response.cut_short = body, True
    elif fault is Fault.TOO_LARGE:
        refuse_size(response, limits.decoded_bytes, "decoded_bytes")
    elif fault:
        codings = codings_in(response.headers.getall("Content-Encoding", ()))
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


def _is_wanted(request: Request, response: Response) -> bool:
    if request.wants is None:
        return True
    if not response.succeeded:
        return False
    return response.media_type is None or bool(request.wants(request.url, response.media_type))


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
