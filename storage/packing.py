"""How ids, anchor texts and arrays are laid out in BLOBs. All of it is part of the format."""

import struct
import sys
from collections.abc import Sequence

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_COMPRESSOR = zstd.ZstdCompressor(level=1)  # It is slow to set up, and threads may share it.


def compressed(data: bytes) -> bytes:
    return _COMPRESSOR.compress(data, zstd.ZstdCompressor.FLUSH_FRAME)


def decompressed(blob: bytes) -> bytes:
    """Unpack a single frame. `zstd.decompress` takes twice as long, by looking for more."""
    return zstd.ZstdDecompressor().decompress(blob)


def pack_ids(ids: Sequence[int]) -> bytes:
    return struct.pack(f"<{len(ids)}i", *ids)


def unpack_ids(blob: bytes) -> list[int]:
    return list(struct.unpack(f"<{len(blob) // 4}i", blob))


def unpack_text(blob: bytes) -> str:
    return decompressed(blob).decode()
