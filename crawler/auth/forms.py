"""Reading HTML forms, and choosing the inputs that a sign-in asks us to fill."""

import re
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple
from urllib.parse import urlencode

from selectolax.lexbor import LexborHTMLParser, LexborNode

from frontrank.config.credentials import Credential
from frontrank.crawler.http.messages import Request
from frontrank.crawler.urls import origin_of, resolve

_TYPED_IN = {"text", "email", "tel", "number", "search"}
_BUTTONS = {"submit", "image"}
_TABLE_PARTS = {"table", "tbody", "thead", "tfoot", "tr"}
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

    name: str
    type: str
    value: str | None = ""  # What it submits. None for a box that is not ticked.
    autocomplete: str = ""
    label: str = ""  # Its id, and a button's text.


class Prompts(NamedTuple):
    """What one section of a form asks for. The numbers are positions among the form's controls."""

    inputs: dict[Prompt, int]
    button: int | None
    penalty: tuple[int, ...]  # Of two sections, the one with the lower penalty is the sign-in.


class HtmlForm(NamedTuple):
    page_url: str
    action: str | None
    method: str
    encoding: str
    label: str  # Its id, and the end of its action's path.
    controls: list[Control]

    @property
    def has_visible_inputs(self) -> bool:
        return any(c.type in (*_TYPED_IN, "password", "select", "textarea") for c in self.controls)

    def submission(self, typed: Mapping[str, str], button: int | None = None) -> Request:
        """Return the request that sends the form (HTML 4.10.21.4), by default by its first button.

        It is a POST whatever the form says, since a password in a URL ends up in the server's log.
        """
        if button is None:
            button = next((n for n, c in enumerate(self.controls) if c.type in _BUTTONS), None)
        pairs = []
        for position, (name, kind, value, *_) in enumerate(self.controls):
            if not name or name in typed or value is None or kind in ("button", "reset", "file"):
                continue
            if kind == "image" and position == button:
                pairs += [(f"{name}.x", "0"), (f"{name}.y", "0")]
            elif kind not in _BUTTONS or position == button:
                pairs.append((name, value))
        headers = {
            "Content-Type": "application/x-www-form-urlencoded",
            "Origin": origin_of(self.page_url),
        }
        url = self.action or self.page_url
        if origin_of(url) == origin_of(self.page_url):
            headers["Referer"] = self.page_url
        pairs += typed.items()
        data = urlencode(pairs, encoding=self.encoding, errors="xmlcharrefreplace")
        return Request(url, headers, "POST", data.encode())


def read_forms(tree: LexborHTMLParser, url: str, encoding: str) -> list[HtmlForm]:
    """Return each form with the enabled controls that it owns (HTML 4.10.17.3)."""
    base = tree.css_first("base[href]")
    base_url = (base and resolve(url, base.attributes["href"] or "")) or url
    nodes = tree.css("form")
    forms = {node.mem_id: _empty_form(node, url, base_url, encoding) for node in nodes}
    by_id = {node.attributes.get("id"): node for node in nodes}
    table_form = None
    for node in tree.css("form, input, button, select, textarea"):
        if node.tag == "form":
            # A form that opens directly in a table is left empty, but owns the controls after it.
            table_form = node if node.parent and node.parent.tag in _TABLE_PARTS else None
            continue
        if form_id := node.attributes.get("form"):
            owner = by_id.get(form_id)
        else:
            owner = node.parent
            while owner is not None and owner.tag != "form":
                owner = owner.parent
            owner = owner or table_form
        if owner is not None and "disabled" not in node.attributes:
            control = _read_control(node)
            if control.name or control.type in _BUTTONS:
                forms[owner.mem_id].controls.append(control)
    return list(forms.values())


def _empty_form(node: LexborNode, url: str, base_url: str, encoding: str) -> HtmlForm:
    attributes = {name: value or "" for name, value in node.attributes.items()}
    action = attributes.get("action", "").strip()
    wants_utf8 = "utf-8" in attributes.get("accept-charset", "").lower()
    path_end = action.partition("?")[0].rstrip("/").rpartition("/")[2]
    return HtmlForm(
        url,
        resolve(base_url, action) if action else url,
        attributes.get("method", "get").upper(),
        "utf-8" if wants_utf8 or encoding.lower().startswith("utf") else encoding,
        f"{attributes.get('id', '')} {path_end}",
        controls=[],
    )


def _read_control(node: LexborNode) -> Control:
    attributes = {name: value or "" for name, value in node.attributes.items()}
    default_type = {"input": "text", "button": "submit"}.get(node.tag or "", node.tag or "")
    kind = (attributes.get("type") or default_type).lower()
    value: str | None = attributes.get("value", "")
    label = attributes.get("id", "")
    if kind in _BUTTONS:
        label += f" {node.text(strip=True) or value}"
    elif kind in ("checkbox", "radio"):
        value = (value or "on") if "checked" in attributes else None
    elif kind == "select":
        option = node.css_first("option[selected]") or node.css_first("option")
        value = option.attributes.get("value", option.text(strip=True)) or "" if option else None
    elif kind == "textarea":
        value = node.text()
    elif kind not in ("hidden", "password", "button", "reset", "file", *_TYPED_IN):
        kind = "text"
    return Control(
        attributes.get("name", ""), kind, value, attributes.get("autocomplete", ""), label
    )


def find_prompts(
    controls: Sequence[Control], credential: Credential, form_label: str = ""
) -> Prompts | None:
    """Return what the sign-in section of a form asks for, or None if it has no such section.

    Each button ends a section, because one form may serve both signing in and registering.
    """
    candidates = []
    for section, button in _sections(controls):
        label = controls[button].label if button is not None else ""
        if _has_other_purpose(label, form_label):
            continue
        if inputs := _choose_inputs(section, credential):
            passwords = [control for control in section.values() if control.type == "password"]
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


def _sections(controls: Sequence[Control]) -> Iterator[tuple[dict[int, Control], int | None]]:
    """Yield the inputs to type in before each button, by position, with that button's position."""
    section: dict[int, Control] = {}
    for position, control in enumerate(controls):
        if control.type in (*_TYPED_IN, "password"):
            section[position] = control
        elif control.type in _BUTTONS and section:
            yield section, position
            section = {}
    if section:
        yield section, None


def _choose_inputs(section: dict[int, Control], credential: Credential) -> dict[Prompt, int]:
    inputs: dict[Prompt, int] = {}
    names = []
    for position, control in section.items():
        if control.name == credential.password_field:
            inputs[Prompt.PASSWORD] = position
        elif control.name in credential.fields:
            continue
        elif _is_for_a_code(control):
            inputs.setdefault(Prompt.CODE, position)
        elif control.type != "password":
            names.append(position)
        elif not credential.password_field:
            inputs.setdefault(Prompt.PASSWORD, position)

    def likelihood(position: int) -> tuple[bool, ...]:
        control = section[position]
        return (
            control.name == credential.username_field,
            "username" in control.autocomplete,
            position < inputs.get(Prompt.PASSWORD, position + 1),
            bool(_USER_NAME.search(f"{control.name} {control.label}")) or control.type == "email",
            not control.value,
        )

    if names:
        best = max(reversed(names), key=likelihood)  # Of equals, the nearest to the password.
        is_named, is_marked, _, sounds_right, _ = likelihood(best)
        if Prompt.PASSWORD in inputs or is_named or is_marked or (sounds_right and len(names) == 1):
            inputs[Prompt.NAME] = best
    return inputs


def _is_for_a_code(control: Control) -> bool:
    if "one-time-code" in control.autocomplete:
        return True
    return control.type != "password" and bool(_ONE_TIME_CODE.search(control.name or control.label))
