"""Chromium, driven through Playwright. It has no network: our own client serves its requests."""

import asyncio
import os
import time
from abc import ABC, abstractmethod
from contextlib import AsyncExitStack, suppress

from playwright import async_api as playwright

from frontrank.config.settings import Settings
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.urls import resolve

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


class Tab(ABC):
    """A page in a context of its own, so that it sees nothing that another page left behind.

    It shows a response that we have fetched. It never leaves that page, but notes the attempt in
    `_navigation`. A subclass decides on the page's other requests, whose kinds are Playwright's.
    """

    _page: playwright.Page

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._context: playwright.BrowserContext | None = None
        self._to_show: Response | None = None
        self._navigation: Request | None = None
        self._requests_left = settings.render.max_requests
        self._one_at_a_time = asyncio.Lock()
        self._pending: set[asyncio.Task[object]] = set()
        self._busy_at = time.monotonic()

    @abstractmethod
    def _may_load(self, url: str, method: str, kind: str) -> bool: ...

    @abstractmethod
    async def _load(self, request: Request, kind: str) -> Response | None:
        """Return the response to one of the page's requests, or None to refuse it."""

    def _navigate(self, request: Request) -> None:
        self._navigation = request

    async def close(self) -> None:
        context, self._context = self._context, None
        for task in self._pending:
            task.cancel()
        if context:
            with suppress(playwright.Error, TimeoutError):
                await asyncio.wait_for(context.close(), _CLOSE_SECONDS)

    async def _open(self, browser: playwright.Browser) -> None:
        user_agent = self._settings.network.user_agent
        self._context = await browser.new_context(
            user_agent=user_agent, service_workers="block", accept_downloads=False
        )
        self._page = await self._context.new_page()
        await self._context.route("**/*", self._on_request)

    async def _show(self, response: Response) -> None:
        self._to_show, self._navigation = response, None
        milliseconds = 1000 * self._settings.render.timeout
        await self._page.goto(response.url, wait_until="commit", timeout=milliseconds)

    async def _settle(self) -> None:
        """Wait until the page has loaded and has neither requested nor grown for a moment."""
        last_size = None
        while not self._navigation:
            await asyncio.sleep(_POLL_SECONDS)
            size = await self._page.evaluate(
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
                response = await self._respond(route.request) if self._context else None
                if response and not (response.problem or response.redirect_to):
                    await _fulfil(route, response)
                else:
                    await route.abort("aborted")
        finally:
            self._pending.discard(task)
            self._busy_at = time.monotonic()

    async def _respond(self, sent: playwright.Request) -> Response | None:
        url, kind = resolve("about:blank", sent.url), sent.resource_type
        if url is None:
            return None
        headers = {k.title(): v for k, v in sent.headers.items() if k not in _SET_BY_CLIENT}
        request = Request(url, headers, sent.method, sent.post_data_buffer)
        if sent.is_navigation_request():
            if sent.frame is not self._page.main_frame:
                return None
            page, self._to_show = self._to_show, None
            if page is None:
                self._navigate(request)
            return page
        async with self._one_at_a_time:
            if self._requests_left <= 0 or not self._may_load(url, sent.method, kind):
                return None
            self._requests_left -= 1
            return await self._load(request, kind)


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
