"""How ids, anchor texts and arrays are laid out in BLOBs. All of it is part of the format."""

import sys
from array import array
from collections.abc import Sequence

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_QUICKEST = 1


def compressed(data: bytes) -> bytes:
    return zstd.compress(data, _QUICKEST)


def decompressed(blob: bytes) -> bytes:
    """Ours hold one frame, and `zstd.decompress` takes twice as long by looking for more."""
    return zstd.ZstdDecompressor().decompress(blob)


def pack_ids(ids: Sequence[int]) -> bytes:
    return _little_endian(array("i", ids)).tobytes()


def unpack_ids(blob: bytes) -> list[int]:
    return _little_endian(array("i", blob)).tolist()


def pack_texts(texts: Sequence[str]) -> list[bytes]:
    """One Zstandard frame for each. To set a compressor up takes longer than a frame does."""
    compressor = zstd.ZstdCompressor(_QUICKEST)
    return [compressor.compress(text.encode(), zstd.ZstdCompressor.FLUSH_FRAME) for text in texts]


def unpack_text(blob: bytes) -> str:
    return decompressed(blob).decode()


def _little_endian(ids: "array[int]") -> "array[int]":
    if sys.byteorder == "big":
        ids.byteswap()
    return ids
