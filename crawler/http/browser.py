"""Running a page's scripts in Chromium, and reading the result."""

import asyncio
import html
import time
from collections.abc import Callable
from dataclasses import replace

from playwright import async_api as playwright

from frontrank.config.settings import Settings
from frontrank.crawler.http.bodies import refuse_size
from frontrank.crawler.http.chromium import BrowserFailed, Chromium, Tab
from frontrank.crawler.http.messages import Request, Response, Send
from frontrank.crawler.http.redirects import follow
from frontrank.crawler.urls import origin_of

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
    """Renders pages. Their scripts and styles are cached, since pages share them."""

    def __init__(self, send: Send, may_load: Callable[[str], bool]) -> None:
        self.chromium = Chromium()
        self._send, self.may_load = send, may_load
        self._cache: dict[str, Response] = {}

    async def render(self, response: Response, program: str, settings: Settings) -> Response:
        """Return the response with the page as it stands once its scripts have settled."""
        try:
            markup = await _Rendering(self, response, settings).run(program)
        except BrowserFailed as error:
            return replace(response, body=None, problem=f"rendering failed: {error}")
        body = markup.encode(errors="replace")
        rendered = replace(response, body=body, media_type="text/html", charset="utf-8")
        if len(body) > settings.limits.decoded_bytes:
            refuse_size(rendered, settings.limits.decoded_bytes, "decoded_bytes")
        return rendered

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


class _Rendering(Tab):
    """One page in one tab. If it goes elsewhere, that counts as a redirect."""

    def __init__(self, browser: Browser, response: Response, settings: Settings) -> None:
        super().__init__(settings)
        self._browser, self._response = browser, response
        self._outage: str | None = None

    async def run(self, program: str) -> str:
        """Return the page's markup once its scripts have settled."""
        render = self._settings.render
        chromium = await self._browser.chromium.start(program, sandbox=render.sandbox)
        try:
            async with asyncio.timeout(render.timeout):
                await self._open(chromium)
                await self._page.add_init_script(_OPEN_SHADOW_ROOTS)
                await self._show(self._response)
                await self._settle()
                if self._navigation:
                    target = html.escape(self._navigation.url)
                    return f'<meta http-equiv="refresh" content="0;url={target}">'
                if self._outage:  # Half a page must not replace the whole one that is stored.
                    raise BrowserFailed(f"a request of the page failed: {self._outage}")
                return str(await self._page.evaluate(_AS_SHOWN))
        except TimeoutError:
            raise BrowserFailed(
                f"the page did not settle in {render.timeout:g} s. The limit is render.timeout"
            ) from None
        except playwright.Error:
            raise BrowserFailed("the browser could not show the page") from None
        finally:
            await self.close()

    def _navigate(self, request: Request) -> None:
        if request.method == "GET" and request.url != self._response.url.partition("#")[0]:
            self._navigation = request

    def _may_load(self, url: str, method: str, kind: str) -> bool:
        is_wanted = method in ("GET", "HEAD") and kind in (*_DATA, *_ASSETS)
        return is_wanted and self._browser.may_load(url)

    async def _load(self, request: Request, kind: str) -> Response | None:
        headers = {k: v for k, v in request.headers.items() if k != "Authorization"}
        request = request._replace(headers=headers)
        response = await self._browser.get(request, cacheable=kind in _ASSETS)
        if (response.problem and not response.lasting) or response.status in (429, 502, 503, 504):
            self._outage = response.problem or f"status {response.status}"
        return response if _may_read(origin_of(self._response.url), kind, response) else None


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
