"""Keys and tokens in URLs. Such a URL acts in the account's name, or gives the account away."""

import re

MASK = "REDACTED"

_VALUE = r"""[^&;#\s"'<>\\]"""  # It ends with the parameter, or with the attribute around the URL.
_SECRET = re.compile(
    r"([?&;](?:"
    # These names mean a secret, unless they are about paging or about what is shown.
    r"(?![\w-]*(?:page|next|continu|cursor|skip|sync|cf)[_-]?token=)"
    r"(?:[\w.%-]*(?:token|secret|passw(?:or)?d|nonce|csrf|xsrf|signature|sesskey"
    r"|(?:api|access|auth|feed|rss|atom|private|form|user)[_-]?key)|sectok|pwd|jwt)"
    rf"=(?={_VALUE}{{8}})(?![a-z_-]+(?!{_VALUE}))"
    # These often name a page, as in key=HR-12, so the value must look like a key.
    r"|(?:key|auth|sig|ticket)=(?=[\w%+/=-]*\d)(?=[\w%+/=-]*[a-z])(?=[\w%+/=-]*?[a-z0-9]{20})"
    rf"))({_VALUE}+)",
    re.IGNORECASE,
)
_SESSION_ID = re.compile(r"(?i)[?&;](?:s|\w*sid|\w*sess\w*)=[\w-]{16,}")
_HINT = re.compile(r"(?:key|token|secret|ord|wd|nce|srf|ure|tok|jwt|auth|sig|ticket)=")
_QUERY_IN_MARKUP = re.compile(r"""\?[\w%.\[\]-]+=[^\s"'<>]*""")
_SESSION_IN_MARKUP = re.compile(r"(?i)[?&;](?:sid|\w*sess(?:ion)?_?id\w*)=([\w-]{16,})")


def secrets_in_markup(markup: str) -> set[str]:
    """Return the keys, tokens and session ids in the URLs of a page's source."""
    queries = " ".join(_QUERY_IN_MARKUP.findall(markup)).replace("\\u0026", "&")
    return secrets_in(queries) | set(_SESSION_IN_MARKUP.findall(markup))


def secrets_in(text: str) -> set[str]:
    """Return the keys and tokens in URLs that are parted by white space."""
    return {value for _, value in _SECRET.findall(text)} if _may_hold_one(text) else set()


def masked(url: str) -> str:
    """Return the URL with its keys and tokens replaced."""
    return _SECRET.sub(rf"\1{MASK}", url) if _may_hold_one(url) else url


def holds_secret(url: str) -> bool:
    return f"={MASK}" in masked(url)


def has_session_id(urls: list[str]) -> bool:
    return any("=" in url and _SESSION_ID.search(url) for url in urls)


def without_ids(urls: str) -> str:
    """Remove what differs between two sessions' copies of the same links."""
    return _SESSION_ID.sub("", masked(urls)) if "=" in urls else urls


def _may_hold_one(text: str) -> bool:
    return "=" in text and _HINT.search(text.lower()) is not None
