"""The base of every table in the config file, and the kinds of value that they share."""

import re
from typing import Annotated

import ada_url
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

_SECONDS_IN = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_NAMES_OF_SECRETS = {"password", "token", "secret", "api_key", "value", "totp", "totp_secret"}


class Section(BaseModel):
    """A table of settings. Unknown names are refused, so that a typo never passes in silence."""

    # Validators are built on first use, which keeps the start of a command quick.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)


class SecretSection(Section):
    """A table that says where a secret is kept: in `secret_env` or in `secret_file`."""

    @model_validator(mode="before")
    @classmethod
    def _holds_no_secret(cls, table: object) -> object:
        if isinstance(table, dict) and _NAMES_OF_SECRETS & table.keys():
            raise ValueError(
                "secrets do not belong in the config file. Name an environment variable with "
                "secret_env, or a file with secret_file"
            )
        if isinstance(table, dict) and table.get("secret_env") and table.get("secret_file"):
            raise ValueError("has both secret_env and secret_file. Keep one")
        return table


def parse_duration(value: object) -> object:
    """Turn "90s", "15m", "2h", "7d" or "1w" into seconds. Numbers are seconds already."""
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*(-?\d+\.?\d*|\.\d+)\s*(ms|[smhdw]?)\s*", value.lower())
    if match is None:
        raise ValueError("should be a number of seconds, or a time such as 90s, 15m, 2h or 7d")
    return float(match[1]) * _SECONDS_IN[match[2]]


def web_address(text: str) -> ada_url.URL:
    """Parse an http or https URL from the settings. The errors never repeat it."""
    url = ada_url.URL(text.strip()) if ada_url.check_url(text.strip()) else None
    if url is None or url.protocol not in ("http:", "https:") or "*" in url.host:
        raise ValueError("should name one host with its scheme, such as https://wiki.example.org")
    if url.username or url.password:
        raise ValueError("should hold no user name or password; they have settings of their own")
    return url


def _origin(text: str) -> str:
    url = web_address(text)
    if url.pathname != "/" or url.search:
        raise ValueError(f"should have no path, as it covers the whole host. Write {url.origin}")
    return url.origin


Origin = Annotated[str, AfterValidator(_origin)]  # A scheme, a host and a port.
Seconds = Annotated[float, BeforeValidator(parse_duration), Field(ge=0)]
