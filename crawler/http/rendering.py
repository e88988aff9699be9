"""Rendering pages whose content scripts build.

The browser has no network of its own. Our client makes each of a page's requests, so the scope,
rules, robots.txt, politeness, credentials and limits apply to them. Playwright is an optional
dependency, which is imported only when a page is rendered.
"""

import asyncio
import shutil
from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING

from frontrank.config.errors import ConfigError
from frontrank.config.patterns import matcher
from frontrank.config.settings import Settings
from frontrank.crawler.http.messages import Response, Send
from frontrank.crawler.parse.media import PAGES

if TYPE_CHECKING:
    from frontrank.crawler.http.browser import Browser

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")


class Renderer:
    """Starts the browser when the first page needs it."""

    def __init__(self, send: Send, may_load: Callable[[str], bool]) -> None:
        self._send, self._may_load = send, may_load
        self._browser: Browser | None = None

    def configure(self, settings: Settings) -> None:
        render = settings.render
        self._program = find_browser(settings, "render.patterns") if render.patterns else ""
        self._settings, self._match = settings, matcher(render.patterns)
        self._tabs = asyncio.Semaphore(render.tabs)

    def covers(self, url: str) -> bool:
        return bool(self._match(url))

    async def render(self, response: Response) -> Response:
        """Return the response, rendered if it is a page that `render.patterns` names."""
        is_page = response.succeeded and response.body and response.media_type in PAGES
        if not (is_page and self.covers(response.url)):
            return response
        from frontrank.crawler.http.browser import Browser

        self._browser = self._browser or Browser(self._send, self._may_load)
        async with self._tabs:
            return await self._browser.render(response, self._program, self._settings)

    async def close(self) -> None:
        if self._browser:
            await self._browser.chromium.close()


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
