"""The ways in which a simulated site announces its changes, truly or falsely."""

from datetime import UTC, datetime

from tests.simulation.replies import MISSING, Reply

SITEMAP, FEED = "/sitemap.xml", "/changes.atom"
HINTS = [None, "true sitemap", "false sitemap", "true feed", "false feed"]
_FEED_LENGTH = 6


def head_of_page(kind):
    if kind in ("true feed", "false feed"):
        return f'<link rel="alternate" type="application/atom+xml" href="{FEED}">'
    return ""


def reply_of_source(kind, path, modified, now):
    """Return the sitemap or the feed. `modified` has the time of each page's last edit.

    A false source says that all its pages have changed just now.
    """
    if kind and kind.startswith("false"):
        modified = dict.fromkeys(modified, now)
    if path == SITEMAP and kind in ("true sitemap", "false sitemap"):
        rows = (
            f"<url><loc>{u}</loc><lastmod>{_iso(t)}</lastmod></url>" for u, t in modified.items()
        )
        xml = (
            f'<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">{"".join(rows)}</urlset>'
        )
        return Reply(200, xml, media_type="application/xml")
    if path == FEED and kind in ("true feed", "false feed"):
        latest = sorted(modified, key=modified.get, reverse=True)[:_FEED_LENGTH]
        rows = (
            f'<entry><id>{url}#{modified[url]}</id><link href="{url}"/>'
            f"<updated>{_iso(modified[url])}</updated></entry>"
            for url in latest
        )
        xml = f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(rows)}</feed>'
        return Reply(200, xml, media_type="application/atom+xml")
    return MISSING


def _iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
