"""The `[[usage]]` tables."""

from pathlib import Path

from pydantic import Field

from frontrank.config.section import Origin, Section


class UsageLog(Section):
    """A site's access logs, from which the `usage` ranking learns what people read."""

    origin: Origin = Field(description="The site, such as https://wiki.example.org.")
    log: Path = Field(
        description="The files, as a glob such as /var/log/nginx/access.log*. They may be rotated, "
        "joined and compressed."
    )
    format: str | None = Field(
        None,
        description="The server's own format string: nginx's log_format or Apache's LogFormat. "
        "Common, combined, W3C (IIS) and JSON logs need none.",
    )
