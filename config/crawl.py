"""What to crawl, how hard, and in which order."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from frontrank.config.patterns import UrlPattern
from frontrank.config.section import Seconds, Section

Order = Literal["rank", "opic", "bfs", "indegree"]
Revisit = Literal["due", "all"]
Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_HOURS = re.compile(r"\s*([01]?\d|2[0-3]):([0-5]\d)\s*-\s*([01]?\d|2[0-4]):([0-5]\d)\s*")


def _host_glob(text: str) -> str:
    host = re.sub(r"^https?://", "", text.strip().lower()).removesuffix("/")
    if not re.fullmatch(r"(\[[0-9a-f:.*]+\]|[^\s/:@#,;\[\]]+)(:(\d{1,5}|\*))?", host):
        raise ValueError("should be a host with an optional port, such as *.corp.test or wiki:8080")
    return host


def _hours(text: str) -> str:
    if not _HOURS.fullmatch(text):
        raise ValueError('should be a span of local time, such as "22:00-06:00"')
    return text


def _source_url(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s/]+(/\S*)?", text.strip(), re.IGNORECASE):
        raise ValueError('should be a whole URL, such as "https://wiki.corp.test/changes.atom"')
    return text.strip()


SourceUrl = Annotated[str, AfterValidator(_source_url)]
HostGlob = Annotated[str, AfterValidator(_host_glob)]


class CrawlSettings(Section):
    """What to crawl, and how hard."""

    seeds: list[str] = Field([], description="URLs to start from. Their hosts are in scope.")
    seeds_file: Path | None = Field(None, description="A file of more seeds, one to a line.")
    allow: list[HostGlob] = Field([], description='More hosts in scope, as in "*.corp.test:8080".')
    exclude: list[UrlPattern] = Field([], description='URLs never to request, as in "/drafts/*".')
    delay: Seconds = Field(0.25, description="Seconds between the starts of requests to a host.")
    per_host: int = Field(2, ge=1, description="Requests in flight to one host.")
    concurrency: int = Field(32, ge=1, le=1000, description="Requests in flight in all.")
    rate: float | None = Field(None, gt=0, description="Requests a second in all.")
    max_crawl_delay: Seconds = Field(30, description="The longest Crawl-delay that is obeyed.")
    order: Order = Field("rank", description="The queue's order; all but rank are baselines.")
    max_pages: int | None = Field(None, ge=1, description="End a run after this many fetches.")
    max_time: Seconds | None = Field(None, description='End a run after this long, as in "2h".')
    until_coverage: float | None = Field(
        None, gt=0, le=1, description="End a run at this seed-based coverage, from 0 to 1."
    )
    revisit: Revisit | None = Field(
        None, description='What `crawl` goes back to, the most needed first: "due" pages, or "all".'
    )
    traps: bool = Field(True, description="Learn which URLs are traps, views, noise or actions.")
    check_external: bool = Field(False, description="Check that links out of scope still work.")
    warc: Path | None = Field(None, description="A folder in which to archive what is fetched.")


class Rate(Section):
    """A pace for some hosts at some times. The first table that fits is used."""

    host: HostGlob = Field("*", description='The hosts that it is for, as in "wiki.corp.test".')
    hours: Annotated[str, AfterValidator(_hours)] | None = Field(
        None, description='When it holds, in local time, as in "22:00-06:00".'
    )
    days: list[Day] = Field([], description='The days on which it holds, as in ["sat", "sun"].')
    delay: Seconds | None = Field(None, description="Takes the place of crawl.delay.")
    per_host: int | None = Field(
        None, ge=0, description="Takes the place of crawl.per_host. 0 leaves the host alone."
    )

    @property
    def span(self) -> tuple[int, int]:
        """The minutes of the day at which it starts and ends."""
        hours = _HOURS.fullmatch(self.hours or "00:00-24:00")
        assert hours
        return 60 * int(hours[1]) + int(hours[2]), 60 * int(hours[3]) + int(hours[4])

    def holds_at(self, moment: datetime) -> bool:
        if self.days and get_args(Day)[moment.weekday()] not in self.days:
            return False
        start, end = self.span
        minute = 60 * moment.hour + moment.minute
        return start <= minute < end if start < end else not end <= minute < start


class PrioritySettings(Section):
    """The rank that orders the queue, and how often ranks are brought up to date."""

    alpha: float = Field(0.85, gt=0, lt=1, description="The chance of following a link.")
    teleport: Literal["balanced", "crawled", "roots", "seeds"] = Field(
        "balanced", description="Where the queue's random surfer restarts."
    )
    penalty: Literal["jump", "none", "push-back", "self-loop", "bhits"] = Field(
        "jump", description="How dead links count. Only jump and none are kept up incrementally."
    )
    ranking: str | None = Field(
        None, description="A named ranking to order the queue by instead: a focused crawl."
    )
    refresh_every: Seconds = Field(
        3, description="How often priorities are refreshed, unless the graph is very large."
    )
    publish_every: Seconds = Field(30, description="How often ranks are published, if changed.")
    max_drift: float = Field(
        0.01,
        ge=0,
        le=1,
        description="How far, in L1, a large crawl's ranks may drift before they are published "
        "anew. With 0 they follow every change.",
    )


class FleetSettings(Section):
    """Several engines on one PostgreSQL store."""

    lease: Seconds = Field(
        30, ge=1, description="How long a silent engine keeps its hosts before others take them."
    )


class RecrawlSettings(Section):
    """How `serve` and `crawl --revisit` keep the crawl fresh."""

    interval: Seconds = Field(
        86400, gt=0, description="Between visits to a page of average rank that changes as often."
    )
    min_interval: Seconds = Field(900, gt=0, description="No page is revisited sooner than this.")
    max_interval: Seconds = Field(30 * 86400, gt=0, description="Nor later than this.")
    share: float = Field(
        0.5, gt=0, lt=1, description="The revisits' share of requests while new URLs wait too."
    )
    sources: list[SourceUrl] = Field(
        [],
        description="Sitemaps, feeds or pages of recent changes that are not found by themselves.",
    )
    ignore_sources: list[UrlPattern] = Field(
        [], description='Sitemaps, feeds or pages not to read for hints, as in "/comments/*".'
    )
    orphans_leave_after: Seconds = Field(
        7 * 86400, description="How long a page that nothing links to stays in the ranking."
    )
    delete_after: Seconds = Field(
        90 * 86400, description="How long its text and links are kept after it has left."
    )
    believe_outage_after: Seconds = Field(
        7 * 86400, description="When a host has been down this long, its failures are recorded."
    )

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.min_interval > self.max_interval:
            raise ValueError("has a min_interval above its max_interval. Lower it")
        return self
