"""Reading the secrets that settings name, and keeping them out of what is stored."""

import html
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote, quote_plus

from multidict import CIMultiDict

from frontrank.common.errors import ConfigError
from frontrank.common.tokens import MASK
from frontrank.crawler.http.messages import Response

_MIN_LENGTH = 6
_MIN_WORD_LENGTH = 8
_MAX_WORD_LENGTH = 11  # A longer secret is taken to occur in no page by chance.
# What stands before a value that a page names as a password, in text, a table, a form or a query.
_LABEL = r"(?i:pass(?:word|wd)?|pwd?|secret|token)(?:<[^>]{0,80}>|[\s\"'\]]|value){0,12}"
_SEPARATOR = r"(?:[:=]|</t[dh]>|</dt>)(?:<[^>]{0,80}>|[\s\"'>]){0,12}"
_FIELD = r"(?i:<input\b[^<>]{0,400}\bvalue=)[\"']?"


def read_secret(variable: str | None, file: Path | None, *, purpose: str) -> str:
    """Return the secret without the line end that editors add, or "" if none is named."""
    if file is not None:
        secret, fault = _read_text(file, purpose), f"{file} is empty"
    elif variable:
        # What does not look like a variable's name may be the secret itself, put there by mistake.
        is_name = variable.isidentifier() and variable.isupper()
        name = variable if is_name else "that the config file names"
        secret, fault = os.environ.get(variable, ""), f"the environment variable {name} is not set"
    else:
        return ""
    if not secret.strip("\r\n"):
        raise ConfigError(f"{fault}. Put the secret for {purpose} in it")
    return secret.strip("\r\n")


def _read_text(file: Path, purpose: str) -> str:
    try:
        data = file.expanduser().read_bytes()
        return data.decode(json.detect_encoding(data))  # UTF-8, or UTF-16 as Windows saves it.
    except OSError as error:
        cause = error.strerror
    except UnicodeError:
        cause = "it is not UTF-8 text"
    raise ConfigError(f"cannot read {file}: {cause}. It should hold the secret for {purpose}")


def spellings(secrets: Iterable[str]) -> list[str]:
    """Return the forms in which a page may repeat the secrets, longest first."""
    forms = set()
    for secret in filter(None, secrets):
        raw = secret.encode(errors="surrogateescape")
        forms |= {secret, html.escape(secret), html.escape(secret, quote=False)}
        forms |= {quote(raw), quote(raw, ""), quote_plus(raw), json.dumps(secret)[1:-1]}
    return sorted(forms, key=len, reverse=True)


def redact(response: Response, secrets: Iterable[str]) -> None:
    """Replace the secrets in a response. Error pages and links often repeat the request."""
    for secret in secrets:
        if response.body and secret.encode(errors="surrogateescape") in response.body:
            text = _without(secret, response.body.decode(errors="surrogateescape"))
            response.body, response.as_sent = text.encode(errors="surrogateescape"), None
        if any(secret in value for value in response.headers.values()):
            pairs = response.headers.items()
            response.headers = CIMultiDict([(name, _without(secret, v)) for name, v in pairs])


def _without(secret: str, text: str) -> str:
    """Replace a secret, without damaging ordinary text.

    A short word or number gives nothing away in prose, and to replace it there would. So it is
    replaced where the page shows it to be the password. One such as "intranet" is replaced as a
    word, but left in hosts and paths.
    """
    if len(secret) > _MAX_WORD_LENGTH or not (secret.isalpha() or secret.isdigit()):
        if len(secret) >= _MIN_LENGTH:
            return text.replace(secret, MASK)
        return re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", MASK, text)
    if len(secret) >= _MIN_WORD_LENGTH:
        return re.sub(rf"(?<![\w/.-]){secret}(?![\w/-]|\.\w)", MASK, text)
    labelled = rf"({_LABEL}{_SEPARATOR}|{_FIELD}(?={secret}[\"'>])){secret}(?!\w)"
    return re.sub(labelled, rf"\1{MASK}", text)
