"""The `[changes]` and `[[feeds]]` tables: how long the log is kept, and who is fed from it."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from frontrank.config.ranking import DEFAULT
from frontrank.config.section import Seconds, SecretSection, Section, web_address

_INDEX_NAME = re.compile(r"[a-z0-9][a-z0-9._+-]{0,254}")


def _server(text: str) -> str:
    url = web_address(text)
    if url.search or url.hash:
        raise ValueError(f"should be the server's address alone, such as {url.origin}")
    return url.origin + url.pathname.rstrip("/")


def _index(name: str) -> str:
    if not _INDEX_NAME.fullmatch(name):
        raise ValueError("should be one index's name in lower case, such as intranet-pages")
    return name


class ChangesSettings(Section):
    """The log of what happened to pages and links, and the earlier versions of edited pages."""

    keep: Seconds = Field(
        default=90 * 86400,
        ge=3600,
        description="How long they are kept. A follower that is away longer gets a whole copy.",
    )


class Feed(SecretSection):
    """An OpenSearch or Elasticsearch index that is kept in step with the crawl."""

    url: Annotated[str, AfterValidator(_server)] = Field(
        description="The server, such as https://search.example.org:9200."
    )
    index: Annotated[str, AfterValidator(_index)] = Field(
        description="The index. It is created if it is missing."
    )
    ranking: str = Field(DEFAULT, description="The ranking that gives `rank` and `score`.")
    username: str | None = Field(
        None, pattern="^[^:]+$", description="The account. Without one, the secret is an API key."
    )
    secret_env: str | None = Field(
        None, description="The environment variable that holds the password or API key."
    )
    secret_file: Path | None = Field(None, description="Or the file that holds it.")

    @property
    def name(self) -> str:
        return f"{self.url}/{self.index}"

    @model_validator(mode="after")
    def _login_is_whole(self) -> Self:
        if self.username and not (self.secret_env or self.secret_file):
            raise ValueError("has a username, but no password. Add secret_env or secret_file")
        return self


def _each_once(feeds: list[Feed]) -> list[Feed]:
    if len({feed.name for feed in feeds}) < len(feeds):
        raise ValueError("two feeds name the same index. Keep one")
    return feeds


Feeds = Annotated[list[Feed], AfterValidator(_each_once)]
