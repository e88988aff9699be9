"""A small intranet on loopback, with the faults of a real one: for `frontrank demo`."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

_POLICIES = ["holidays", "expenses", "remote-work", "security", "parental-leave", "travel"]
_GUIDES = [
    "remote-access",
    "laptops",
    "passwords",
    "printers",
    "backups",
    "on-call",
    "deploying",
    "wifi",
]
_WEEKS = 24


class _Reply(NamedTuple):
    body: str = ""
    status: int = 200
    location: str = ""


def _page(title: str, *hrefs: str) -> _Reply:
    links = "".join(f'<li><a href="{href}">{_words(href)}</a>' for href in hrefs)
    menu = '<a href="{portal}/">Home</a> <a href="{wiki}/">IT wiki</a>'
    main = f"<main><h1>{title}</h1><ul>{links}</ul></main>"
    return _Reply(f"<!doctype html><title>{title}</title><nav>{menu}</nav>{main}")


def _words(href: str) -> str:
    return href.rstrip("/").rpartition("/")[2].strip("{}").replace("-", " ").capitalize()


def _portal() -> dict[str, _Reply]:
    news = [f"/news/week-{week}" for week in range(_WEEKS, 0, -1)]
    pages = {
        "/robots.txt": _Reply("User-agent: *\nDisallow: /payroll/\n"),
        "/": _page(
            "Staff portal", "/handbook/", "/news/", "/canteen", "/payroll/", "{wiki}/remote-access"
        ),
        "/handbook/": _page("Staff handbook", *_POLICIES, "/board/minutes"),
        "/news/": _page("News", *news),
        "/canteen": _Reply(status=301, location="/facilities/canteen"),
        "/facilities/canteen": _page(
            "Canteen", "/facilities/menu", "https://example.com/allergens"
        ),
        "/board/minutes": _Reply(status=403),
    }
    for name in _POLICIES:
        forms = ["/forms/expense-claim"] * (name in ("expenses", "travel", "remote-work"))
        pages[f"/handbook/{name}"] = _page(f"{_words(name)} policy", "/handbook/", *forms)
    for n, path in enumerate(news):
        mentions = f"/handbook/{_POLICIES[n % 4]}", f"{{wiki}}/{_GUIDES[n % 5]}"
        pages[path] = _page(
            f"News of {_words(path).lower()}", "/news/", *news[n + 1 : n + 2], *mentions
        )
    return pages


def _wiki() -> dict[str, _Reply]:
    pages = {"/": _page("IT wiki", *_GUIDES, "/old-mail-server", "/index.html")}
    for name in _GUIDES:
        pages[f"/{name}"] = _page(
            f"Guide: {_words(name)}", "/passwords", "{portal}/handbook/security"
        )
    pages["/old-mail-server"] = _page("The old mail server", "/mail-setup", "/quota", "/passwords")
    return pages | {"/index.html": pages["/"]}


class _Site(ThreadingHTTPServer):
    def __init__(self, pages: dict[str, _Reply], origins: dict[str, str]) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.pages, self.origins = pages, origins


class _Handler(BaseHTTPRequestHandler):
    server: _Site

    def do_GET(self) -> None:
        reply = self.server.pages.get(self.path, _Reply(status=404))
        body = reply.body.format_map(self.server.origins).encode()
        self.send_response(reply.status)
        self.send_header(
            "Content-Type", "text/plain" if self.path.endswith(".txt") else "text/html"
        )
        self.send_header("Content-Length", str(len(body)))
        if reply.location:
            self.send_header("Location", reply.location)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """The crawl tells what is asked for."""


@contextmanager
def demo_intranet() -> Iterator[dict[str, str]]:
    """Yield the origins of its hosts, "portal" and "wiki"."""
    origins: dict[str, str] = {}
    with ExitStack() as stack:
        for name, pages in (("portal", _portal()), ("wiki", _wiki())):
            site = stack.enter_context(_Site(pages, origins))
            origins[name] = f"http://127.0.0.1:{site.server_port}"
            threading.Thread(target=site.serve_forever, args=[0.05], daemon=True).start()
            stack.callback(site.shutdown)
        yield origins
