"""A site that goes through a recorded history of edits, and may announce them."""

import gzip
import json
import random
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from benchmarks.freshness.nights import DAY, Served
from frontrank.common.text import timestamp
from frontrank.crawler.http.messages import Request

ORIGIN = "http://handbook.test"
Announcing = Literal["nothing", "sitemap", "feed", "list", "false sitemap"]
_SECTIONS, _RECENT = 18, 25
_XML = {"Content-Type": "application/xml"}


class History(NamedTuple):
    """Pages are numbers. An event is [seconds, "edit" or "delete" or the like, page], and a "move"
    also has the new page."""

    pages_at_start: int
    links_at_start: list[list[int]]
    events: list[list[Any]]

    @classmethod
    def read(cls, path: Path) -> "History":
        data = json.loads(gzip.decompress(path.read_bytes()))
        return cls(*(data[name] for name in cls._fields))


@dataclass
class Page:
    rank: float = 1.0  # PageRank, scaled so that a page without backlinks has 1.
    links: list[int] = field(default_factory=list)
    version: int = 0
    edited_at: float = -30 * DAY


class ReplayedSite:
    """A home page links to the sections' indexes, and each of those to its share of the pages."""

    def __init__(
        self, history: History, announcing: Announcing = "nothing", epoch: float = 0
    ) -> None:
        """`epoch` is the Unix time of the history's start."""
        self.announcing, self.epoch, self.day = announcing, epoch, 0.0
        self.pages = {n: Page() for n in range(history.pages_at_start)}
        self.moved_to: dict[int, int] = {}
        self.sent: dict[int, int] = {}  # The version of each page that was last served.
        self._events = history.events[::-1]
        for source, target in history.links_at_start:
            self.pages[source].links.append(target)
        sources, targets = np.array(history.links_at_start).T
        shares, ranks = 0.85 / np.bincount(sources)[sources], np.ones(len(self.pages))
        for _ in range(100):
            ranks = 1 + np.bincount(targets, shares * ranks[sources], len(ranks))
        for page, rank in zip(self.pages.values(), ranks.tolist(), strict=True):
            page.rank = rank

    def go_to(self, day: float) -> None:
        self.day = day
        while self._events and self._events[-1][0] < day * DAY:
            seconds, kind, number, *destination = self._events.pop()
            if kind in ("delete", "move"):
                page = self.pages.pop(number, None)
                if page is None or not destination:
                    continue
                self.moved_to[number] = destination[0]
                number = destination[0]
                self.pages[number] = page
            page = self.pages.setdefault(number, Page())
            page.version, page.edited_at = page.version + 1, seconds

    def staleness(self) -> float:
        """Return the share of the rank whose latest version has not been served."""
        stale = (p.rank for n, p in self.pages.items() if self.sent.get(n) != p.version)
        return sum(stale) / sum(page.rank for page in self.pages.values())

    def links_from(self, path: str) -> list[str] | None:
        """Return the paths that a path links or redirects to, or None if it is missing."""
        kind, _, name = path[1:].partition("/")
        if path == "/":
            recent = ["/recent"] if self.announcing == "list" else []
            return [*recent, *(f"/section/{n}" for n in range(_SECTIONS))]
        if path == "/recent":
            numbers = self._latest()
        elif not name.isdigit():
            return None
        elif kind == "section":
            numbers = [n for n in sorted(self.pages) if n % _SECTIONS == int(name)]
        elif int(name) in self.pages:
            numbers = self.pages[int(name)].links
        elif int(name) in self.moved_to:
            numbers = [self.moved_to[int(name)]]
        else:
            return None
        return [f"/page/{n}" for n in numbers]

    def __call__(self, request: Request) -> Served:
        path = request.url.removeprefix(ORIGIN)
        if path == "/sitemap.xml" and "sitemap" in self.announcing:
            urls = (
                f"<url><loc>{ORIGIN}/page/{n}</loc><lastmod>{self._date(n)}</lastmod></url>"
                for n in self.pages
            )
            return Served(f"<urlset>{''.join(urls)}</urlset>", headers=_XML)
        if path == "/feed":
            entries = (
                f'<entry><link href="/page/{n}"/><updated>{self._date(n)}</updated></entry>'
                for n in self._latest()
            )
            return Served(f"<feed>{''.join(entries)}</feed>", headers=_XML)
        if (links := self.links_from(path)) is None:
            return Served(status=404)
        text = ""
        if path.startswith("/page/"):
            if (number := int(path.removeprefix("/page/"))) not in self.pages:
                return Served(status=301, headers={"Location": links[0]})
            self.sent[number] = self.pages[number].version
            text = _text(number, self.sent[number])
        feed = '<link rel="alternate" type="application/atom+xml" href="/feed">'
        items = "".join(f'<li><a href="{link}">{_words(link, 2)}</a>' for link in links)
        return Served(
            f"<title>{_words(path, 2)}</title>{feed if self.announcing == 'feed' else ''}"
            f'<nav><a href="/">Home</a></nav><main>{text}<ul>{items}</ul></main>'
        )

    def _latest(self) -> list[int]:
        return sorted(self.pages, key=lambda n: -self.pages[n].edited_at)[:_RECENT]

    def _date(self, number: int) -> str:
        is_false = self.announcing == "false sitemap"
        seconds = self.day * DAY - 3600 if is_false else self.pages[number].edited_at
        return timestamp(self.epoch + seconds)


def _text(number: int, version: int) -> str:
    """Return six paragraphs, of which each version rewrites another."""
    edits = [(version + place) // 6 for place in range(6)]
    return "".join(f"<p>{_words((number, place, n), 12)}.</p>" for place, n in enumerate(edits))


def _words(seed: object, count: int) -> str:
    draw = random.Random(repr(seed))
    return " ".join("".join(draw.choices("aeioubdgklmnprst", k=6)) for _ in range(count))
