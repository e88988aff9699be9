"""Reading the secrets that settings name, and keeping them out of what is stored."""

import codecs
import html
import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote, quote_plus

from multidict import CIMultiDict

from frontrank.config.errors import ConfigError
from frontrank.crawler.http.messages import Response

_MARK = "REDACTED"


def read_secret(variable: str | None, file: Path | None, *, purpose: str) -> str:
    """Return the secret, without the line end that editors and `echo` add."""
    if file is not None:
        secret = _read_text(file, purpose).strip("\r\n")
        if not secret:
            raise ConfigError(f"{file} is empty. Put the secret for {purpose} in it")
        return secret
    secret = os.environ.get(variable or "", "").strip("\r\n")
    if not secret:
        # What does not look like a variable's name may be the secret itself, put there by mistake.
        named = variable and variable.isidentifier() and variable.isupper()
        raise ConfigError(
            f"the environment variable {variable if named else 'that the config file names'} "
            f"is not set. Put the secret for {purpose} in it"
        )
    return secret


def _read_text(file: Path, purpose: str) -> str:
    try:
        data = file.expanduser().read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        cause = error.strerror
    except UnicodeError:
        cause = "it is not UTF-8 text"
    raise ConfigError(f"cannot read {file}: {cause}. It should hold the secret for {purpose}")


def spellings(secrets: Iterable[str]) -> list[str]:
    """The forms in which a page may repeat the secrets, longest first.

    A secret that could be an ordinary word or number is left out: to replace it would damage
    pages, and show where it stood.
    """
    distinct = (
        secret
        for secret in secrets
        if len(secret) >= 16 or (len(secret) >= 8 and not (secret.isalpha() or secret.isdigit()))
    )
    forms = set()
    for secret in distinct:
        raw = secret.encode(errors="surrogateescape")
        forms |= {secret, html.escape(secret), html.escape(secret, quote=False)}
        forms |= {quote(raw), quote(raw, ""), quote_plus(raw)}
    return sorted(forms, key=len, reverse=True)


def redact(response: Response, secrets: Iterable[str]) -> None:
    """Some pages repeat the request: error pages do, and links that carry a token."""
    for secret in secrets:
        encoded = secret.encode(errors="surrogateescape")
        if response.body and encoded in response.body:
            response.body, response.as_sent = response.body.replace(encoded, _MARK.encode()), None
        if any(secret in value for value in response.headers.values()):
            pairs = response.headers.items()
            response.headers = CIMultiDict([(k, v.replace(secret, _MARK)) for k, v in pairs])
