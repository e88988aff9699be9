"""Recognising sign-in pages that no rule or preset knows."""

import re
from html import unescape
from urllib.parse import parse_qsl, unquote, urlsplit

from frontrank.crawler.parse.jobs import Parsed
from frontrank.crawler.urls import origin_of, resolve

_SIGN_IN = (
    r"(?:log|sign)[ _-]?(?:in|on)|sso|anmelden|anmeldung|connexion|se connecter|inloggen|accedi"
    r"|iniciar sesi[oó]n|entrar|вход|登录|ログイン"
)
_DEMAND = (
    rf"(?:{_SIGN_IN}|authentication) (?:is )?required"
    r"|(?:your )?session (?:has )?(?:expired|timed out)"
    rf"|(?:please|you (?:must|need to|have to)) (?:{_SIGN_IN}|be (?:logged|signed) in)"
)
_SEGMENT = re.compile(rf"(?:user|account)?[_-]?(?:{_SIGN_IN})(?:\.\w{{2,6}})?", re.IGNORECASE)
_TITLE = re.compile(rf"(?:\w+ )?(?:{_SIGN_IN})(?: (?:to .*|page|required))?", re.IGNORECASE)
_DEMAND_AT_START = re.compile(rf"(?:{_DEMAND})\b", re.IGNORECASE)
_DENIAL = re.compile(r"(?:permission|access) denied|zugriff verweigert|accès refusé", re.IGNORECASE)
_TITLE_SEPARATOR = re.compile(r"\s+[-|·–—:»]+\s+|: ")
_FORM_ACTION = re.compile(rb"""<form\b[^<>]*\baction=["']?([^"'\s<>]+)""", re.IGNORECASE)
_SAML_INPUT = re.compile(rb"""<input\b[^<>]*\bname=["']?SAMLRequest\b""", re.IGNORECASE)
_MAX_SAML_FORM_BYTES = 32 * 1024
# A form and a few words around it, or one or two sentences. An article has more to say.
_FORM_CHARACTERS = 1500
_NOTICE_CHARACTERS = 200
_BARE_FORM_CHARACTERS = 80


def is_named_sign_in(url: str) -> bool:
    """Return whether the path ends like /login or /Account/SignIn.aspx."""
    last = urlsplit(url).path.rstrip("/").rpartition("/")[2]
    return bool(_SEGMENT.fullmatch(unquote(last).partition(";")[0]))


def leads_back_to(target: str, url: str) -> bool:
    """Return whether `target` carries `url` in a parameter, to return there afterwards."""
    parts = urlsplit(url)
    ways_back = {unquote(url), unquote(url[len(f"{parts.scheme}://{parts.netloc}") :])}
    return any(unquote(value) in ways_back for _, value in parse_qsl(urlsplit(target).query))


def saml_form_provider(url: str, body: bytes) -> str | None:
    """Return the identity provider's origin, if the page only posts a SAML request to it."""
    if len(body) > _MAX_SAML_FORM_BYTES or b"SAMLRequest" not in body:
        return None
    action = _FORM_ACTION.search(body) if _SAML_INPUT.search(body) else None
    target = action and resolve(url, unescape(action[1].decode(errors="replace")))
    return origin_of(target) if target else None


def is_sign_in_page(url: str, parsed: Parsed) -> bool:
    """Return whether the page asks its reader to sign in.

    A password field alone is not enough, because many sites have one in the menu of every page.
    """
    if parsed.signed_out:
        return True
    if parsed.content is None or parsed.text_length > _FORM_CHARACTERS:
        return False
    if not parsed.has_password_field and parsed.text_length > _NOTICE_CHARACTERS:
        return False
    parts = _TITLE_SEPARATOR.split(parsed.content.title or "")
    start = " ".join(parsed.excerpt.split())
    if _DEMAND_AT_START.match(start) or any(map(_DEMAND_AT_START.fullmatch, parts)):
        return True
    return parsed.has_password_field and (
        any(map(_TITLE.fullmatch, parts))
        or is_named_sign_in(url)
        or bool(_DENIAL.search(start[:_NOTICE_CHARACTERS]))
        or (parsed.text_length <= _BARE_FORM_CHARACTERS and not parsed.content.links)
    )
