import gzip
import socket
import time
import tracemalloc

import pytest

from frontrank.storage.records import State
from tests.support.site import Reply, Site, page, redirect
from tests.support.visiting import visit_once, visiting
from tests.support.wire import raw_server

HEAD = b"HTTP/1.1 200 OK\r\nConnection: close\r\n"
HTML = HEAD + b"Content-Type: text/html\r\n"
BODY = b"<a href=/next>next</a>"
MEGABYTE = 1024 * 1024


async def visit_raw(answer, **tables):
    send = answer if callable(answer) else lambda head, client: client.sendall(answer)
    with raw_server(send) as origin:
        async with visiting(f"{origin}/", **tables) as visitor:
            return await visitor.visit(f"{origin}/")


def endless(head, chunk, sent, pause=0):
    def answer(_, client):
        client.sendall(head + b"\r\n")
        while True:
            client.sendall(chunk)
            sent.append(len(chunk))
            time.sleep(pause)

    return answer


@pytest.mark.parametrize(
    "answer",
    [
        HTML + b"X-Long: " + b"x" * 100_000 + b"\r\n\r\n" + BODY,
        HTML + b"".join(b"X-%d: 1\r\n" % n for n in range(400)) + b"\r\n" + BODY,
        HTML + b"Content-Type: text/html\r\nX-Folded: a\r\n b\r\n\r\n" + BODY,
        HTML + b"Content-Encoding: X-GZIP\r\n\r\n" + gzip.compress(BODY),
        HTML + b"Content-Encoding: utf-8\r\n\r\n" + BODY,
        HTML + b"ETag: \xff\r\nSet-Cookie: \xe9=\xe9\r\nLink: <\xff>; rel=canonical\r\n\r\n" + BODY,
        HTML + b"Transfer-Encoding: chunked\r\n\r\n16;x=y\r\n" + BODY + b"\r\n0\r\nT: 1\r\n\r\n",
        HEAD + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(BODY),
        HEAD + b"Content-Type: html\r\n\r\n" + BODY,
        b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n" + HTML + b"\r\n" + BODY,
        b"HTTP/1.0 200\nContent-Type: text/html\n\n" + BODY,
    ],
    ids=range(11),
)
async def test_what_a_browser_reads_is_read(answer):
    visit = await visit_raw(answer)
    assert visit.content.links == [f"{visit.url}next"]
    assert visit.etag is None


@pytest.mark.parametrize(
    ("answer", "reason", "status"),
    [
        (HTML + b"Content-Length: 99\r\n\r\n" + BODY, "cut off", 200),
        (HTML + b"Transfer-Encoding: chunked\r\n\r\n16\r\n" + BODY + b"\r\n", "cut off", 200),
        (HTML + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(BODY)[:20], "cut off", 200),
        (HTML + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\n", "not valid HTTP", None),
        (b"SSH-2.0-OpenSSH\r\n\r\n", "not valid HTTP", None),
        (b"", "closed the connection", None),
    ],
    ids=range(6),
)
async def test_a_broken_answer_fails_with_its_reason_and_no_invented_status(answer, reason, status):
    visit = await visit_raw(answer)
    assert (visit.state, visit.http_status, visit.content) == (State.FAILED, status, None)
    assert reason in visit.reason


@pytest.mark.parametrize(
    ("location", "target"),
    [
        (b"/\xe9t", "%E9t"),
        ("/é x".encode(), "%C3%A9%20x"),
        (b"Q%26A#part", "Q%26A"),
        (b"\\a\\b", "a/b"),
        (b"", ""),
    ],
)
async def test_a_location_is_resolved_as_a_browser_does(location, target):
    visit = await visit_raw(b"HTTP/1.1 302 -\r\nLocation: " + location + b"\r\n\r\n")
    assert (visit.state, visit.redirect_to) == (State.REDIRECT, visit.url + target)


async def test_a_closed_port_is_named_as_such():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}/"
        async with visiting(url) as visitor:
            assert "connection refused" in (await visitor.visit(url)).reason


async def test_a_name_that_does_not_resolve_is_named_as_such(monkeypatch):
    def no_such_name(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "unknown")

    monkeypatch.setattr(socket, "getaddrinfo", no_such_name)
    async with visiting("http://wiki.invalid/") as visitor:
        visit = await visitor.visit("http://wiki.invalid/")
    assert (visit.reason, visit.lasting) == (
        "DNS: wiki.invalid does not resolve. Check the name",
        True,
    )


async def test_the_target_goes_on_the_wire_as_written_and_cookies_come_back():
    target = "/a%26b(c)%2F%7e//[1]?x=%2F:'&&y&100%"
    with Site({"/": redirect("/", 302, **{"Set-Cookie": 'k="a/b=="'}), target: page()}) as site:
        async with visiting(site) as visitor:
            await visitor.visit(site.url())
            assert (await visitor.visit(site.url(target))).state is State.FETCHED
    assert site.requests[1].headers["Cookie"] == 'k="a/b=="'


async def test_a_cookie_that_is_not_utf_8_does_not_stop_later_requests():
    heads = []

    def answer(head, client):
        heads.append(head)
        client.sendall(HTML + b"Set-Cookie: name=Ren\xe9\r\nSet-Cookie: id=7\r\n\r\n" + BODY)

    with raw_server(answer) as origin:
        async with visiting(f"{origin}/") as visitor:
            assert [(await visitor.visit(f"{origin}/")).state for _ in "12"] == ["fetched"] * 2
    assert b"; id=7" in heads[1]


async def test_validators_are_sent_and_304_keeps_what_is_stored():
    def versioned(request):
        return Reply("", 304 if request.headers["If-None-Match"] else 200, {"ETag": 'W/"1"'})

    with Site({"/": versioned, "/odd": Reply("", 304)}) as site:
        async with visiting(site) as visitor:
            first = await visitor.visit(site.url())
            second = await visitor.visit(site.url(), etag=first.etag)
            unasked = await visitor.visit(site.url("/odd"))
    assert (second.state, second.not_modified, second.content) == (State.FETCHED, True, None)
    assert site.requests[1].headers["If-None-Match"] == 'W/"1"'
    assert unasked.state is State.FAILED


@pytest.mark.parametrize("head", [HEAD + b"Content-Type: video/mp4\r\n", HEAD])
async def test_a_body_that_will_not_be_parsed_is_not_downloaded(head):
    sent = []
    visit = await visit_raw(endless(head, bytes(65536), sent))
    assert visit.state is State.FETCHED
    assert sum(sent) < 16 * MEGABYTE  # What the kernel's buffers take.


@pytest.mark.parametrize(
    ("answer", "setting"),
    [
        (endless(HTML, b"x" * 65536, []), "body_bytes"),
        (HTML + b"Content-Length: 9999999999\r\n\r\n", "body_bytes"),
        (
            HTML
            + b"Content-Encoding: gzip, gzip\r\n\r\n"
            + gzip.compress(gzip.compress(bytes(MEGABYTE)) * 1000),
            "decoded_bytes",
        ),
        (endless(HTML, b"x", [], pause=0.05), "fetch_seconds"),
        (lambda head, client: client.recv(1), "fetch_seconds"),
    ],
    ids=["endless", "declared", "bomb", "drip", "silence"],
)
async def test_a_page_past_a_limit_fails_within_a_cap_on_memory_and_time(answer, setting):
    limits = {"body_bytes": MEGABYTE, "decoded_bytes": 2 * MEGABYTE}
    limits["fetch_seconds"] = 0.3 if setting == "fetch_seconds" else 20
    started = time.monotonic()
    tracemalloc.start()
    visit = await visit_raw(answer, limits=limits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (visit.state, visit.lasting) == (State.FAILED, setting != "fetch_seconds")
    assert f"limits.{setting}" in visit.reason
    assert peak < 16 * MEGABYTE
    assert time.monotonic() - started < 15


async def test_a_404_stands_though_its_body_never_ends():
    visit = await visit_raw(endless(b"HTTP/1.1 404 -\r\n", b"x", [], pause=0.05))
    assert visit.state is State.DEAD


@pytest.mark.parametrize(
    ("status", "state"),
    [(200, "external"), (301, "external"), (403, "external"), (429, "external"), (410, "dead")],
)
async def test_an_outside_link_is_checked_anonymously_and_nothing_is_followed(status, state):
    reply = Reply("<a href=/x>", status, {"Location": "/x"})
    inside = Reply(headers={"Set-Cookie": "session=1"})
    with Site({"/": inside}) as site, Site({"/": reply}) as outside:
        async with visiting(site) as visitor:
            await visitor.visit(site.url())
            visit = await visitor.visit(outside.url())
    assert (visit.state, visit.http_status) == (state, status)
    assert (visit.content, visit.redirect_to, outside.targets) == (None, None, ["/"])
    assert "Cookie" not in outside.requests[0].headers


async def test_the_user_agent_can_be_set():
    with Site() as site:
        await visit_once(site, network={"user_agent": "frontrank (search team)"})
    assert site.requests[0].headers["User-Agent"] == "frontrank (search team)"
