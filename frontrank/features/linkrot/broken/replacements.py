"""Guessing where a dead URL's page is now. A wrong hint is worse than none, so ties give none."""

import re
from collections import Counter, defaultdict
from itertools import takewhile
from operator import eq, ne
from typing import NamedTuple
from urllib.parse import unquote

from frontrank.common.batches import batched
from frontrank.config.ranking import DEFAULT
from frontrank.crawler.urls import directory_of, origin_of, without_index_page
from frontrank.features.linkrot.broken.rows import EXAMPLES, BrokenRow, Mention
from frontrank.features.linkrot.survey import BATCH, PAGES
from frontrank.storage.content.documents import Document, documents_by_id, links_of
from frontrank.storage.database import Database
from frontrank.storage.ranks.generations import Array, Generation, PerRanking
from frontrank.storage.records import WORKING, State
from frontrank.storage.urls import ids_of, rows_by_url

_PAGES_FOR_NAMES, _PAGES_FOR_TEXTS = 20_000, 2000  # What a search reads that is not thorough.
_EXTENSION = re.compile(r"\.(?:[sx]?html?|php|aspx?|jsp)$", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2,}")
_AGREEMENT = 0.8  # The share of an anchor text's working links that must lead to one page.
_SAYS_NOTHING = re.compile(
    "back|click|details|download|full|go|here|home|info|information|learn|link|more|next|page"
    "|prev|previous|read|see|the|this|to|top|up|view"
)
_IN_EVERY_PROJECT = re.compile(
    "about|api|change|code|conduct|contact|getting|guide|how|install|installation|issues|known|log"
    "|manual|new|notes|of|quick|reference|release|start|started|us|user|users|whats"
)


class _Names(NamedTuple):
    """The URLs of the working pages, by file name and by title, and their directories."""

    by_file_name: dict[str, list[str]]
    by_title: dict[str, list[str]]
    directories: set[str]


_cache: dict[object, _Names] = {}  # One entry, which lasts until the next ranks.


async def add_replacements(ranks: Generation, rows: list[BrokenRow], *, thorough: bool) -> None:
    """Add hints to the dead URLs. Unless `thorough`, only a large crawl's best pages are read."""
    db, links = ranks.db, defaultdict[str, list[Mention]](list)
    dead = [row for row in rows if row.state is State.DEAD]  # A forbidden page is still there.
    if not dead:
        return
    for row in dead:  # A hint is the same however many links are shown.
        links[row.url] += row.linked_from[:EXAMPLES]
    ids = await ids_of(db, links)
    former = await documents_by_id(db, ids.values())
    hashes = [page.body_hash for page in former.values() if page.body_hash]
    sql = f"SELECT body_hash, url FROM {PAGES} AND body_hash IN (??)"
    same_bytes = await db.mapping(sql, hashes)
    names = await _read_names(ranks, None if thorough else _PAGES_FOR_NAMES)
    texts = {link.anchor.lower() for own in links.values() for link in own if _words(link.anchor)}
    votes = await _targets_of_texts(ranks, texts, None if thorough else _PAGES_FOR_TEXTS)
    for row in dead:
        was, pages = former.get(ids[row.url], Document(0)), [link.url for link in links[row.url]]
        titled = [url for url in names.by_title.get(was.title or "", []) if url != row.url]
        guesses = {
            "same content": same_bytes.get(was.body_hash),
            "same file name": _by_name(row.url, pages[0], names),
            "same title": titled[0] if len(titled) == 1 else None,
            "same anchor text": _by_anchor(row.url, links[row.url], votes),
        }
        for why, guess in guesses.items():
            if guess and guess not in pages:
                now = (await rows_by_url(db, [guess]))[guess]  # The names may be out of date.
                if now.state in WORKING and not now.dropped:
                    row.replacement, row.replacement_why = guess, why
                    break


async def _best_ids(ranks: Generation, count: int | None) -> list[int]:
    return sorted((await ranks.read(PerRanking.ORDER.of(DEFAULT), 0, count)).tolist())


async def _working_pages(db: Database, ids: list[int]) -> dict[int, tuple[str, str | None]]:
    """Return the URL and the title of each of the pages that works."""
    sql = (
        "SELECT urls.id, url, title FROM documents JOIN urls ON urls.id = documents.id"
        " WHERE documents.id IN (??) AND state IN (??) AND dropped = 0"
    )
    return {id: (url, title) for id, url, title in await db.fetch(sql, ids, list(WORKING))}


async def _read_names(ranks: Generation, count: int | None) -> _Names:
    key = ranks.db.location, ranks.created_at, count
    if key in _cache:
        return _cache[key]
    names = _Names(defaultdict(list), defaultdict(list), set())
    for url, title in (await _working_pages(ranks.db, await _best_ids(ranks, count))).values():
        names.by_file_name[_file_name(url).lower()].append(url)
        names.directories.add(directory_of(url))
        if title:
            names.by_title[title].append(url)
    if count:
        _cache.clear()
        _cache[key] = names
    return names


async def _targets_of_texts(
    ranks: Generation, texts: set[str], count: int | None
) -> dict[str, Counter[str]]:
    """Count the working URLs to which links with these texts lead."""
    db, links = ranks.db, Counter[tuple[str, int]]()
    for ids in batched(await _best_ids(ranks, count if texts else 0), BATCH):
        for targets, anchors, *_ in (await links_of(db, await _working_pages(db, ids))).values():
            if not texts.isdisjoint(lower := list(map(str.lower, anchors))):
                links.update(link for link in zip(lower, targets, strict=True) if link[0] in texts)
    ends = (await ranks.at(Array.ALIAS, [id for _, id in links], missing=-1)).tolist()
    pages = await _working_pages(db, list(set(ends)))
    votes: dict[str, Counter[str]] = defaultdict(Counter)
    for ((text, _), times), end in zip(links.items(), ends, strict=True):
        if end in pages:
            votes[text][pages[end][0]] += times
    return votes


def _by_name(lost: str, linked_from: str, names: _Names) -> str | None:
    """Pick the nearest page of that name.

    Every project has its usage.html, so one that lies elsewhere must be unique.
    """
    name, steps = _file_name(lost), _segments(lost)
    if not _WORD.search(name):
        return None
    namesakes = [url for url in names.by_file_name.get(name.lower(), []) if url != lost]
    # In another directory, Security.html is a class where security.html was a chapter.
    namesakes = [url for url in namesakes if _file_name(url) == name or _segments(url) == steps]
    distinctive = [word for word in _words(name) if not _IN_EVERY_PROJECT.fullmatch(word)]
    if len(namesakes) > 1 or len(distinctive) < 2:
        namesakes = [url for url in namesakes if _is_near(lost, url, names.directories)]

    def likeness(url: str) -> tuple[int, ...]:
        other = _segments(url)
        shared = _in_common(steps, other) + _in_common(steps[::-1], other[::-1])
        nearness = _in_common(_segments(linked_from), other)
        return shared, len(set(steps) & set(other)), -abs(len(steps) - len(other)), nearness

    best = sorted(namesakes, key=likeness, reverse=True)[:2]
    return best[0] if best and (len(best) == 1 or likeness(best[0]) > likeness(best[1])) else None


def _is_near(lost: str, url: str, directories: set[str]) -> bool:
    """Return whether up to two directories were added or removed, or a vanished one was renamed."""
    if origin_of(url) != origin_of(lost):
        return False
    shorter, longer = sorted(
        (_segments(without_index_page(each))[1:-1] for each in (lost, url)), key=len
    )
    if len(shorter) == len(longer):
        return sum(map(ne, shorter, longer)) <= (0 if directory_of(lost) in directories else 1)
    rest = iter(longer)
    return len(longer) - len(shorter) <= 2 and all(step in rest for step in shorter)


def _by_anchor(lost: str, links: list[Mention], targets: dict[str, Counter[str]]) -> str | None:
    """Return where working links with the same text lead. One word is too little to go on."""
    guesses = set()
    for link in links:
        if votes := targets.get(link.anchor.lower()):
            [(url, count)] = votes.most_common(1)
            needed = 2 if origin_of(url) == origin_of(lost) else 3
            if count >= _AGREEMENT * votes.total() and len(_words(link.anchor)) >= needed:
                guesses.add(url)
    return guesses.pop() if len(guesses) == 1 else None


def _in_common(one: list[str], other: list[str]) -> int:
    return sum(takewhile(bool, map(eq, one, other)))


def _words(text: str) -> list[str]:
    return [word for word in _WORD.findall(text.lower()) if not _SAYS_NOTHING.fullmatch(word)]


def _segments(url: str) -> list[str]:
    return url.lower().partition("?")[0].rstrip("/").split("/")[2:]


def _file_name(url: str) -> str:
    """Return the path's last segment and the query. An index page has its directory's name."""
    path, mark, query = url.partition("?")
    path = without_index_page(path[path.index("/", 8) :])
    return _EXTENSION.sub("", unquote(path.rpartition("/")[2])) + mark + query
