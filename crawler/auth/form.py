"""Signing in through an HTML form, as a browser without scripts would."""

import asyncio
from collections.abc import Iterator
from itertools import dropwhile, islice, takewhile
from typing import NamedTuple
from urllib.parse import urlencode

from selectolax.lexbor import LexborHTMLParser, LexborNode

from frontrank.config.credentials import Credential
from frontrank.crawler.auth.schemes import Scheme, SignInFailed, SignInInterrupted
from frontrank.crawler.http.cookies import CookieJar
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.secrets import redact
from frontrank.crawler.parse.charsets import decode_html
from frontrank.crawler.urls import origin_of, resolve

_MAX_REDIRECTS = 10
_PAGE_BYTES = 1024 * 1024
_CONTROLS = "input, button, select, textarea"
_NOT_TYPED_IN = {"hidden", "password", "checkbox", "radio", "submit", "button", "image", "reset"}


class LoginForm(NamedTuple):
    action: str | None
    encoding: str
    values: list[tuple[str, str]]  # What is sent if nothing is typed.
    username_field: str | None
    password_field: str


class Form(Scheme):
    async def sign_in(self) -> bool:
        self._reload()
        self._jar = CookieJar()
        page = await self._follow(Request(self.credential.sign_in_page))
        form = await asyncio.to_thread(find_login_form, page, self.credential)
        if form is None:
            raise SignInFailed(self._why_no_form(page))
        submission = self._submission(form, page.url)
        answer = await self._follow(submission)
        self._hide_session_cookies()
        redact(answer, self.secrets)
        again = await asyncio.to_thread(find_login_form, answer, self.credential)
        # Where a redirect ends is another page, which may well be missing or closed.
        refused = answer.status == 401 or (
            answer.url == submission.url and (answer.status or 0) >= 400
        )
        if refused or (again and again[3:] == form[3:]):
            sign = f"it answered {answer.status}" if refused else "it showed the form again"
            raise SignInFailed(
                f"the site did not accept the login of {self.credential.username}: {sign}. "
                "Check the username and the password"
            )
        return True

    def _submission(self, form: LoginForm, page_url: str) -> Request:
        credential = self.credential
        if form.action is None or origin_of(form.action) != credential.origin:
            raise SignInFailed(
                "the sign-in form sends the password to another origin, which is never done. "
                "Use a credential of kind cookies or command"
            )
        if form.username_field is None:
            raise SignInFailed("the sign-in form has no input for a name. Set username_field")
        typed = credential.fields | {
            form.username_field: credential.username or "",
            form.password_field: self._secret,
        }
        pairs = [pair for pair in form.values if pair[0] not in typed] + list(typed.items())
        headers = {
            "Content-Type": "application/x-www-form-urlencoded",
            "Origin": credential.origin,
            "Referer": page_url,
        }
        data = urlencode(pairs, encoding=form.encoding, errors="xmlcharrefreplace")
        # Always POST, whatever the form says: a password in a URL ends up in the server's log.
        return Request(form.action, headers, "POST", data.encode())

    async def _follow(self, request: Request) -> Response:
        """Send a request, and follow redirects for as long as they stay on the origin."""
        for _ in range(_MAX_REDIRECTS):
            await self._wait_turn(request.url)
            response = await self.send(request._replace(first_bytes=_PAGE_BYTES))
            status = response.status or 0
            if response.problem or status == 429 or status >= 500:
                raise SignInInterrupted(response.problem or f"the sign-in page answered {status}")
            target = response.location
            if target is None or origin_of(target) != self.credential.origin:
                return response
            request = request._replace(url=target) if status in (307, 308) else Request(target)
        raise SignInFailed("signing in led into a redirect loop. Check login_url")

    def _why_no_form(self, page: Response) -> str:
        if target := page.location:
            return (
                f"the sign-in page redirects to {origin_of(target)}. If that is the site, name it "
                "as the origin; for single sign-on, use a credential of kind cookies or command"
            )
        return (
            f"{self.credential.sign_in_page.partition('?')[0]} answered {page.status} and has no "
            "form with a password. Check login_url and password_field; if scripts build the "
            "form, use a credential of kind cookies or command"
        )


def find_login_form(page: Response, credential: Credential) -> LoginForm | None:
    """The form that asks for a password. One that asks twice is for new accounts, and goes last."""
    text, encoding = decode_html(page.body or b"", page.charset)
    tree = LexborHTMLParser(text)
    forms = [(form, _password_fields(form, credential)) for form in tree.css("form")]
    candidates = [(form, passwords) for form, passwords in forms if passwords]
    if not candidates:
        return None
    form, passwords = min(candidates, key=lambda candidate: len(candidate[1]))
    base = tree.css_first("base[href]")
    base_url = (base and resolve(page.url, base.attributes["href"] or "")) or page.url
    action = (form.attributes.get("action") or "").strip()
    return LoginForm(
        resolve(base_url, action) if action else page.url,
        _submission_encoding(form, encoding),
        list(_values(form)),
        credential.username_field or _username_field(form, passwords[0]),
        passwords[0],
    )


def _submission_encoding(form: LexborNode, page_encoding: str) -> str:
    wants_utf8 = "utf-8" in (form.attributes.get("accept-charset") or "").lower()
    return "utf-8" if wants_utf8 or page_encoding.lower().startswith("utf") else page_encoding


def _controls(form: LexborNode) -> Iterator[tuple[str, str, LexborNode]]:
    """Each control that is not disabled, with its name and type."""
    for node in form.css(_CONTROLS) or _adopted_controls(form):
        default = {"input": "text", "button": "submit"}.get(node.tag or "", node.tag or "")
        if "disabled" not in node.attributes:
            kind = (node.attributes.get("type") or default).lower()
            yield node.attributes.get("name") or "", kind, node


def _adopted_controls(form: LexborNode) -> list[LexborNode]:
    """A form that opens directly in a table is left empty, but owns the controls that follow."""
    table = form.parent
    if table is None or table.tag not in ("table", "tbody", "thead", "tfoot", "tr"):
        return []
    while table.tag != "table" and table.parent:
        table = table.parent
    following = dropwhile(lambda node: node.mem_id != form.mem_id, table.css(f"form, {_CONTROLS}"))
    return list(takewhile(lambda node: node.tag != "form", islice(following, 1, None)))


def _password_fields(form: LexborNode, credential: Credential) -> list[str]:
    if credential.password_field:
        return [name for name, _, _ in _controls(form) if name == credential.password_field]
    return [name for name, kind, _ in _controls(form) if name and kind == "password"]


def _username_field(form: LexborNode, password_field: str) -> str | None:
    """The input that says it is the name, or else the last one to type in before the password."""
    found = None
    for name, kind, node in _controls(form):
        if name == password_field and found:
            break
        if name and node.tag == "input" and kind not in _NOT_TYPED_IN:
            if "username" in (node.attributes.get("autocomplete") or ""):
                return name
            if not found or not node.attributes.get("value"):
                found = name
    return found


def _values(form: LexborNode) -> Iterator[tuple[str, str]]:
    """What pressing Enter sends (HTML 4.10.21.4): of the buttons, only the first."""
    pressed = False
    for name, kind, node in _controls(form):
        value = node.attributes.get("value")
        if kind in ("submit", "image"):
            if name and not pressed:
                image = [(f"{name}.x", "0"), (f"{name}.y", "0")]
                yield from image if kind == "image" else [(name, value or "")]
            pressed = True
        elif not name or kind in ("button", "reset", "file"):
            continue
        elif kind in ("checkbox", "radio"):
            if "checked" in node.attributes:
                yield name, value or "on"
        elif kind == "select":
            if option := node.css_first("option[selected]") or node.css_first("option"):
                yield name, option.attributes.get("value", option.text(strip=True)) or ""
        else:
            yield name, node.text() if kind == "textarea" else value or ""
