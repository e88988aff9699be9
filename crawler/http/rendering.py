"""Rendering pages whose content scripts build.

The browser has no network of its own. Our client makes each of a page's requests, so the scope,
rules, robots.txt, politeness, credentials and limits apply to them. Playwright is an optional
dependency, which is imported only when a page is rendered.
"""

import asyncio
import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING

from frontrank.common.errors import ConfigError
from frontrank.config.patterns import matcher
from frontrank.config.settings import Settings
from frontrank.crawler.http.bodies import refuse_size
from frontrank.crawler.http.messages import Request, Response, Send
from frontrank.crawler.http.redirects import follow
from frontrank.crawler.parse.media import PAGES

if TYPE_CHECKING:
    from frontrank.crawler.http.chromium import Chromium

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
_MAX_REDIRECTS = 10
_CACHE_SECONDS = 600
_CACHE_BYTES = 64 * 1024 * 1024


class Renderer:
    """Renders pages, and caches their scripts and styles, since pages share them."""

    def __init__(self, send: Send, may_load: Callable[[str], bool]) -> None:
        self._send, self.may_load = send, may_load
        self._chromium: Chromium | None = None
        self._cache: dict[str, Response] = {}

    def configure(self, settings: Settings) -> None:
        render = settings.render
        self._program = find_browser(settings, "render.patterns") if render.patterns else ""
        self.settings, self.covers = settings, matcher(render.patterns)
        self._tabs = asyncio.Semaphore(render.tabs)

    async def render(self, response: Response) -> Response:
        """Return the response, rendered if it is a page that `render.patterns` names."""
        is_page = response.succeeded and response.body and response.media_type in PAGES
        if not (is_page and self.covers(response.url)):
            return response
        from frontrank.crawler.http.browser import PageTab
        from frontrank.crawler.http.chromium import BrowserFailed, Chromium

        self._chromium = self._chromium or Chromium()
        sandbox, max_bytes = self.settings.render.sandbox, self.settings.limits.decoded_bytes
        try:
            async with self._tabs:
                browser = await self._chromium.start(self._program, sandbox=sandbox)
                body = (await PageTab(self, response).render(browser)).encode(errors="replace")
        except BrowserFailed as error:
            return replace(response, body=None, problem=f"rendering failed: {error}")
        rendered = replace(response, body=body, media_type="text/html", charset="utf-8")
        if len(body) > max_bytes:
            refuse_size(rendered, max_bytes, "decoded_bytes")
        return rendered

    async def load(self, request: Request, *, cacheable: bool) -> Response:
        """Send a page's request, and follow redirects: the browser would hide them from us."""
        cached = self._cache.get(request.url)
        if cacheable and cached and time.time() - cached.at < _CACHE_SECONDS:
            return cached
        response = await follow(self._send, request, self.may_load, _MAX_REDIRECTS)
        if cacheable and response.succeeded:
            self._cache[request.url] = response
            while sum(len(each.body or b"") for each in self._cache.values()) > _CACHE_BYTES:
                del self._cache[next(iter(self._cache))]
        return response

    async def close(self) -> None:
        if self._chromium:
            await self._chromium.close()


def find_browser(settings: Settings, purpose: str) -> str:
    """Return the path of Chromium, or raise an error that says what `purpose` lacks."""
    if find_spec("playwright") is None:
        raise ConfigError(f"{purpose} needs Playwright. Install frontrank[render]")
    named = settings.render.chromium
    candidates = [str(named.expanduser())] if named else _BROWSERS
    found = next(filter(None, map(shutil.which, candidates)), None)
    if found is None:
        where = f"at {named}" if named else "on PATH"
        raise ConfigError(
            f"{purpose} needs Chromium, and there is none {where}. "
            "Install it, or name the program in render.chromium"
        )
    return found
