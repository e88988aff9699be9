"""Running a page's scripts in Chromium, and reading the result."""

import asyncio
import html
import time
from collections.abc import Callable

from playwright import async_api as playwright

from frontrank.config.settings import Settings
from frontrank.crawler.http.chromium import BrowserFailed, Chromium, Tab, headers_of
from frontrank.crawler.http.messages import Request, Response, Send
from frontrank.crawler.http.redirects import follow
from frontrank.crawler.urls import origin_of, resolve

_DATA = {"xhr", "fetch"}
# Scripts and styles, each with a word of its media type. Images, fonts and frames are not loaded.
_ASSETS = {"script": "script", "stylesheet": "css"}
_OPEN_SHADOW_ROOTS = """{
    const attach = Element.prototype.attachShadow;
    Element.prototype.attachShadow = function (options) {
        return attach.call(this, {...options, mode: "open"});
    };
}"""
# The tree that a reader sees: shadow roots in place of their hosts' children, and slots filled.
# The copy is made in a document without a window, where no component runs and nothing loads.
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
_MAX_REDIRECTS = 10
_CACHE_SECONDS = 600
_CACHE_BYTES = 64 * 1024 * 1024


class Browser:
    def __init__(self, send: Send, may_load: Callable[[str], bool]) -> None:
        self._resources = _Resources(send, may_load)
        self._chromium = Chromium()

    async def render(self, response: Response, program: str, settings: Settings) -> str:
        """Return the page's markup once its scripts have settled."""
        browser = await self._chromium.start(program, sandbox=settings.render.sandbox)
        rendering = _Rendering(response, self._resources, settings.render.max_requests)
        try:
            async with asyncio.timeout(settings.render.timeout):
                await rendering.tab.open(browser, settings)
                return await rendering.run()
        except TimeoutError:
            raise BrowserFailed(
                f"the page did not settle in {settings.render.timeout:g} s. "
                "The limit is render.timeout"
            ) from None
        except playwright.Error:
            raise BrowserFailed("the browser could not show the page") from None
        finally:
            await rendering.tab.close()

    async def close(self) -> None:
        await self._chromium.close()


class _Resources:
    """Fetches what pages request. Scripts and styles are cached, since pages share them."""

    def __init__(self, send: Send, may_load: Callable[[str], bool]) -> None:
        self._send, self.may_load = send, may_load
        self._cache: dict[str, Response] = {}

    async def get(self, request: Request, *, cacheable: bool) -> Response:
        cached = self._cache.get(request.url)
        if cacheable and cached and time.time() - cached.at < _CACHE_SECONDS:
            return cached
        # Redirects are followed here, as the browser would not show us the later hops.
        response = await follow(self._send, request, self.may_load, _MAX_REDIRECTS)
        if cacheable and response.succeeded:
            self._cache[request.url] = response
            while sum(len(each.body or b"") for each in self._cache.values()) > _CACHE_BYTES:
                del self._cache[next(iter(self._cache))]
        return response


class _Rendering:
    """One page in one tab."""

    def __init__(self, response: Response, resources: _Resources, max_requests: int) -> None:
        self.tab = Tab(self._serve)
        self._response, self._resources = response, resources
        self._requests_left = max_requests
        self._one_at_a_time = asyncio.Lock()
        self._opened = False
        self._left_for: str | None = None
        self._outage: str | None = None

    async def run(self) -> str:
        await self.tab.page.add_init_script(_OPEN_SHADOW_ROOTS)
        await self.tab.page.goto(self._response.url, wait_until="commit", timeout=0)
        await self.tab.settle(lambda: self._left_for)
        if self._left_for:
            return f'<meta http-equiv="refresh" content="0;url={html.escape(self._left_for)}">'
        if self._outage:  # Half a page must not replace the whole one that is stored.
            raise BrowserFailed(f"a request of the page failed: {self._outage}")
        return str(await self.tab.page.evaluate(_AS_SHOWN))

    async def _serve(self, request: playwright.Request) -> Response | None:
        url, kind = resolve(self._response.url, request.url), request.resource_type
        if request.is_navigation_request():
            return self._navigate(request, url)
        if url is None or request.method not in ("GET", "HEAD") or kind not in (*_DATA, *_ASSETS):
            return None
        async with self._one_at_a_time:
            if self._requests_left <= 0 or not self._resources.may_load(url):
                return None
            self._requests_left -= 1
            headers = headers_of(request)
            headers.pop("Authorization", None)
            response = await self._resources.get(
                Request(url, headers, request.method), cacheable=kind in _ASSETS
            )
        if (response.problem and not response.lasting) or response.status in (429, 502, 503, 504):
            self._outage = response.problem or f"status {response.status}"
        if response.problem or response.redirect_to:
            return None
        return response if _may_read(origin_of(self._response.url), kind, response) else None

    def _navigate(self, request: playwright.Request, url: str | None) -> Response | None:
        """Serve the page itself. If it then goes elsewhere, that counts as a redirect."""
        if not self._opened:
            self._opened = True
            return self._response
        in_this_tab = request.frame is self.tab.page.main_frame
        is_elsewhere = url != self._response.url.partition("#")[0]
        if in_this_tab and request.method == "GET" and is_elsewhere:
            self._left_for = url
        return None


def _may_read(page_origin: str, kind: str, response: Response) -> bool:
    """Apply the same-origin policy to a response to one of the page's requests.

    The browser cannot, because it sees neither the redirects that we followed nor the credential
    that we added.
    """
    if origin_of(response.url) == page_origin:
        return True
    if kind in _ASSETS:
        return _ASSETS[kind] in (response.media_type or "")
    allowed = response.headers.get("Access-Control-Allow-Origin")
    return allowed == page_origin or (allowed == "*" and not response.signed_in)
