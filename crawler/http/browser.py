"""Chromium, driven through Playwright, with all its requests answered by our own client."""

import asyncio
import html
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

from playwright import async_api as playwright

from frontrank.config.render import RenderSettings
from frontrank.config.settings import Settings
from frontrank.crawler.http.messages import Request, Response, Send
from frontrank.crawler.http.redirects import follow
from frontrank.crawler.urls import resolve

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # What goes round the interception, such as a preconnect or WebRTC, finds no host.
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
    "--force-webrtc-ip-handling-policy=disable_non_proxied_udp",
    "--webrtc-ip-handling-policy=disable_non_proxied_udp",
]
_NEEDED = {"script", "stylesheet", "xhr", "fetch"}  # Not images, fonts, media or frames.
# The body is passed on decoded, and cookies and challenges are the client's business.
_KEPT_FROM_BROWSER = {
    "connection",
    "content-encoding",
    "content-length",
    "set-cookie",
    "transfer-encoding",
    "www-authenticate",
}
_SET_BY_CLIENT = {"accept-encoding", "authorization", "cookie", "host", "user-agent"}
_OPEN_SHADOW_ROOTS = """{
    const attach = Element.prototype.attachShadow;
    Element.prototype.attachShadow = function (options) {
        return attach.call(this, {...options, mode: "open"});
    };
}"""
# The tree that a reader sees: shadow roots in place of their hosts' children, and slots filled.
# The copy is made in a document without a window, where no component wakes and nothing loads.
_AS_SHOWN = """() => {
    const inert = document.implementation.createHTMLDocument("");
    const copy = node => {
        const twin = inert.importNode(node, false);
        const slotted = node.assignedNodes?.() ?? [];
        for (const child of slotted.length ? slotted : (node.shadowRoot ?? node).childNodes)
            if (child.localName != "script") twin.append(copy(child));
        return twin;
    };
    return "<!doctype html>" + copy(document.documentElement).outerHTML;
}"""
_QUIET_SECONDS = 0.5
_POLL_SECONDS = 0.05
_CLOSE_SECONDS = 5
_CACHE_SECONDS = 600
_CACHE_BYTES = 64 * 1024 * 1024


class RenderFailed(Exception):
    """One line for people, which quotes nothing from the page."""


class Browser:
    def __init__(self, send: Send, may_ask: Callable[[str], bool]) -> None:
        self._files = _Files(send, may_ask)
        self._chromium: playwright.Browser | None = None
        self._starting = asyncio.Lock()
        self._exits = AsyncExitStack()

    async def render(self, response: Response, program: str, settings: Settings) -> str:
        chromium = await self._running(program)
        context = None
        try:
            async with asyncio.timeout(settings.render.timeout):
                # A context for each page, so that none sees what another left behind.
                context = await chromium.new_context(
                    user_agent=settings.network.user_agent,
                    service_workers="block",
                    accept_downloads=False,
                )
                return await _Tab(response, self._files, settings.render).render(context)
        except TimeoutError:
            raise RenderFailed(
                f"the page did not settle in {settings.render.timeout:g} s. "
                "The limit is render.timeout"
            ) from None
        except playwright.Error:
            raise RenderFailed("the browser could not show the page") from None
        finally:
            if context:
                with suppress(playwright.Error, TimeoutError):
                    await asyncio.wait_for(context.close(), _CLOSE_SECONDS)

    async def close(self) -> None:
        await self._exits.aclose()

    async def _running(self, program: str) -> playwright.Browser:
        async with self._starting:
            if self._chromium is None or not self._chromium.is_connected():
                await self.close()
                driver = await self._exits.enter_async_context(playwright.async_playwright())
                try:
                    self._chromium = await driver.chromium.launch(
                        executable_path=program, args=_FLAGS, handle_sighup=False
                    )
                except playwright.Error:
                    raise RenderFailed(f"{program} does not start. See render.chromium") from None
            return self._chromium


class _Files:
    """Fetches what pages ask for. Scripts and styles are kept a while, since pages share them."""

    def __init__(self, send: Send, may_ask: Callable[[str], bool]) -> None:
        self._send, self.may_ask = send, may_ask
        self._kept: dict[str, Response] = {}

    async def get(self, request: Request, *, shared: bool) -> Response:
        kept = self._kept.get(request.url)
        if shared and kept and time.time() - kept.at < _CACHE_SECONDS:
            return kept
        # Redirects are followed here, as the browser would not show us the later hops.
        response = await follow(self._send, request, self.may_ask, 10)
        if shared and response.succeeded:
            self._kept[request.url] = response
            while sum(len(each.body or b"") for each in self._kept.values()) > _CACHE_BYTES:
                del self._kept[next(iter(self._kept))]
        return response


class _Tab:
    def __init__(self, response: Response, files: _Files, settings: RenderSettings) -> None:
        self._response, self._files = response, files
        self._requests_left = settings.max_requests
        self._one_at_a_time = asyncio.Lock()
        self._pending: set[asyncio.Task[object]] = set()
        self._busy_at = time.monotonic()
        self._opened = False
        self._left_for: str | None = None
        self._outage: str | None = None

    async def render(self, context: playwright.BrowserContext) -> str:
        self._page = await context.new_page()
        await context.add_init_script(_OPEN_SHADOW_ROOTS)
        await context.route("**/*", self._on_request)
        try:
            await self._page.goto(self._response.url, wait_until="commit", timeout=0)
            await self._settle()
            if self._left_for:
                return f'<meta http-equiv="refresh" content="0;url={html.escape(self._left_for)}">'
            if self._outage:  # Half a page must not replace the whole one that is stored.
                raise RenderFailed(f"a request of the page failed: {self._outage}")
            return str(await self._page.evaluate(_AS_SHOWN))
        finally:
            self._requests_left = 0
            for task in self._pending:
                task.cancel()

    async def _settle(self) -> None:
        """Wait until the page has loaded, and has neither asked nor grown for a moment."""
        size = None
        while not self._left_for:
            await asyncio.sleep(_POLL_SECONDS)
            now = await self._page.evaluate(
                "document.readyState == 'complete' && document.querySelectorAll('*').length"
            )
            if self._pending or not now or now != size:
                size, self._busy_at = now, time.monotonic()
            elif time.monotonic() - self._busy_at >= _QUIET_SECONDS:
                return

    async def _on_request(self, route: playwright.Route) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._pending.add(task)
        try:
            with suppress(playwright.Error, asyncio.CancelledError):  # The tab may be gone.
                response = await self._answer(route.request)
                await (_fulfil(route, response) if response else route.abort("aborted"))
        finally:
            self._pending.discard(task)
            self._busy_at = time.monotonic()

    async def _answer(self, asked: playwright.Request) -> Response | None:
        url = resolve(self._response.url, asked.url)
        if asked.is_navigation_request():
            return self._navigate(asked, url)
        if url is None or asked.method not in ("GET", "HEAD") or asked.resource_type not in _NEEDED:
            return None
        async with self._one_at_a_time:
            if self._requests_left <= 0 or not self._files.may_ask(url):
                return None
            self._requests_left -= 1
            headers = {k.title(): v for k, v in asked.headers.items() if k not in _SET_BY_CLIENT}
            shared = asked.resource_type in ("script", "stylesheet")
            response = await self._files.get(Request(url, headers, asked.method), shared=shared)
        status = response.status or 0
        if (response.problem and not response.lasting) or status in (429, 502, 503, 504):
            self._outage = response.problem or f"status {status}"
        return None if response.problem or response.location else response

    def _navigate(self, asked: playwright.Request, url: str | None) -> Response | None:
        """Serve the page itself. If it then goes elsewhere, that is a redirect."""
        if not self._opened:
            self._opened = True
            return self._response
        in_this_tab = asked.frame is self._page.main_frame
        if in_this_tab and asked.method == "GET" and url != self._response.url.partition("#")[0]:
            self._left_for = url
        return None


async def _fulfil(route: playwright.Route, response: Response) -> None:
    headers = {
        name: value
        for name, value in response.headers.items()
        if name.lower() not in _KEPT_FROM_BROWSER and value.isascii()
    }
    if "Content-Type" not in response.headers and response.media_type:
        headers["Content-Type"] = response.media_type
    if "Access-Control-Allow-Origin" not in response.headers:
        # Or Playwright would let a page read what our login opens on any other origin.
        headers["Access-Control-Allow-Origin"] = "http://nobody.invalid"
    await route.fulfill(status=response.status, headers=headers, body=response.body or b"")
