"""The `[serve]` table: where the API and the dashboard listen, and who may use them."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, model_validator

from frontrank.config.section import Section

READ_TOKEN, CONTROL_TOKEN = "FRONTRANK_READ_TOKEN", "FRONTRANK_CONTROL_TOKEN"
_HOST = r"\[[0-9a-fA-F:.]+\]|[A-Za-z0-9_.-]+"


def split_address(address: str) -> tuple[str, int]:
    """Return the host, without IPv6 brackets, and the port. A bare port is on loopback."""
    match = re.fullmatch(rf"(?:({_HOST}):)?([0-9]{{1,5}})", address.strip())
    if match is None or int(match[2]) > 65535:
        raise ValueError("should be HOST:PORT, such as 127.0.0.1:8700, 0.0.0.0:8700 or [::1]:8700")
    return (match[1] or "127.0.0.1").strip("[]"), int(match[2])


def _address(address: str) -> str:
    split_address(address)
    return address.strip()


def _hostname(name: str) -> str:
    if not re.fullmatch(_HOST, name):
        raise ValueError("should be a name alone, such as search.example.org: no scheme or port")
    return name.strip("[]").lower().rstrip(".")


class ServeSettings(Section):
    listen: Annotated[str, AfterValidator(_address)] = Field(
        "127.0.0.1:8700",
        description="The address of the API and the dashboard. Off loopback, it needs a token.",
    )
    fetch: bool = Field(True, description="Off, pages are left to outside fetchers.")
    requests_per_day: int | None = Field(
        None, ge=1, description="The most pages to request in a day, by the local clock."
    )
    hostnames: list[Annotated[str, AfterValidator(_hostname)]] = Field(
        [], description="Other names that people reach it by, as through a proxy. Needs a token."
    )
    read_token_file: Path | None = Field(
        None, description=f"The file with the token for reading. Or else set {READ_TOKEN}."
    )
    control_token_file: Path | None = Field(
        None, description=f"The file with the token for steering. Or else set {CONTROL_TOKEN}."
    )

    @model_validator(mode="before")
    @classmethod
    def _holds_no_secret(cls, table: object) -> object:
        if isinstance(table, dict) and {"token", "read_token", "control_token"} & table.keys():
            raise ValueError(
                f"tokens do not belong in the config file. Set {READ_TOKEN} and {CONTROL_TOKEN}, "
                "or name files with read_token_file and control_token_file"
            )
        return table
