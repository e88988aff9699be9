"""The `[[credentials]]` tables: how to sign in. They say where secrets are, but hold none."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from frontrank.config.section import Origin, SecretSection, web_address


def _without_control_characters(name: str) -> str:
    if re.search(r"[\b\t\n\f\r\x1b]", name):
        raise ValueError(
            "holds a control character, as TOML makes of a backslash in double quotes. "
            "Write it in single quotes, as in 'CORP\\name'"
        )
    return name


UserName = Annotated[str, AfterValidator(_without_control_characters)]
Kind = Literal[
    "basic", "digest", "bearer", "header", "cookies", "form", "sso", "command", "ntlm", "negotiate"
]

_FORM_OPTIONS = {"username_field", "password_field", "fields", "totp_env", "totp_file"}
# For each kind, the settings that it needs and those that it may have.
_SETTINGS: dict[Kind, tuple[set[str], set[str]]] = {
    "basic": ({"username", "secret"}, set()),
    "digest": ({"username", "secret"}, set()),
    "bearer": ({"secret"}, set()),
    "header": ({"header", "secret"}, set()),
    "cookies": ({"secret_file"}, set()),
    "form": ({"login_url", "username", "secret"}, _FORM_OPTIONS),
    "sso": ({"username", "secret"}, _FORM_OPTIONS),
    "command": ({"command"}, set()),
    "ntlm": ({"username", "secret"}, set()),
    "negotiate": (set(), {"username", "secret"}),
}


class Credential(SecretSection):
    origin: Origin = Field(
        description="The only origin that gets the secret: scheme, host and port. For sso, "
        "that is the identity provider."
    )
    kind: Kind = Field(
        description="basic, digest, bearer, header, cookies, form, sso, command, ntlm or negotiate."
    )
    username: UserName | None = Field(None, description="The account's name.")
    secret_env: str | None = Field(
        None, description="The environment variable that holds the password, token or header value."
    )
    secret_file: Path | None = Field(
        None, description="Or the file that holds it. For cookies: a Netscape cookie file."
    )
    header: str | None = Field(
        None, pattern=r"^[\w!#$%&'*+.^`|~-]+$", description="For header: its name, as X-Api-Key."
    )
    command: list[str] = Field(
        [], description="For command: a program and its arguments. It prints 'Name: value' lines."
    )
    login_url: str | None = Field(None, description="For form: the sign-in page, or its path.")
    username_field: str | None = Field(
        None, description="For form and sso: the name of the user name's input, if it is not found."
    )
    password_field: str | None = Field(
        None, description="For form and sso: the name of the password's input, if it is not found."
    )
    fields: dict[str, str] = Field(
        {},
        description="For form and sso: other inputs to fill in. Hidden ones are sent as they are.",
    )
    totp_env: str | None = Field(
        None,
        description="For form and sso: the environment variable that holds the secret for "
        "one-time codes (TOTP), in base32 or as an otpauth:// URI.",
    )
    totp_file: Path | None = Field(None, description="Or the file that holds that secret.")

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        if self.totp_env and self.totp_file:
            raise ValueError("has both totp_env and totp_file. Keep one")
        needed, optional = _SETTINGS[self.kind]
        given = {name for name, value in self if value} - {"origin", "kind"}
        if "secret" in needed | optional:
            given = {"secret" if name.startswith("secret_") else name for name in given}
        if self.kind == "negotiate" and given & optional:
            needed = optional  # Half a login is a mistake; none means the Kerberos ticket.
        if missing := needed - given:
            name = "secret_env or secret_file" if min(missing) == "secret" else min(missing)
            raise ValueError(f"a credential of kind {self.kind} needs {name}")
        if surplus := given - needed - optional:
            raise ValueError(f"a credential of kind {self.kind} takes no {min(surplus)}")
        if self.kind == "basic" and ":" in (self.username or ""):
            raise ValueError("the username holds a colon. Give only the name there")
        if self.login_url and web_address(self.sign_in_page).origin != self.origin:
            raise ValueError(f"login_url must be on {self.origin}: a password never leaves it")
        return self

    @property
    def sign_in_page(self) -> str:
        """Return `login_url` as a whole URL."""
        typed = (self.login_url or "").strip()
        whole = typed.lower().startswith(("http://", "https://"))
        return web_address(typed if whole else f"{self.origin}/{typed.lstrip('/')}").href
