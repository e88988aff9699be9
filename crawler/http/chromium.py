"""Chromium, driven through Playwright. It has no network: our own client serves its requests."""

import asyncio
import os
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress

from playwright import async_api as playwright

from frontrank.config.settings import Settings
from frontrank.crawler.http.messages import Response

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # Whatever bypasses the interception, such as a preconnect or WebRTC, finds no host.
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
    "--force-webrtc-ip-handling-policy=disable_non_proxied_udp",
    "--webrtc-ip-handling-policy=disable_non_proxied_udp",
]
# Chromium gets only these environment variables, because any other may hold a secret.
_ENVIRONMENT = """
    HOME PATH LANG LC_ALL TZ TMPDIR LD_LIBRARY_PATH FONTCONFIG_FILE FONTCONFIG_PATH
    XDG_CACHE_HOME XDG_CONFIG_HOME XDG_RUNTIME_DIR CHROME_DEVEL_SANDBOX
""".split()  # noqa: SIM905
# Bodies are passed on decoded, and the client handles cookies and authentication.
_DROPPED_HEADERS = {
    "connection",
    "content-encoding",
    "content-length",
    "set-cookie",
    "transfer-encoding",
    "www-authenticate",
}
_SET_BY_CLIENT = {"accept-encoding", "content-length", "cookie", "host", "user-agent"}
_SETTLE_SECONDS = 0.5
_POLL_SECONDS = 0.05
_CLOSE_SECONDS = 5

Serve = Callable[[playwright.Request], Awaitable[Response | None]]


class BrowserFailed(Exception):
    """Its message is one line for people, which quotes nothing from the page."""


class Chromium:
    """Starts the browser when a tab is first needed, and again if it has crashed."""

    def __init__(self) -> None:
        self._browser: playwright.Browser | None = None
        self._starting = asyncio.Lock()
        self._exits = AsyncExitStack()

    async def start(self, program: str, *, sandbox: bool) -> playwright.Browser:
        async with self._starting:
            if self._browser is None or not self._browser.is_connected():
                await self.close()
                driver = await self._exits.enter_async_context(playwright.async_playwright())
                # Chromium refuses to start with its sandbox as root.
                self._browser = await _launch(driver, program, sandbox and os.geteuid() != 0)
            return self._browser

    async def close(self) -> None:
        await self._exits.aclose()


async def _launch(driver: playwright.Playwright, program: str, sandbox: bool) -> playwright.Browser:
    try:
        return await driver.chromium.launch(
            executable_path=program,
            args=_FLAGS,
            chromium_sandbox=sandbox,
            env={name: os.environ[name] for name in _ENVIRONMENT if name in os.environ},
            handle_sighup=False,
        )
    except playwright.Error as error:
        if sandbox and "sandbox" in error.message.lower():
            raise BrowserFailed(
                f"{program} cannot set up its sandbox. Allow it user namespaces, or set "
                "render.sandbox = false if you trust every page that it shows"
            ) from None
        raise BrowserFailed(f"{program} does not start. See render.chromium") from None


class Tab:
    """A page in a context of its own, so that it sees nothing that another page left behind.

    `serve` gives the response to each of the page's requests, or None to refuse it.
    """

    page: playwright.Page

    def __init__(self, serve: Serve) -> None:
        self._serve = serve
        self._context: playwright.BrowserContext | None = None
        self._pending: set[asyncio.Task[object]] = set()
        self._busy_at = time.monotonic()

    async def open(self, browser: playwright.Browser, settings: Settings) -> None:
        self._context = await browser.new_context(
            user_agent=settings.network.user_agent, service_workers="block", accept_downloads=False
        )
        self.page = await self._context.new_page()
        await self._context.route("**/*", self._on_request)

    async def close(self) -> None:
        context, self._context = self._context, None
        for task in self._pending:
            task.cancel()
        if context:
            with suppress(playwright.Error, TimeoutError):
                await asyncio.wait_for(context.close(), _CLOSE_SECONDS)

    async def settle(self, has_left: Callable[[], object]) -> None:
        """Wait until the page has loaded and has neither requested nor grown for a moment."""
        last_size = None
        while not has_left():
            await asyncio.sleep(_POLL_SECONDS)
            size = await self.page.evaluate(
                "document.readyState == 'complete' && document.querySelectorAll('*').length"
            )
            if self._pending or not size or size != last_size:
                last_size, self._busy_at = size, time.monotonic()
            elif time.monotonic() - self._busy_at >= _SETTLE_SECONDS:
                return

    async def _on_request(self, route: playwright.Route) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._pending.add(task)
        try:
            with suppress(playwright.Error, asyncio.CancelledError):  # The tab may be gone.
                response = await self._serve(route.request) if self._context else None
                if response:
                    await _fulfil(route, response)
                else:
                    await route.abort("aborted")
        finally:
            self._pending.discard(task)
            self._busy_at = time.monotonic()


def headers_of(request: playwright.Request) -> dict[str, str]:
    """Return the headers of a page's request, without those that the client sets itself."""
    pairs = request.headers.items()
    return {name.title(): value for name, value in pairs if name not in _SET_BY_CLIENT}


async def _fulfil(route: playwright.Route, response: Response) -> None:
    headers = {
        name: value
        for name, value in response.headers.items()
        if name.lower() not in _DROPPED_HEADERS and value.isascii()
    }
    if "Content-Type" not in response.headers and response.media_type:
        headers["Content-Type"] = response.media_type
    if "Access-Control-Allow-Origin" not in response.headers:
        # Playwright would otherwise add one that lets the page read the response.
        headers["Access-Control-Allow-Origin"] = "http://nobody.invalid"
    await route.fulfill(status=response.status, headers=headers, body=response.body or b"")
