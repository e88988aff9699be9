"""Stored graphs that answer for a URL as its server did, so that a crawl of them needs no HTTP."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks import graphs
from frontrank.crawler.urls import origin_of
from frontrank.storage.content.documents import all_packed_links, documents_by_id
from frontrank.storage.hosts import notable_hosts
from frontrank.storage.opening import open_store
from frontrank.storage.records import Content, Entry, State, Visit
from frontrank.storage.urls import all_rows

_SMALLEST_SITE = 100  # Pages.


@dataclass(frozen=True)
class Web:
    name: str
    seeds: Sequence[str]
    origins: Sequence[str]  # The scope.
    visit: Callable[[str, float], Visit]  # Of a URL, at a time.
    robots: Mapping[str, str] = field(default_factory=dict)  # By origin.

    def identity(self, url: str) -> int | str:
        """The same for URLs that answer with the same bytes."""
        content = self.visit(url, 0).content
        return (content and content.body_hash) or url


async def stored_crawl(path: Path, names: Mapping[str, str]) -> list[Web]:
    """A finished crawl, and then each of its larger sites alone. `names` are by origin."""
    async with open_store(path) as db:
        rows = [row async for batch in all_rows(db) for row in batch]
        links = {id: packed async for batch in all_packed_links(db) for id, packed in batch}
        pages = await documents_by_id(db, range(len(rows)))
        robots = {h.origin: h.robots for h in await notable_hosts(db) if h.robots is not None}
    urls = [row.url for row in rows]
    visited = {row.url: row for row in rows if row.visited_at}

    def visit(url: str, at: float) -> Visit:
        if (row := visited.get(url)) is None:
            return Visit(url, State.SKIPPED, at, reason="the stored crawl did not fetch it")
        if row.state is State.REDIRECT and row.target_id is not None:
            return Visit(url, row.state, at, row.http_status, redirect_to=urls[row.target_id])
        if row.state not in (State.FETCHED, State.DUPLICATE):
            return Visit(url, row.state, at, row.http_status, lasting=True)
        page = pages[row.id]
        linked = [urls[id] for id in np.frombuffer(links.get(row.id, b""), "<i4").tolist()]
        canonical = None if page.canonical_id is None else urls[page.canonical_id]
        return _working(url, at, linked, body_hash=page.body_hash, canonical=canonical)

    sites: dict[str, list[str]] = {}
    for url, row in visited.items():
        if row.state is not State.EXTERNAL:
            sites.setdefault(origin_of(url), []).append(url)
    seeds = [row.url for row in rows if row.entry & Entry.SEED]
    whole = Web(path.stem, seeds, list(sites), visit, robots)
    return [whole] + [
        Web(names.get(origin, origin.partition("//")[2]), own[:1], [origin], visit, robots)
        for origin, own in sites.items()
        if len(sites) > 1 and len(own) >= _SMALLEST_SITE
    ]


def stored_graph(path: Path) -> Web:
    """A graph of links alone, on drawn hosts."""
    graph = graphs.load(path)
    origins = [f"http://host-{host}.test" for host in range(graph.hosts.max() + 1)]
    places = enumerate(zip(graph.hosts.tolist(), graph.roots.tolist(), strict=True))
    urls = [f"{origins[host]}/{'' if is_root else page}" for page, (host, is_root) in places]
    page_at = {url: page for page, url in enumerate(urls)}

    def visit(url: str, at: float) -> Visit:
        start, end = graph.indptr[page_at[url] :][:2]
        return _working(url, at, [urls[page] for page in graph.indices[start:end].tolist()])

    return Web(path.stem, [urls[min(graphs.CNR_SEED_PAGE, graph.size - 1)]], origins, visit)


def _working(
    url: str,
    at: float,
    links: list[str],
    body_hash: int | None = None,
    canonical: str | None = None,
) -> Visit:
    content = Content(links=links, anchors=[""] * len(links), body_hash=body_hash)
    content.canonical = canonical
    return Visit(url, State.FETCHED, at, 200, media_type="text/html", content=content)
