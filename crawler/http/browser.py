"""Running a page's scripts in Chromium, and reading the result."""

import asyncio
import html

from playwright import async_api as playwright

from frontrank.crawler.http.chromium import BrowserFailed, Tab
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.rendering import Renderer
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


class PageTab(Tab):
    """One page in one tab. If it goes elsewhere, that counts as a redirect."""

    def __init__(self, renderer: Renderer, response: Response) -> None:
        super().__init__(renderer.settings)
        self._renderer, self._response = renderer, response
        self._outage: str | None = None

    async def render(self, browser: playwright.Browser) -> str:
        """Return the page's markup once its scripts have settled."""
        seconds = self._settings.render.timeout
        try:
            async with asyncio.timeout(seconds):
                await self._open(browser)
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
                f"the page did not settle in {seconds:g} s. The limit is render.timeout"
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
        return is_wanted and self._renderer.may_load(url)

    async def _load(self, request: Request, kind: str) -> Response | None:
        headers = {k: v for k, v in request.headers.items() if k != "Authorization"}
        request = request._replace(headers=headers)
        response = await self._renderer.load(request, cacheable=kind in _ASSETS)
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
