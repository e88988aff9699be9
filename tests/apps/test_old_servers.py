"""What older servers send, and browsers forgive."""

import time

import pytest

from frontrank.config.credentials import Credential
from frontrank.crawler.auth.form import find_login_form
from frontrank.crawler.http.messages import Response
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


def test_a_form_that_opens_inside_a_table_owns_the_controls_up_to_the_next_form():
    body = b"""<table><form action=/in><tr><td><input name=user><td><input name=pw type=password>
        </tr></form><form action=/search><tr><td><input name=q></tr></form></table>"""
    credential = Credential(
        origin="http://a", kind="form", login_url="/in", username="u", secret_env="X"
    )
    form = find_login_form(Response("http://a/in", body=body), credential)
    assert (form.action, form.values) == ("http://a/in", [("user", ""), ("pw", "")])
