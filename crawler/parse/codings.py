"""Undoing content codings (RFC 9110 8.4), never past a given size.

aiohttp's own decoder passes stacked codings on still packed, and takes half a stream for a whole.
"""

import sys
import zlib
from collections.abc import Callable, Iterable
from enum import Enum
from functools import partial
from typing import NamedTuple

import brotli

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ACCEPT_ENCODING = "gzip, deflate, br, zstd"
_MAX_CODINGS = 5
GZIP_MAGIC = b"\x1f\x8b"
_ZSTD_MAGIC = (b"\x28\xb5\x2f\xfd", *(bytes([0x50 + n]) + b"\x2a\x4d\x18" for n in range(16)))
_STEP = 16384  # Input is fed in pieces, or each of many small members would copy all the rest.


class Fault(Enum):
    TOO_LARGE = "too large"
    CUT_OFF = "cut off"
    DAMAGED = "damaged"


class Decoded(NamedTuple):
    data: bytes  # With a fault: what came before it.
    fault: Fault | None = None


def codings_in(lines: Iterable[str]) -> list[str]:
    """Return the codings in Content-Encoding, ignoring values such as "none", as browsers do."""
    names = (name.strip().lower() for line in lines for name in line.split(","))
    return [name for name in names if name in _DECODERS]


def decode(body: bytes, codings: list[str], limit: int) -> Decoded:
    """Undo the codings, last first. No step gives more than `limit` bytes."""
    if len(codings) > _MAX_CODINGS:
        return Decoded(b"", Fault.DAMAGED)
    first_fault = None
    for name in reversed(codings):
        if not body:
            break
        data, fault = _DECODERS[name](body, limit)
        if fault in (Fault.DAMAGED, Fault.CUT_OFF) and len(data) < len(body) and _is_text(body):
            continue  # A proxy unpacked it and left the header.
        body, first_fault = data, first_fault or fault
    return Decoded(body[:limit], Fault.TOO_LARGE if len(body) > limit else first_fault)


def _is_text(body: bytes) -> bool:
    return len(body) > 8 and all(byte >= 32 or byte in b"\t\n\r" for byte in body[:512])


def _members(
    body: bytes,
    limit: int,
    start: Callable[[], "zlib._Decompress | zstd.ZstdDecompressor"],
    magic: tuple[bytes, ...] = (),
) -> Decoded:
    """Unpack streams for as long as they begin with `magic`. Other trailing bytes do no harm."""
    parts: list[bytes] = []
    capacity, position, stream = limit + 1, 0, start()
    while position < len(body):
        piece = body[position : position + _STEP]
        try:
            parts.append(stream.decompress(piece, capacity))
        except (zlib.error, zstd.ZstdError):
            return Decoded(b"".join(parts), Fault.DAMAGED)
        capacity -= len(parts[-1])
        if capacity == 0:
            return Decoded(b"".join(parts), Fault.TOO_LARGE)
        position += len(piece)
        if stream.eof:
            position -= len(stream.unused_data)
            if not body.startswith(magic, position):
                return Decoded(b"".join(parts))
            stream = start()
    return Decoded(b"".join(parts), Fault.CUT_OFF)


def _deflate(body: bytes, limit: int) -> Decoded:
    """Unpack gzip or deflate. Under either name, servers send gzip's wrapper, zlib's or none."""
    wrapped = _members(body, limit, lambda: zlib.decompressobj(47), (GZIP_MAGIC,))
    if wrapped.fault is Fault.DAMAGED and not wrapped.data:
        return _members(body, limit, lambda: zlib.decompressobj(-15))
    return wrapped


def _brotli(body: bytes, limit: int) -> Decoded:
    stream, parts, size = brotli.Decompressor(), list[bytes](), 0
    try:
        while size <= limit and not stream.is_finished():
            parts.append(stream.process(b"" if parts else body, output_buffer_limit=1 << 20))
            size += len(parts[-1])
            if not parts[-1] and not stream.is_finished():
                return Decoded(b"".join(parts), Fault.CUT_OFF)
    except brotli.error:
        return Decoded(b"".join(parts), Fault.DAMAGED)
    return Decoded(b"".join(parts), Fault.TOO_LARGE if size > limit else None)


_DECODERS: dict[str, Callable[[bytes, int], Decoded]] = {
    "gzip": _deflate,
    "x-gzip": _deflate,
    "deflate": _deflate,
    "br": _brotli,
    "zstd": partial(_members, start=zstd.ZstdDecompressor, magic=_ZSTD_MAGIC),
}
