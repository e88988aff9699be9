"""The `[render]` table: pages that show their content only after their scripts have run."""

from pathlib import Path

from pydantic import Field

from frontrank.config.patterns import UrlPattern
from frontrank.config.section import Seconds, Section


class RenderSettings(Section):
    patterns: list[UrlPattern] = Field(
        [], description="The URLs to render in Chromium. This needs the render extra."
    )
    chromium: Path | None = Field(
        None, description="The browser to start. By default Chromium or Chrome is found on PATH."
    )
    sandbox: bool = Field(
        True,
        description="Run Chromium in its sandbox, which needs user namespaces. Chromium has none "
        "when it runs as root.",
    )
    timeout: Seconds = Field(
        30, gt=0, description="How long one page may take to settle, its own requests included."
    )
    tabs: int = Field(2, ge=1, description="How many pages are rendered at a time.")
    max_requests: int = Field(200, ge=0, description="How many requests one page may make.")
