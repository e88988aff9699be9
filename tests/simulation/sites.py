"""Two small sites in memory: what they hold, how that changes, and the ways in which they lie."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple
from urllib.parse import quote

ORIGINS = ["http://a.test", "http://b.test"]
OUTSIDE, EXCLUDED = "http://outside.test/", "/private"
LIE = "upgrading"  # A word of every holding page, and of no real one.
EDITS = ["edit", "rewrite", "new", "move", "delete", "copy", "break", "mend", "restore"]


class Reply(NamedTuple):
    status: int | None  # None if the connection fails.
    html: str = ""
    location: str | None = None
    seconds: float = 0.0


MISSING = Reply(404)


def _notice(status, more=""):
    return Reply(status, f"<title>Maintenance</title><p>We are {LIE}. Back soon. {more}</p>")


def _to_holding_page(status, redirect=302):
    def reply(path, now):
        if path.startswith("/maintenance"):
            return _notice(status)
        return Reply(redirect, location=f"/maintenance?from={quote(path)}")

    return reply


def _sign_in(path, now):
    if path.startswith("/login"):
        return Reply(200, f'<title>Sign in</title><form><input type="password"></form>{LIE}')
    return Reply(302, location=f"/login?next={quote(path)}")


def _reference(now):
    return " ".join(
        "".join("abcdefghik"[int(d)] for d in str(int(now * n))) for n in (1e6, 3e6, 7e6)
    )


def _to_a_new_address(path, now):
    if path.startswith("/maintenance"):
        return _notice(200)
    return Reply(302, location=f"/maintenance/{int(now * 1e6)}")


# Known pages outlast these too. New URLs, which have no past to compare with, do not.
LIES_THAT_VARY = ["holding page with a reference", "redirect that varies"]
SPELLS = {
    "refused": lambda path, now: Reply(None),
    "silent": lambda path, now: Reply(None, seconds=1.0),
    "500": lambda path, now: Reply(500),
    "503": lambda path, now: _notice(503),
    "404": lambda path, now: MISSING,
    "403": lambda path, now: Reply(403),
    "holding page": lambda path, now: _notice(200),
    "holding page that varies": lambda path, now: _notice(200, f"{path} at {now:.2f}"),
    "holding page with a reference": lambda path, now: _notice(200, _reference(now)),
    "redirect that varies": _to_a_new_address,
    "redirect to 200": _to_holding_page(200),
    "redirect to 503": _to_holding_page(503),
    "sign-in": _sign_in,
}


@dataclass(frozen=True)
class Article:
    title: str
    text: str
    links: tuple


class Sites:
    """Each home page lists its host's articles, and these link to any URL."""

    def __init__(self, draw, articles=4):
        self._draw, self._numbers = draw, count()
        self.folders = dict.fromkeys(ORIGINS, "/wiki/")
        urls = [self._new_url(origin) for origin in ORIGINS for _ in range(articles)]
        self.articles = {url: self.article(urls) for url in urls}
        self.moved, self.missing = {}, []
        self.robots = dict.fromkeys(ORIGINS, f"{EXCLUDED}-too")  # What each disallows.
        self.spells, self.seconds = {}, {}  # By origin: how it lies, and how slow it is.
        self.ever_gone = set()  # The URLs that have truly stopped being pages at some time.
        self.ever_served = defaultdict(set)  # Each URL's true (title, links).

    def reply(self, url, now):
        origin, path = url[:13], url[13:]
        if spell := self.spells.get(origin):
            return SPELLS[spell](path, now)
        if path == "/robots.txt":
            return Reply(200, f"User-agent: *\nDisallow: {self.robots[origin]}\n")
        if url in self.moved:
            return Reply(301, location=self.moved[url])
        if not (page := self._home(origin) if path == "/" else self.articles.get(url)):
            return MISSING
        self.ever_served[url].add((page.title, frozenset(page.links) - {url}))
        anchors = " ".join(f'<a href="{link}">more</a>' for link in page.links)
        return Reply(200, f"<title>{page.title}</title><main><p>{page.text}</p>{anchors}</main>")

    def edit(self, kind):
        draw, urls = self._draw, list(self.articles)
        url = draw.choice(urls)
        article, new = self.articles[url], self._new_url(url[:13])
        is_spare = sum(each[:13] == url[:13] for each in urls) > 3
        if kind == "edit":
            self.articles[url] = replace(article, text=f"{article.text} {self._word()}")
        elif kind == "rewrite":
            self.articles[url] = self.article(urls)
        elif kind == "new":
            self.articles[new] = self.article(urls)
        elif kind == "move":
            self.articles[new], self.moved[url] = self._remove(url), new
        elif kind == "delete" and is_spare:
            self._remove(url)
            self.missing.append(url)
        elif kind == "copy":
            self.articles[new] = article
        elif kind == "break":
            self.articles[url] = replace(article, links=(*article.links, new))
            self.missing.append(new)
        elif kind == "mend":
            sound = tuple(link for link in article.links if link not in self.missing)
            self.articles[url] = replace(article, links=sound)
        elif kind == "restore" and self.missing:
            self.articles[self.missing.pop(draw.randrange(len(self.missing)))] = self.article(urls)

    def migrate(self, origin):
        """All of a host's articles get new URLs, and the old ones answer 404."""
        self.folders[origin] = f"/{self._word()}/"
        for url in [url for url in self.articles if url.startswith(origin)]:
            self.articles[self._new_url(origin)] = self._remove(url)

    def _remove(self, url):
        self.ever_gone.add(url)
        return self.articles.pop(url)

    def _home(self, origin):
        own = [url for url in self.articles if url.startswith(origin)]
        return Article(f"Home of {origin[7]}", "Welcome", (*own, origin + EXCLUDED, OUTSIDE))

    def article(self, urls):
        text = " ".join(self._word() for _ in range(3))
        return Article(self._word(), text, tuple(self._draw.sample(urls, 2)))

    def _new_url(self, origin):
        return origin + self.folders[origin] + self._word()

    def _word(self):
        return "w" + "".join("abcdefghik"[int(digit)] for digit in str(next(self._numbers)))
