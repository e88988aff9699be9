"""Caps on everything whose size or duration a site controls."""

from pydantic import Field

from frontrank.config.section import Seconds, Section

_MIB = 1024 * 1024


class Limits(Section):
    """A page past a limit is recorded with the reason, and the crawl goes on."""

    body_bytes: int = Field(default=32 * _MIB, ge=1, description="Largest body, as sent.")
    decoded_bytes: int = Field(
        default=64 * _MIB, ge=1, description="Largest body or office document once unpacked."
    )
    fetch_seconds: Seconds = Field(
        default=60.0, gt=0, description="Longest time for one request, its body included."
    )
    parse_seconds: Seconds = Field(
        default=10.0, gt=0, description="Most CPU time to parse one page or document."
    )
    url_length: int = Field(default=2048, ge=32, description="Longest URL that is requested.")
    links: int = Field(default=50_000, ge=1, description="Most links kept from one page.")
    text_characters: int = Field(
        default=4_000_000, ge=1, description="Most characters of text kept from one page."
    )
    redirects: int = Field(default=20, ge=0, description="Most redirects in a row.")
    sitemap_bytes: int = Field(
        default=64 * _MIB, ge=1, description="Largest sitemap once unpacked."
    )
    sitemap_urls: int = Field(default=200_000, ge=1, description="Most URLs in one sitemap.")
    sitemap_depth: int = Field(
        default=5, ge=1, description="Most levels of sitemaps that list other sitemaps."
    )
