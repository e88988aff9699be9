"""What older servers send, and browsers forgive."""

import time

import pytest

from tests.support.visiting import visiting
from tests.support.wire import raw_server


@pytest.mark.parametrize("lengths", [b"7\r\ncontent-length: 7", b"7, 7"])
async def test_a_repeated_length_is_one_even_if_the_head_comes_in_parts(lengths):
    answer = b"HTTP/1.1 200 OK\r\nContent-Length: %b\r\nContent-Type: text/html\r\n\r\nBooking"

    def send(_, client):
        client.sendall((answer % lengths)[:30])
        time.sleep(0.05)
        client.sendall((answer % lengths)[30:])

    with raw_server(send) as origin:
        async with visiting(f"{origin}/") as visitor:
            assert (await visitor.visit(f"{origin}/")).content.text == "Booking"
