"""The `[report]` table: who looks after which pages, and where their broken links are posted."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from frontrank.config.rules import Patterns
from frontrank.config.section import Seconds, Section

UNOWNED = "unowned"
ChatFormat = Literal["json", "slack", "teams", "google-chat"]


class Recipient(Section):
    """A webhook's URL is a secret, so the settings only say where to find it."""

    webhook_env: str | None = Field(
        default=None, description="The environment variable that holds the URL of its webhook."
    )
    webhook_file: Path | None = Field(default=None, description="Or the file that holds it.")
    format: ChatFormat = Field(
        default="json", description="What the webhook takes: json, slack, teams or google-chat."
    )

    @property
    def has_webhook(self) -> bool:
        return bool(self.webhook_env or self.webhook_file)

    @model_validator(mode="after")
    def _names_one_secret(self) -> Self:
        if self.webhook_env and self.webhook_file:
            raise ValueError("give webhook_env or webhook_file, not both")
        if "://" in (self.webhook_env or "") or ":/" in str(self.webhook_file):
            raise ValueError(
                "a webhook's URL is a secret. Put it in an environment variable or a file, and "
                "give the name of that"
            )
        return self


class Owner(Recipient):
    """A team, and the pages whose links it fixes. The first owner that matches a page has it."""

    name: str = Field(min_length=1, description="The team's name, as given to --owner.")
    match: Patterns = Field(min_length=1, description="URL patterns of its pages.")


class ReportSettings(Recipient):
    """The link-rot report. This webhook gets alerts, and the breaks of owners that have none."""

    post_every: Seconds = Field(
        default=900, description="New breaks are gathered, and posted at most this often."
    )
    alert_after: Seconds = Field(
        default=60, description="How long trouble must last before an alert is posted."
    )
    stale_after: Seconds = Field(
        default=365 * 86400, description="health lists the pages that are unchanged for this long."
    )
    owners: list[Owner] = Field(default=[], description="The teams.")

    @property
    def has_any_webhook(self) -> bool:
        return self.has_webhook or any(owner.has_webhook for owner in self.owners)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        taken = {UNOWNED}
        for owner in self.owners:
            if owner.name.casefold() in taken:
                raise ValueError(
                    f"the owner's name {owner.name!r} is taken. Choose another, or put all of a "
                    "team's patterns in one `match`"
                )
            taken.add(owner.name.casefold())
        return self
