"""Filling in a provider's sign-in page in Chromium, where scripts build its form.

The browser only ever shows the provider's pages. When one navigates, that request goes back to the
walk, which checks it and sends it like any other.
"""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from playwright import async_api as playwright

from frontrank.crawler.auth.accounts import SignInFailed
from frontrank.crawler.auth.forms import SIGN_IN_WORDS, Control, Prompt, find_prompts
from frontrank.crawler.auth.walk import SignInWalk, shown
from frontrank.crawler.http.chromium import BrowserFailed, Chromium, Tab
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.redirects import follow
from frontrank.crawler.urls import origin_of

_CONTROLS = "input:visible, button:visible"
_DESCRIBE = """elements => elements.map((element, position) => [
    position,
    element.name,
    // Some pages keep an input for password managers, where nobody can see it.
    element.ariaHidden == "true" || element.readOnly ? "hidden" : element.type,
    element.value,
    element.getAttribute("autocomplete") ?? "",
    `${element.id} ${element.innerText || (element.type == "submit" ? element.value : "")}`,
])"""
_IDLE_SECONDS = 4  # How long a page that has settled may take to show its next step.
_MAX_REDIRECTS = 5


class SignInBrowser(Tab):
    def __init__(self, walk: SignInWalk, program: str) -> None:
        super().__init__(walk.settings)
        self._walk, self._program = walk, program
        self._jar = walk.jar_for(walk.provider)
        self._chromium = Chromium()
        self._synced_cookies: set[tuple[str, str, str]] = set()

    async def run(self, response: Response) -> Request | None:
        """Show the page and fill it in. Return the request by which it leaves, if it does."""
        try:
            if self._context is None:
                sandbox = self._settings.render.sandbox
                await self._open(await self._chromium.start(self._program, sandbox=sandbox))
            await self._give_cookies(response.url)
            await self._show(response)
            await self._fill_in_steps(response.url)
            await self._take_cookies()
        except BrowserFailed as error:
            raise SignInFailed(str(error)) from None
        except (playwright.Error, TimeoutError):  # Playwright's message may quote what was typed.
            raise SignInFailed(
                f"the browser could not get through {shown(response.url)}. See render.timeout"
            ) from None
        return self._navigation

    async def close(self) -> None:
        await super().close()
        await self._chromium.close()

    async def _fill_in_steps(self, url: str) -> None:
        walk, idle_since = self._walk, None
        while True:
            await asyncio.wait_for(self._settle(), self._settings.render.timeout)
            if self._navigation:
                return
            found = await self._page.locator(_CONTROLS).evaluate_all(_DESCRIBE)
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
            await self._submit(controls, prompts.button, await walk.fill_in(prompts, url))
            idle_since = None

    async def _submit(
        self, controls: list[Control], button: Control | None, texts: dict[Control, str]
    ) -> None:
        elements = await self._page.query_selector_all(_CONTROLS)
        fields = self._walk.credential.fields
        others = {control: fields[control.name] for control in controls if control.name in fields}
        for control, text in (others | texts).items():
            await elements[control.position].fill(text)
        if button:
            await elements[button.position].click(no_wait_after=True)
        else:
            await elements[max(texts).position].press("Enter", no_wait_after=True)

    def _may_load(self, url: str, method: str, kind: str) -> bool:
        """Allow scripts from a CDN too, but only until the password is typed."""
        is_asset = kind in ("script", "stylesheet") and method == "GET"
        if origin_of(url) == self._walk.provider:
            return is_asset or kind in ("xhr", "fetch")
        return is_asset and Prompt.PASSWORD not in self._walk.sent

    async def _load(self, request: Request, kind: str) -> Response:
        await self._take_cookies()
        # Only a GET is repeated at a redirect, since a POST may hold the password.
        limit = _MAX_REDIRECTS if request.method == "GET" else 0
        may_follow = partial(self._may_load, method=request.method, kind=kind)
        response = await follow(self._walk.send, request, may_follow, limit)
        await self._give_cookies(self._page.url)
        if response.redirect_to and request.method == "POST":
            self._navigation = Request(response.redirect_to)
        return response

    async def _give_cookies(self, url: str) -> None:
        """Let the page's scripts see the jar's cookies, such as a token against CSRF."""
        cookies, host = self._jar.matching(url, now=time.time()), urlsplit(url).hostname
        self._synced_cookies |= {(cookie.name, cookie.value, cookie.path) for cookie in cookies}
        for cookie in cookies:
            place = {"domain": host, "path": cookie.path, "secure": cookie.secure}
            given: Any = {"name": cookie.name, "value": cookie.value, **place}
            with suppress(playwright.Error):  # Chromium refuses some that the jar accepts.
                await self._page.context.add_cookies([given])

    async def _take_cookies(self) -> None:
        """Put the cookies that the page's scripts have set into the jar."""
        for cookie in await self._page.context.cookies():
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
