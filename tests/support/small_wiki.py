"""A wiki in memory for `benchmarks.freshness.nights`, whose pages can be edited and announced."""

import random
import time

from benchmarks.freshness.nights import DAY, Served
from frontrank.common.text import timestamp
from frontrank.config.settings import Settings

XML = {"Content-Type": "application/xml"}


def settings(*sites, max_pages=None, **tables):
    crawl = {"seeds": [site.origin for site in sites], "delay": 0, "order": "bfs"}
    return Settings.model_validate({"crawl": crawl | {"max_pages": max_pages}} | tables)


def words(seed, count=20):
    draw = random.Random(repr(seed))
    return " ".join("".join(draw.choices("aeioubdgklmn", k=6)) for _ in range(count))


class SmallWiki:
    """`files` maps further paths to a response, or to a function of the request that gives one."""

    def __init__(self, pages, origin="http://wiki.test", head=""):
        self.origin, self.head, self.files = origin, head, {}
        self.edited_at = {f"/p/{n}": time.time() - 40 * DAY for n in range(pages)}
        self.unlinked, self.more_links, self.headers = set(), [], {}

    def edit(self, *numbers):
        for offset, n in enumerate(numbers):
            self.edited_at[f"/p/{n}"] = time.time() - offset

    def latest(self, count=12):
        return sorted(self.edited_at, key=self.edited_at.get, reverse=True)[:count]

    def sitemap(self, _request=None, at=None):
        entries = "".join(
            f"<url><loc>{self.origin}{path}</loc><lastmod>{timestamp(at or edited)}</lastmod></url>"
            for path, edited in self.edited_at.items()
        )
        return Served(f"<urlset>{entries}</urlset>", headers=XML)

    def feed(self, _request=None, suffix=""):
        entries = "".join(
            f'<entry><link href="{path}{suffix}"/>'
            f"<updated>{timestamp(self.edited_at[path])}</updated></entry>"
            for path in self.latest()
        )
        return Served(f"<feed>{entries}</feed>", headers=XML)

    def recent(self, _request=None):
        return self.page("Recent changes", "", self.latest())

    def page(self, title, text, links, headers=None):
        items = "".join(f'<li><a href="{link}">{words(link, 2)}</a>' for link in links)
        body = f"<title>{title}</title>{self.head}<main><p>{text}</p><ul>{items}</ul></main>"
        return Served(body, headers=headers or {})

    def __call__(self, request):
        path = request.url.removeprefix(self.origin)
        if path in self.files:
            file = self.files[path]
            return file(request) if callable(file) else file
        if path == "/":
            linked = [path for path in self.edited_at if path not in self.unlinked]
            return self.page("Home", "", self.more_links + linked)
        if path not in self.edited_at:
            return Served(status=404)
        text = f"{words(path)}</p><p>{words((path, self.edited_at[path]), 5)}"
        return self.page(words(path, 2), text, ["/"], self.headers.get(path))


def pages_in(urls):
    return [int(url.rpartition("/")[2]) for url in urls if "/p/" in url]
