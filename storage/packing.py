"""How ids, anchor texts and arrays are laid out in BLOBs. All of it is part of the format."""

import struct
import sys
from collections.abc import Sequence

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_QUICKEST = 1


def compressed(data: bytes) -> bytes:
    return zstd.compress(data, _QUICKEST)


def decompressed(blob: bytes) -> bytes:
    """Unpack a single frame. `zstd.decompress` takes twice as long, by looking for more."""
    return zstd.ZstdDecompressor().decompress(blob)


def pack_ids(ids: Sequence[int]) -> bytes:
    return struct.pack(f"<{len(ids)}i", *ids)


def unpack_ids(blob: bytes) -> list[int]:
    return list(struct.unpack(f"<{len(blob) // 4}i", blob))


def pack_texts(texts: Sequence[str]) -> list[bytes]:
    """Return a Zstandard frame for each text, sharing a compressor that is slow to set up."""
    compressor = zstd.ZstdCompressor(_QUICKEST)
    return [compressor.compress(text.encode(), zstd.ZstdCompressor.FLUSH_FRAME) for text in texts]


def unpack_text(blob: bytes) -> str:
    return decompressed(blob).decode()
