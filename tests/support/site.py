"""A real HTTP server on loopback, whose pages a test can change while it is being crawled."""

import sys
import threading
import time
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Reply:
    body: str | bytes = ""
    status: int = 200
    headers: dict = field(default_factory=dict)


@dataclass
class Request:
    method: str
    target: str
    headers: Message
    body: bytes
    at: float


def page(*links, title="Page", text=""):
    """An HTML page. A link is an href, or an (href, anchor text) pair."""
    pairs = [link if isinstance(link, tuple) else (link, link) for link in links]
    anchors = " ".join(f'<a href="{href}">{anchor}</a>' for href, anchor in pairs)
    return Reply(f"<!doctype html><title>{title}</title><main><p>{text}</p>{anchors}</main>")


def redirect(location, status=301, **headers):
    return Reply(status=status, headers={"Location": location, **headers})


def linked(graph):
    """Pages from {target: [links]}, each with a title of its own so that none is a duplicate."""
    return {target: page(*links, title=f"About {target}") for target, links in graph.items()}


class Site:
    """Serves `pages`: {target: Reply, or a function of the Request}. The rest gets `fallback`."""

    def __init__(self, pages=None, fallback=None, tls=None):
        self.pages = dict(pages or {})
        self.fallback = fallback or Reply("Not found", 404)
        self.requests = []
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.site = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.origin = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def url(self, target="/"):
        return self.origin + target

    @property
    def targets(self):
        return [request.target for request in self.requests]


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        site, target = self.server.site, self.requestline.split(" ")[1]
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, target, self.headers, sent, time.time())
        site.requests.append(request)
        reply = site.pages.get(target, site.fallback)
        reply = reply(request) if callable(reply) else reply
        body = reply.body.encode() if isinstance(reply.body, str) else reply.body
        headers = {"Content-Type": "text/html; charset=utf-8", "Content-Length": len(body)}
        lines = [f"{k}: {v}\r\n" for k, v in (headers | reply.headers).items() if v is not None]
        head = f"HTTP/1.1 {reply.status} -\r\n{''.join(lines)}\r\n".encode()
        self.wfile.write(head if self.command == "HEAD" else head + body)

    do_HEAD = do_POST = do_PUT = do_GET
