"""The small intranet that `demo` crawls, with the faults of a real one."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from frontrank.common.text import timestamp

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
    media_type: str = "text/html"


def _page(title: str, *hrefs: str, text: str = "") -> _Reply:
    links = "".join(f'<li><a href="{href}">{_words(href)}</a>' for href in hrefs)
    head = f"<title>{title}</title>"
    head += '<link rel="alternate" type="application/atom+xml" href="{portal}/changes.atom">'
    menu = '<a href="{portal}/">Home</a> <a href="{wiki}/">IT wiki</a>'
    main = f"<main><h1>{title}</h1><p>{text}</p><ul>{links}</ul></main>"
    return _Reply(f"<!doctype html>{head}<nav>{menu}</nav>{main}")


def _canteen(opens_at: str) -> _Reply:
    links = "/facilities/menu", "https://example.com/allergens"
    return _page("Canteen", *links, text=f"Lunch is served from {opens_at} on the ground floor.")


def _feed(path: str, edited_at: float) -> _Reply:
    """Return the portal's Atom feed, which announces its latest edit."""
    entry = f'<link href="{{portal}}{path}"/><updated>{timestamp(edited_at)}</updated>'
    feed = f'<feed xmlns="http://www.w3.org/2005/Atom"><entry>{entry}</entry></feed>'
    return _Reply(feed, media_type="application/atom+xml")


def _words(href: str) -> str:
    return href.rstrip("/").rpartition("/")[2].strip("{}").replace("-", " ").capitalize()


def _portal() -> dict[str, _Reply]:
    news = [f"/news/week-{week}" for week in range(_WEEKS, 0, -1)]
    pages = {
        "/robots.txt": _Reply("User-agent: *\nDisallow: /payroll/\n", media_type="text/plain"),
        "/changes.atom": _feed("/news/", time.time() - 86400),
        "/": _page(
            "Staff portal", "/handbook/", "/news/", "/canteen", "/payroll/", "{wiki}/remote-access"
        ),
        "/handbook/": _page("Staff handbook", *_POLICIES, "/board/minutes"),
        "/news/": _page("News", *news),
        "/canteen": _Reply(status=301, location="/facilities/canteen"),
        "/facilities/canteen": _canteen("12:00"),
        "/board/minutes": _Reply(status=403),
    }
    for name in _POLICIES:
        forms = ["/forms/expense-claim"] if name in ("expenses", "travel", "remote-work") else []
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


def _handler(pages: dict[str, _Reply], origins: dict[str, str]) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            reply = pages.get(self.path, _Reply(status=404))
            self.send_response(reply.status)
            self.send_header("Content-Type", reply.media_type)
            if reply.location:
                self.send_header("Location", reply.location)
            self.end_headers()
            self.wfile.write(reply.body.format_map(origins).encode())

        def log_message(self, format: str, *args: object) -> None:
            """Log nothing, since the crawl reports its own requests."""

    return Handler


@contextmanager
def intranet() -> Iterator[tuple[str, str, Callable[[], None]]]:
    """Serve two hosts on free ports. Yield the portal's origin, the wiki's, and an edit to make."""
    origins: dict[str, str] = {}
    portal = _portal()

    def edit_a_page() -> None:
        portal["/facilities/canteen"] = _canteen("11:30")
        portal["/changes.atom"] = _feed("/facilities/canteen", time.time())

    with ExitStack() as stack:
        for name, pages in (("portal", portal), ("wiki", _wiki())):
            site = stack.enter_context(
                ThreadingHTTPServer(("127.0.0.1", 0), _handler(pages, origins))
            )
            origins[name] = f"http://127.0.0.1:{site.server_port}"
            threading.Thread(target=site.serve_forever, args=[0.05], daemon=True).start()
            stack.callback(site.shutdown)
        yield origins["portal"], origins["wiki"], edit_a_page
