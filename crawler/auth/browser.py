"""Filling in a provider's sign-in page in Chromium, where scripts build its form.

The browser only ever shows the provider's pages. When one navigates, that request goes back to the
walk, which checks it and sends it like any other.
"""

import asyncio
import time
from contextlib import suppress
from urllib.parse import urlsplit

from playwright import async_api as playwright

from frontrank.crawler.auth.accounts import SignInFailed
from frontrank.crawler.auth.forms import SIGN_IN_WORDS, Control, Prompt, Prompts, find_prompts
from frontrank.crawler.auth.walk import SignInWalk, shown
from frontrank.crawler.http.chromium import BrowserFailed, Chromium, Tab, headers_of
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.redirects import follow
from frontrank.crawler.urls import origin_of, resolve

_CONTROLS = "input:visible, button:visible"
_DESCRIBE = """elements => elements.map(element => [
    element.name,
    // Some pages keep an input for password managers, where nobody can see it.
    element.ariaHidden == "true" || element.readOnly ? "hidden" : element.type,
    element.value,
    element.getAttribute("autocomplete") ?? "",
    `${element.id} ${element.innerText || (element.type == "submit" ? element.value : "")}`,
])"""
_IDLE_SECONDS = 4  # How long a page that has settled may take to show its next step.
_MAX_REDIRECTS = 5


class SignInBrowser:
    def __init__(self, walk: SignInWalk, program: str) -> None:
        self._walk, self._program = walk, program
        self._jar = walk.jar_for(walk.provider)
        self._chromium = Chromium()
        self._tab: Tab | None = None
        self._one_at_a_time = asyncio.Lock()
        self._to_show: Response | None = None
        self._navigation: Request | None = None
        self._requests_left = walk.settings.render.max_requests
        self._synced_cookies: set[tuple[str, str, str]] = set()

    async def run(self, response: Response) -> Request | None:
        """Show the page and fill it in. Return the request by which it leaves, if it does."""
        settings = self._walk.settings
        self._to_show, self._navigation = response, None
        try:
            if self._tab is None:
                browser = await self._chromium.start(self._program, sandbox=settings.render.sandbox)
                self._tab = Tab(self._serve)
                await self._tab.open(browser, settings)
            await self._give_cookies(response.url)
            await self._tab.page.goto(response.url, wait_until="commit")
            await self._fill_in_steps(self._tab, response.url)
            await self._take_cookies()
        except BrowserFailed as error:
            raise SignInFailed(str(error)) from None
        except (playwright.Error, TimeoutError):  # Playwright's message may quote what was typed.
            raise SignInFailed(
                f"the browser could not get through {shown(response.url)}. See render.timeout"
            ) from None
        return self._navigation

    async def close(self) -> None:
        if self._tab:
            await self._tab.close()
        await self._chromium.close()

    async def _fill_in_steps(self, tab: Tab, url: str) -> None:
        walk, idle_since = self._walk, None
        while True:
            async with asyncio.timeout(walk.settings.render.timeout):
                await tab.settle(lambda: self._navigation)
            if self._navigation:
                return
            found = await tab.page.locator(_CONTROLS).evaluate_all(_DESCRIBE)
            controls = [_with_scripted_button(Control(*each)) for each in found]
            prompts = find_prompts(controls, walk.credential)
            if prompts and not walk.is_asking(controls, prompts):
                prompts = None
            if not (prompts and prompts.inputs.keys() - walk.sent.keys()):
                idle_since = idle_since or time.monotonic()
                if time.monotonic() - idle_since < _IDLE_SECONDS:
                    continue
            if prompts is None:
                return
            await self._submit(tab, controls, prompts, await walk.fill_in(controls, prompts, url))
            idle_since = None

    async def _submit(
        self, tab: Tab, controls: list[Control], prompts: Prompts, texts: dict[int, str]
    ) -> None:
        elements, fields = (
            await tab.page.query_selector_all(_CONTROLS),
            self._walk.credential.fields,
        )
        others = {n: fields[c.name] for n, c in enumerate(controls) if c.name in fields}
        for position, text in (others | texts).items():
            await elements[position].fill(text)
        if prompts.button is None:
            await elements[max(texts)].press("Enter", no_wait_after=True)
        else:
            await elements[prompts.button].click(no_wait_after=True)

    async def _serve(self, intercepted: playwright.Request) -> Response | None:
        """Respond to one of the page's requests, or return None to refuse it."""
        walk, url = self._walk, resolve(self._walk.provider, intercepted.url)
        if url is None or self._tab is None:
            return None
        request = Request(
            url, headers_of(intercepted), intercepted.method, intercepted.post_data_buffer
        )
        if intercepted.is_navigation_request():
            if intercepted.frame is not self._tab.page.main_frame:
                return None
            page, self._to_show = self._to_show, None
            if page is None:
                self._navigation = request
            return page
        is_asset = (
            intercepted.resource_type in ("script", "stylesheet") and intercepted.method == "GET"
        )

        def may_load(url: str) -> bool:
            # Scripts often come from a CDN, but nothing else is reached once a password is typed.
            if origin_of(url) == walk.provider:
                return is_asset or intercepted.resource_type in ("xhr", "fetch")
            return is_asset and Prompt.PASSWORD not in walk.sent

        async with self._one_at_a_time:
            if self._requests_left <= 0 or not may_load(url):
                return None
            self._requests_left -= 1
            await self._take_cookies()
            # Only a GET is repeated at a redirect, since a POST may hold the password.
            limit = _MAX_REDIRECTS if intercepted.method == "GET" else 0
            response = await follow(walk.send, request, may_load, limit)
            await self._give_cookies(self._tab.page.url)
        if response.redirect_to and intercepted.method == "POST":
            self._navigation = Request(response.redirect_to)
        return None if response.problem or response.redirect_to else response

    async def _give_cookies(self, url: str) -> None:
        """Let the page's scripts see the jar's cookies, such as a token against CSRF."""
        assert self._tab is not None
        cookies = self._jar.matching(url, now=time.time())
        self._synced_cookies |= {(cookie.name, cookie.value, cookie.path) for cookie in cookies}
        host = urlsplit(url).hostname or ""
        for cookie in cookies:
            with suppress(playwright.Error):  # Chromium refuses some that the jar accepts.
                await self._tab.page.context.add_cookies(
                    [
                        {
                            "name": cookie.name,
                            "value": cookie.value,
                            "domain": host,
                            "path": cookie.path,
                            "secure": cookie.secure,
                        }
                    ]
                )

    async def _take_cookies(self) -> None:
        """Put the cookies that the page's scripts have set into the jar."""
        assert self._tab is not None
        for cookie in await self._tab.page.context.cookies():
            key = name, value, path = cookie["name"], cookie["value"], cookie["path"]
            if key not in self._synced_cookies:
                self._synced_cookies.add(key)
                line = f"{name}={value}; Path={path}"
                self._jar.receive(f"{self._walk.provider}/", [line], now=time.time())


def _with_scripted_button(control: Control) -> Control:
    """Treat a plain button that says "Next" or the like as the one that submits."""
    if control.type == "button" and SIGN_IN_WORDS.search(control.label):
        return control._replace(type="submit")
    return control
