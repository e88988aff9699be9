import gzip
import tracemalloc
import zlib

import brotli
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontrank.crawler.parse.codings import Decoded, Fault, codings_in, decode, zstd

PACK = {
    "gzip": gzip.compress,
    "x-gzip": gzip.compress,
    "deflate": zlib.compress,
    "br": lambda body: brotli.compress(body, quality=1),
    "zstd": zstd.compress,
}
TEXT = b"".join(b"<p>line %d</p>" % n for n in range(20_000))
seeded = settings(derandomize=True, deadline=None, max_examples=150)
stacks = st.lists(st.sampled_from(sorted(PACK)), max_size=3)


@seeded
@given(st.binary(max_size=2000), stacks)
def test_any_stack_of_codings_is_undone(body, codings):
    packed = body
    for name in codings:
        packed = PACK[name](packed)
    assert decode(packed, codings, 10_000) == Decoded(body)


@seeded
@given(st.sampled_from(sorted(PACK)), st.integers(0, 400), st.binary(max_size=20))
def test_a_damaged_stream_neither_raises_nor_passes_the_limit(name, position, junk):
    packed = PACK[name](TEXT[:3000])
    assert len(decode(packed[:position] + junk + packed[position:], [name], 1000).data) <= 1000


@pytest.mark.parametrize("name", PACK)
def test_half_a_stream_is_not_taken_for_a_whole(name):
    packed = PACK[name](TEXT)
    assert decode(packed, [name], len(TEXT)) == Decoded(TEXT)
    assert decode(packed[: len(packed) // 2], [name], 10**6).fault is Fault.CUT_OFF


@pytest.mark.parametrize("name", PACK)
def test_a_bomb_is_stopped_before_it_fills_memory(name):
    bomb = PACK[name](bytes(40_000_000))
    tracemalloc.start()
    fault = decode(bomb, [name], 1_000_000).fault
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (fault, peak < 10_000_000) == (Fault.TOO_LARGE, True)


@pytest.mark.parametrize(
    ("name", "packed"),
    [
        ("deflate", zlib.compress(TEXT)[2:-4]),
        ("deflate", gzip.compress(TEXT)),
        ("gzip", gzip.compress(TEXT[:99]) + gzip.compress(TEXT[99:])),
        ("zstd", zstd.compress(TEXT[:99]) + zstd.compress(TEXT[99:])),
        ("gzip", gzip.compress(TEXT) + b"\n\n"),
        ("gzip", TEXT),
        ("br", TEXT),
    ],
    ids=["raw", "gzip as deflate", "members", "frames", "trailing", "not gzip", "not br"],
)
def test_the_slips_of_real_servers_are_tolerated(name, packed):
    assert decode(packed, [name], 10**6) == Decoded(TEXT)


def test_codings_are_listed_across_lines_and_unknown_ones_passed_over():
    assert codings_in(["identity, GZip ,", "UTF-8", "br"]) == ["gzip", "br"]
