"""Reading HTML forms, and choosing the inputs that a sign-in asks us to fill."""

import re
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from functools import partial
from typing import NamedTuple
from urllib.parse import urlencode

import webencodings
from turbohtml import Document, Element

from frontrank.config.credentials import Credential
from frontrank.crawler.http.messages import Request
from frontrank.crawler.urls import origin_of, resolve

_TYPED_IN = {"text", "email", "tel", "number", "search"}
_BUTTONS = {"submit", "image"}
_OTHER_TYPES = {"button", "checkbox", "file", "hidden", "radio", "reset", "select", "textarea"}
_USER_NAME = re.compile(r"user|login|account|identifier|e-?mail", re.IGNORECASE)
_ONE_TIME_CODE = re.compile(
    r"otp|\botc\b|mfa|2fa|two.?factor|one.?time|verification|\b(?:code|token)\b", re.IGNORECASE
)
SIGN_IN_WORDS = re.compile(r"(?:log|sign).?(?:in|on)|anmeld|next|continue|verify", re.IGNORECASE)
OTHER_PURPOSE = re.compile(
    r"regist|sign.?up|create|join|subscribe|forgot|reset|recover|search|cancel|deny|delete"
    r"|(?:log|sign).?(?:out|off)",
    re.IGNORECASE,
)


class Prompt(StrEnum):
    NAME = "the user name"
    PASSWORD = "the password"
    CODE = "a one-time code"


class Control(NamedTuple):
    """An input, a button, a select or a text area."""

    position: int  # Among the controls of its form.
    name: str
    type: str
    value: str
    autocomplete: str
    label: str  # Its id, and a button's text.


class Prompts(NamedTuple):
    """What one section of a form asks for."""

    inputs: dict[Prompt, Control]
    button: Control | None
    penalty: tuple[int, ...]  # Of two sections, the one with the lower penalty is the sign-in.


class HtmlForm:
    def __init__(
        self, form: Element, owned: list[Element], url: str, base_url: str, encoding: str
    ) -> None:
        action = _attribute(form, "action").strip()
        self.page_url = url
        self.action = resolve(base_url, action) if action else url
        self.is_post = _attribute(form, "method").upper() == "POST"
        path_end = action.partition("?")[0].rstrip("/").rpartition("/")[2]
        self.label = f"{_attribute(form, 'id')} {path_end}"
        controls = [_read_control(position, element) for position, element in enumerate(owned)]
        self.controls = [each for each in controls if each.name or each.type in _BUTTONS]
        self._fields = Element("form", children=owned).form_data()
        is_unicode = "utf" in f"{encoding} {_attribute(form, 'accept-charset')}".lower()
        self._encoding = "utf-8" if is_unicode else encoding

    @property
    def has_visible_inputs(self) -> bool:
        return any(c.type in (*_TYPED_IN, "password", "select", "textarea") for c in self.controls)

    def submission(self, typed: Mapping[str, str], button: Control | None = None) -> Request:
        """Return the request that sends the form (HTML 4.10.21.4), by default by its first button.

        It is a POST whatever the form says, since a password in a URL ends up in the server's log.
        """
        pairs = list(self._fields)
        button = button or next((each for each in self.controls if each.type in _BUTTONS), None)
        if button and button.name and button.type == "image":
            pairs += [(f"{button.name}.x", "0"), (f"{button.name}.y", "0")]
        elif button and button.name:
            pairs.append((button.name, button.value))
        pairs = [(name, value) for name, value in pairs if name not in typed] + [*typed.items()]
        url, origin = self.action or self.page_url, origin_of(self.page_url)
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Origin": origin}
        if origin_of(url) == origin:
            headers["Referer"] = self.page_url
        encode = partial(webencodings.encode, encoding=self._encoding, errors="xmlcharrefreplace")
        data = urlencode([(encode(name), encode(value)) for name, value in pairs])
        return Request(url, headers, "POST", data.encode())


def read_forms(page: Document, url: str, encoding: str) -> list[HtmlForm]:
    """Take each form from the page, with the enabled controls that it owns (HTML 4.10.17.3)."""
    owned: dict[Element, list[Element]] = {form: [] for form in page.select("form")}
    by_id = {form.attr("id"): form for form in owned}
    table_form = None
    for element in page.select("form, :is(input, button, select, textarea):not([disabled])"):
        if element.tag == "form":
            # A form that opens directly in a table is left empty, but owns the controls after it.
            is_in_table = element.matches(":is(table, tbody, thead, tfoot, tr) > form")
            table_form = element if is_in_table else None
            continue
        named = element.attr("form")
        owner = by_id.get(named) if named else element.closest("form") or table_form
        if owner in owned:
            owned[owner].append(element)
    base_url = page.base_url(url)
    return [HtmlForm(form, controls, url, base_url, encoding) for form, controls in owned.items()]


def _read_control(position: int, element: Element) -> Control:
    name, value, label = (_attribute(element, each) for each in ("name", "value", "id"))
    default_type = {"input": "text", "button": "submit"}.get(element.tag, element.tag)
    kind = (_attribute(element, "type") or default_type).lower()
    if kind in _BUTTONS:
        label += f" {element.text.strip() or value}"
    elif kind not in (*_TYPED_IN, "password", *_OTHER_TYPES):
        kind = "text"
    return Control(position, name, kind, value, _attribute(element, "autocomplete"), label)


def _attribute(element: Element, name: str) -> str:
    return element.attr(name) or ""


def find_prompts(
    controls: Sequence[Control], credential: Credential, form_label: str = ""
) -> Prompts | None:
    """Return what the sign-in section of a form asks for, or None if it has no such section.

    Each button ends a section, because one form may serve both signing in and registering.
    """
    candidates = []
    for section, button in _sections(controls):
        if _has_other_purpose(button.label if button else "", form_label):
            continue
        if inputs := _choose_inputs(section, credential):
            passwords = [control for control in section if control.type == "password"]
            is_new = any("new-password" in control.autocomplete for control in passwords)
            penalty = (Prompt.PASSWORD not in inputs, len(passwords), is_new, len(section))
            candidates.append(Prompts(inputs, button, penalty))
    return min(candidates, key=lambda prompts: prompts.penalty, default=None)


def _has_other_purpose(button_label: str, form_label: str) -> bool:
    """Judge by the button's words, and by the form's only if the button's say nothing."""
    for label in (button_label, form_label):
        if SIGN_IN_WORDS.search(label):
            return False
        if OTHER_PURPOSE.search(label):
            return True
    return False


def _sections(controls: Sequence[Control]) -> Iterator[tuple[list[Control], Control | None]]:
    """Yield the inputs to type in before each button, with that button."""
    section: list[Control] = []
    for control in controls:
        if control.type in (*_TYPED_IN, "password"):
            section.append(control)
        elif control.type in _BUTTONS and section:
            yield section, control
            section = []
    if section:
        yield section, None


def _choose_inputs(section: list[Control], credential: Credential) -> dict[Prompt, Control]:
    inputs: dict[Prompt, Control] = {}
    names = []
    for control in section:
        if control.name == credential.password_field:
            inputs[Prompt.PASSWORD] = control
        elif control.name in credential.fields:
            continue
        elif _is_for_a_code(control):
            inputs.setdefault(Prompt.CODE, control)
        elif control.type != "password":
            names.append(control)
        elif not credential.password_field:
            inputs.setdefault(Prompt.PASSWORD, control)
    password = inputs.get(Prompt.PASSWORD)

    def likelihood(control: Control) -> tuple[bool, ...]:
        return (
            control.name == credential.username_field,
            "username" in control.autocomplete,
            password is None or control.position < password.position,
            bool(_USER_NAME.search(f"{control.name} {control.label}")) or control.type == "email",
            not control.value,
        )

    if names:
        best = max(reversed(names), key=likelihood)  # Of equals, the nearest to the password.
        is_named, is_marked, _, sounds_right, _ = likelihood(best)
        if password or is_named or is_marked or (sounds_right and len(names) == 1):
            inputs[Prompt.NAME] = best
    return inputs


def _is_for_a_code(control: Control) -> bool:
    if "one-time-code" in control.autocomplete:
        return True
    return control.type != "password" and bool(_ONE_TIME_CODE.search(control.name or control.label))
