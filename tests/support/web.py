"""A small crawled intranet with hostile text in it, and the real web server on a thread."""

import asyncio
import json
import socket
import threading
from contextlib import closing, contextmanager
from html import escape
from http.client import HTTPConnection
from typing import NamedTuple

from frontrank.client import Client
from frontrank.config.settings import Settings
from frontrank.web.server import serve
from tests.support.site import Reply, page, redirect

READ, CONTROL = "read-0123456789abcdef", "control-0123456789abcdef"
TITLE = '<img src=x onerror=alert(1)></title><script>alert(2)</script> {{7*7}} "walrus'
ANCHOR = "'><svg onload=alert(3)> =cmd|calc \u202ekcab"
TARGET = "/odd'(*)/x?q=%22%3E%3Cb%3E&a='onmouseover=alert(4)&amp;b=%1B[31m"


def fill(wiki, shop):
    hostile, gone = (escape(TARGET), escape(ANCHOR)), (escape(TARGET) + "-gone", escape(ANCHOR))
    notes = [f"/notes/{n}" for n in range(60)]
    public = "/public/leave"
    wiki.pages |= {
        "/": page(public, "/secret/pay", "/old", hostile, shop.url(), *notes, title="Home"),
        public: page("/", ("/gone", "Old form"), title="Annual leave", text="Book a holiday."),
        "/secret/pay": page("/", "/closed", title="Salaries", text="Holiday bonus: tangerine."),
        "/old": redirect(public),
        "/closed": Reply(status=403),
        TARGET.replace("&a='", "&a=%27"): page(
            (public, escape(ANCHOR)), gone, title=escape(TITLE), text=f"walrus {escape(TITLE)}"
        ),
        **{note: page("/", title=f"Note {note}", text=f"minutes {note}") for note in notes},
    }
    shop.pages["/"] = page(wiki.url(), "http://outside.invalid/", title="Shop")


class Answer(NamedTuple):
    status: int
    headers: object
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Web(NamedTuple):
    port: int

    @classmethod
    def at(cls, origin):
        return cls(int(origin.rpartition(":")[2]))

    @property
    def origin(self):
        return f"http://127.0.0.1:{self.port}"

    def client(self, token=None):
        return Client(self.origin, token=token)

    def ask(self, target, body=None, *, method=None, token=None, **headers):
        """A body that is not text or bytes goes as JSON. Write Content-Type as Content_Type."""
        sent = {"Content-Type": "application/json"} if body is not None else {}
        sent |= {"Authorization": f"Bearer {token}"} if token else {}
        sent |= {name.replace("_", "-"): value for name, value in headers.items()}
        data = json.dumps(body) if isinstance(body, dict | list) else body
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method or ("GET" if body is None else "POST"), target, data, sent)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read().decode())


@contextmanager
def web_server(db, **settings):
    """No engine runs, so the store stays as it is unless the test steers it."""
    finished = threading.Event()

    async def main():
        finishing, ours = asyncio.Event(), listener.dup().detach()
        server = asyncio.create_task(serve(Settings(db=str(db), **settings), ours, finishing))
        await asyncio.to_thread(finished.wait)
        finishing.set()
        await server

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=lambda: asyncio.run(main()))
        web = Web(listener.getsockname()[1])
        thread.start()
        try:
            yield web
        finally:
            finished.set()
            thread.join()
