"""An intranet without end, whose pages are worked out from their numbers when they are asked for.

Each host is a tree in which a page has four children. With one link to the outside, a fetch brings
five new URLs, at any stage of a crawl. A page's other twenty links go to menus and to earlier
pages. The lengths of URLs, titles, anchor texts and texts are those of real software manuals.
"""

import random
from functools import cached_property
from itertools import accumulate

import numpy as np

HOSTS = 300
_CHILDREN, _MENU, _NEARBY, _ELSEWHERE = 4, 6, 10, 3
_OUTSIDE_HOSTS = 2000
_DEAD, _MOVED = 0.02, 0.005
_TEXT_MEDIAN, _TEXT_SIGMA, _LONGEST_TEXT = 1900, 1.55, 300_000  # A mean of 6,300 characters.
_VOCABULARY, _PARAGRAPHS, _PARAGRAPH_WORDS = 200_000, 50_000, 60
_TABLE = 2**16
_STOP_WORDS = 30  # The commonest words, which names and queries leave out.


def address(host: int) -> str:
    return f"127.0.{100 + host // 250}.{1 + host % 250}"


class Language:
    """Made-up words, used as often as Zipf's law says. The commoner a word, the shorter."""

    def __init__(self) -> None:
        draw = random.Random(0)
        syllables = [c + v for c in "bdfgklmnprstvz" for v in "aeiou"]
        words: dict[str, None] = {}
        while len(words) < _VOCABULARY:
            length = 1 if len(words) < _STOP_WORDS else 2 if len(words) < 300 else 3
            words["".join(draw.choices(syllables, k=length)) + draw.choice(["", *"nrst"])] = None
        self.words = list(words)
        self._odds = list(accumulate(1 / rank for rank in range(1, _VOCABULARY + 1)))

    def rows(self, count: int, length: int, *, seed: int, stop_words: bool) -> list[list[str]]:
        lowest = 0 if stop_words else self._odds[_STOP_WORDS]
        lots = np.random.default_rng(seed).uniform(lowest, self._odds[-1], (count, length))
        rows: list[list[str]] = np.array(self.words, object)[
            np.searchsorted(self._odds, lots)
        ].tolist()
        return rows

    def names(self, length: int, between: str, *, seed: int) -> list[str]:
        return list(map(between.join, self.rows(_TABLE, length, seed=seed, stop_words=False)))


class Site:
    def __init__(self, port: int, pages: int, *, long_texts: bool) -> None:
        """`pages` is how many will be fetched, and keeps the random links among known URLs."""
        self.origins = [f"http://{address(host)}:{port}" for host in range(HOSTS)]
        self._reach, self._long_texts = 2 * pages // HOSTS, long_texts
        self._language = language = Language()
        self._folders, self._files = language.names(2, "/", seed=1), language.names(1, "", seed=2)
        self._names = language.names(3, " ", seed=3)

    @cached_property
    def paragraphs(self) -> list[str]:
        count = _PARAGRAPHS if self._long_texts else 1000
        rows = self._language.rows(count, _PARAGRAPH_WORDS, seed=4, stop_words=True)
        return [f"<p>{' '.join(r[:20])} <b>{r[20]}</b> {' '.join(r[21:])}.</p>\n" for r in rows]

    def path(self, host: int, page: int) -> str:
        if not page:
            return "/"
        folder = self._folders[(host * 7919 + page // 32) % _TABLE]
        return f"/{folder}/{self._files[(host * 211 + page) % _TABLE]}-{page}.html"

    def page_at(self, host: int, path: str) -> int | None:
        number = path[path.rfind("-") + 1 : -len(".html")]
        page = int(number) if number.isdecimal() else 0
        return page if path == self.path(host, page) else None

    def answer(self, host: int, page: int) -> tuple[int, str]:
        """The status, and the body or the place that the page has moved to."""
        draw = random.Random(page * HOSTS + host)
        fate = draw.random() if page > _MENU else 1
        if fate < _DEAD:
            return 404, ""
        if fate < _DEAD + _MOVED:
            return 301, self.path(host, _CHILDREN * page + 1)
        title = f"{self._name(host, page)} - {draw.choice(self._names)}"
        menu = self._links(host, [(0, 0), *((host, item) for item in range(_MENU))])
        outside = f"https://www.site-{int(_OUTSIDE_HOSTS * draw.random() ** 3)}.example"
        return 200, (
            f"<!DOCTYPE html><html><head><title>{title}</title></head><body><nav>{menu}</nav>"
            f"<main><h1>{title}</h1>{self._text(draw)}"
            f"{self._links(host, self._targets(host, page, draw))}"
            f'<a href="{outside}{self.path(host, page * HOSTS + host + 1)}">'
            f"{draw.choice(self._names)}</a></main></body></html>"
        )

    def _targets(self, host: int, page: int, draw: random.Random) -> list[tuple[int, int]]:
        """Low numbers are drawn most, so some pages and hosts are far more popular than others."""
        if host == page == 0:
            return [(other, 0) for other in range(HOSTS)]
        lot, reach = draw.random, min(_CHILDREN * page, self._reach) + 2 * _NEARBY
        targets = {(host, _CHILDREN * page + 1 + child): None for child in range(_CHILDREN)}
        while len(targets) < _CHILDREN + _NEARBY:
            targets[host, _MENU + int(reach * lot() ** 2)] = None
        for _ in range(_ELSEWHERE):
            targets[int(HOSTS * lot() ** 3), int(reach * lot() ** 3)] = None
        return list(targets)

    def _name(self, host: int, page: int) -> str:
        return self._names[(host * 4099 + page) % _TABLE]

    def _links(self, here: int, targets: list[tuple[int, int]]) -> str:
        items = [
            f'<li><a href="{"" if host == here else self.origins[host]}{self.path(host, page)}">'
            f"{self._name(host, page)}</a>"
            for host, page in targets
        ]
        return f"<ul>{''.join(items)}</ul>"

    def _text(self, draw: random.Random) -> str:
        length = min(_TEXT_MEDIAN * draw.lognormvariate(0, _TEXT_SIGMA), _LONGEST_TEXT)
        count = max(round(length / (6.5 * _PARAGRAPH_WORDS)), 1) if self._long_texts else 1
        return "".join(draw.choices(self.paragraphs, k=count))

    def queries(self, count: int) -> list[str]:
        """One to three words as often as texts use them, pages' names, and phrases."""
        draw = random.Random(0)
        rows = self._language.rows(count, 3, seed=5, stop_words=False)
        kinds = [
            (*(" ".join(row[:n]) for n in (1, 2, 3)), draw.choice(self._names), self._phrase(draw))
            for row in rows
        ]
        return [kind[number % len(kind)] for number, kind in enumerate(kinds)]

    def _phrase(self, draw: random.Random) -> str:
        return '"{}"'.format(" ".join(draw.choice(self.paragraphs).split()[1:4]))
