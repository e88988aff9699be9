"""The `[network]` table: how requests reach their servers."""

import ipaddress
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from frontrank.config.credentials import UserName
from frontrank.config.section import Origin, Section


def _host_or_range(text: str) -> str:
    if "/" in text:
        try:
            ipaddress.ip_network(text.strip(), strict=False)
        except ValueError:
            raise ValueError("should be a host name, or a range such as 10.0.0.0/8") from None
    return text.strip().lower().strip("[]")


class ClientCertificate(Section):
    origin: Origin = Field(description="The only origin that is shown this certificate.")
    certificate_file: Path = Field(description="The certificate, in PEM form.")
    key_file: Path | None = Field(None, description="Its key, unless that is in the same file.")
    secret_env: str | None = Field(
        None, description="The environment variable that holds the key's passphrase."
    )
    secret_file: Path | None = Field(None, description="Or the file that holds it.")


class NetworkSettings(Section):
    user_agent: str = Field(
        "frontrank",
        pattern=r"^[!-~][ -~]*$",
        description="The User-Agent header. Add a way to reach you. robots.txt is always read "
        "for the token frontrank.",
    )
    ca_file: Path | None = Field(
        None,
        description="A PEM file of private certificate authorities, trusted beside the system's.",
    )
    client_certificates: list[ClientCertificate] = Field(
        [], description="Certificates for servers that ask for one, each for one origin."
    )
    proxy: Origin | None = Field(
        None, description="An HTTP proxy for all requests, such as http://proxy.example.org:3128."
    )
    proxy_username: UserName | None = Field(
        None, description="The user name, if the proxy wants one."
    )
    proxy_secret_env: str | None = Field(
        None, description="The environment variable that holds the proxy's password."
    )
    proxy_secret_file: Path | None = Field(None, description="Or the file that holds it.")
    no_proxy: list[Annotated[str, AfterValidator(_host_or_range)]] = Field(
        [], description="Hosts to reach directly: names with their subdomains, globs or ranges."
    )
    allow_addresses: list[str] = Field(
        [],
        description="Link-local and cloud metadata addresses are refused, except for the host "
        "names and addresses listed here.",
    )

    @model_validator(mode="after")
    def _proxy_login_is_whole(self) -> Self:
        sources = bool(self.proxy_secret_env) + bool(self.proxy_secret_file)
        if sources != bool(self.proxy_username):
            raise ValueError(
                "a proxy login needs proxy_username, and one of proxy_secret_env and "
                "proxy_secret_file"
            )
        return self
