"""Two small sites in memory: what they hold, and how that changes."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count

from tests.simulation.hints import FEED, SITEMAP, head_of_page, reply_of_source
from tests.simulation.replies import MISSING, OUTAGES, Reply, letters

ORIGINS = ["http://a.test", "http://b.test"]
OUTSIDE, EXCLUDED, CALENDAR = "http://outside.test/", "/private", "/calendar?day="
COMMON_WORD = "zebra"  # It is on every article.
EDITS = ["edit", "edit", "rewrite", "new", "move", "delete", "copy", "alias", "break", "fix"]
EDITS += ["restore", "lock", "unlock", "template"]
_NOT_ITS_OWN = re.compile(r"\s*(Printed at [\d:. -]+\d|Notice to all staff: \w+)")


def origin_of(url):
    return url[: len(ORIGINS[0])]


def own_text(text):
    """Return a page's text without its clock and its site's template."""
    return text and _NOT_ITS_OWN.sub("", text)


@dataclass(frozen=True)
class Article:
    title: str
    text: str
    links: tuple
    has_clock: bool = False


class Sites:
    """Each home page lists its host's articles, and these link to any URL."""

    def __init__(self, draw, clock, articles=4):
        self._draw, self._clock, self._numbers = draw, clock, count()
        self.folders = dict.fromkeys(ORIGINS, "/wiki/")
        urls = [self.new_url(origin) for origin in ORIGINS for _ in range(articles)]
        self.articles = {url: self.article(urls) for url in urls}
        self.moved, self.missing, self.locked = {}, [], set()
        self.aliases = {}  # A second address, and the URL of the article that it shows.
        self.unlisted = set()  # Articles to which the home page has no link.
        # By origin: what robots.txt disallows, the outage, the seconds that a response takes, how
        # changes are announced, and the notice that the template puts into every article.
        self.robots = dict.fromkeys(ORIGINS, f"{EXCLUDED}-too")
        self.outages, self.seconds, self.hints, self.templates = {}, {}, {}, {}
        self.with_calendar, self.with_etags = set(), set()
        self.ever_gone = set()  # The URLs that have truly stopped being pages at some time.
        self.ever_served = defaultdict(set)  # Each URL's true (title, links).
        self._versions = {}  # By URL: the page, and since when it has been so.

    def reply(self, url, now):
        origin = origin_of(url)
        path = url.removeprefix(origin)
        if outage := self.outages.get(origin):
            return OUTAGES[outage](path, now)
        if path == "/robots.txt":
            rules = f"User-agent: *\nDisallow: {self.robots[origin]}\n"
            return Reply(200, rules, media_type="text/plain")
        if path in (SITEMAP, FEED):
            modified = self._modified(origin)
            return reply_of_source(self.hints.get(origin), path, modified, self._clock.true_time())
        if url in self.moved:
            return Reply(301, location=self.moved[url])
        if not (page := self.page_at(url)):
            return MISSING
        if self.aliases.get(url, url) in self.locked:
            return Reply(401)
        self.ever_served[url].add((page.title, frozenset(page.links) - {url}))
        return Reply(200, self._html(origin, page, is_article=path != "/"))

    def page_at(self, url):
        origin = origin_of(url)
        path = url.removeprefix(origin)
        if path == "/":
            listed = [u for u in (*self.articles, *self.aliases) if u not in self.unlisted]
            links = [u for u in listed if origin_of(u) == origin] + [origin + EXCLUDED, OUTSIDE]
            if origin in self.with_calendar:
                links.append(f"{origin}{CALENDAR}0")
            return Article(f"Home of {origin[7]}", "Welcome", tuple(links))
        if path.startswith(CALENDAR) and origin in self.with_calendar:
            day = int(path.removeprefix(CALENDAR))
            links = tuple(f"{origin}{CALENDAR}{3 * day + n}" for n in (1, 2, 3))
            return Article("Calendar", f"No events on day {day}", links)
        return self.articles.get(self.aliases.get(url, url))

    def edit(self, kind, url=None):
        draw, urls = self._draw, list(self.articles)
        url = url or draw.choice(urls)
        origin = origin_of(url)
        self._modified(origin)
        article, new = self.articles[url], self.new_url(origin)
        is_spare = sum(origin_of(u) == origin and u not in self.locked for u in urls) > 3
        if kind == "edit":
            self.articles[url] = replace(article, text=f"{article.text} {self.word()}")
        elif kind == "rewrite":
            self.articles[url] = self.article(urls)
        elif kind == "new":
            self.articles[new] = replace(self.article(urls), has_clock=draw.random() < 0.5)
        elif kind == "move":
            self.articles[new] = self._remove(url)
            self.moved[url] = new
        elif kind == "delete" and is_spare:
            self._remove(url)
            self.missing.append(url)
        elif kind == "copy" and not article.has_clock:
            self.articles[new] = article
        elif kind == "alias" and not article.has_clock:
            self.aliases[f"{url}/index.html"] = url
        elif kind == "break":
            self.articles[url] = replace(article, links=(*article.links, new))
            self.missing.append(new)
        elif kind == "fix":
            sound = tuple(link for link in article.links if link not in self.missing)
            self.articles[url] = replace(article, links=sound)
        elif kind == "restore" and self.missing:
            self.articles[self.missing.pop(draw.randrange(len(self.missing)))] = self.article(urls)
        elif kind == "lock" and is_spare:
            self.locked.add(url)
            self.ever_gone |= {url, f"{url}/index.html"}
        elif kind == "unlock":
            self.locked.clear()
        elif kind == "template":
            self.templates[origin] = self.word()
        self._modified(origin)

    def migrate(self, origin):
        """Give all of a host's articles new URLs. The old ones answer 404."""
        self.folders[origin] = f"/{self.word()}/"
        for url in [url for url in self.articles if origin_of(url) == origin]:
            self.articles[self.new_url(origin)] = self._remove(url)

    def article(self, urls):
        text = " ".join(self.word() for _ in range(8))
        return Article(self.word(), text, tuple(self._draw.sample(urls, 2)))

    def new_url(self, origin):
        return origin + self.folders[origin] + self.word()

    def word(self):
        return "w" + letters(next(self._numbers))

    def _remove(self, url):
        self.ever_gone |= {url, f"{url}/index.html"}
        self.locked.discard(url)
        return self.articles.pop(url)

    def _html(self, origin, page, *, is_article):
        blocks = [f"{page.text} {COMMON_WORD}" if is_article else page.text]
        blocks.append(" ".join(f'<a href="{link}">more</a>' for link in page.links))
        if page.has_clock:
            now = datetime.fromtimestamp(self._clock.true_time(), UTC)
            blocks.append(f"Printed at {now:%Y-%m-%d %H:%M:%S}")
        if is_article and origin in self.templates:
            blocks.append(f"Notice to all staff: {self.templates[origin]}")
        head = f"<title>{page.title}</title>{head_of_page(self.hints.get(origin))}"
        return f"<head>{head}</head><main>{''.join(f'<p>{block}</p>' for block in blocks)}</main>"

    def _modified(self, origin):
        """Return the time of the last edit of each of a host's listed pages."""
        urls = [u for u in self.articles if origin_of(u) == origin and u not in self.unlisted]
        for url in (urls := [f"{origin}/", *urls]):
            if self._versions.get(url, [None])[0] != (page := self.page_at(url)):
                self._versions[url] = page, self._clock.true_time()
        return {url: self._versions[url][1] for url in urls}
