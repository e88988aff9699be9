"""A crawl as arrays in memory, with its links as written, and the changes to try on it."""

import re
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frontrank.common.errors import UsageError
from frontrank.config.patterns import compile_pattern
from frontrank.config.ranking import all_rankings
from frontrank.config.settings import Settings
from frontrank.crawler.urls import origin_of
from frontrank.features.linkrot.survey import scan
from frontrank.features.linkrot.whatif.change import PageMove, RedirectRule, SiteChange, moved_link
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.ranker.graph.compact import Floats, Graph, Ids, Mask
from frontrank.ranker.graph.live import DROPPED, resolve_aliases
from frontrank.ranker.methods.structure import reached_from
from frontrank.ranker.rankings.labelled import ContentLinks, labelled
from frontrank.ranker.rankings.scores import publishable
from frontrank.storage.database import Database
from frontrank.storage.records import HELD_BACK, WITH_LINKS, WORKING, Entry, HrefForm, State
from frontrank.storage.urls import url_count
from frontrank.storage.usage import Usage, read_usage, without_assets

_NODES = """
    SELECT urls.id, url, state, http_status, canonical_id,
        coalesce(target_id, urls.id), coalesce(body_hash, 0), entry
    FROM urls LEFT JOIN documents ON documents.id = urls.id WHERE dropped = 0"""
_LINKS = """
    SELECT urls.id, state, targets, in_content, href_forms
    FROM urls JOIN out_links ON out_links.id = urls.id WHERE dropped = 0"""
_NODE = np.dtype(
    [
        ("was", np.int32),  # Its id before any move, or -1 if only a moved link leads to it.
        ("canonical", np.int32),  # Itself, if it names none.
        ("next", np.int32),  # What it redirects to or is a duplicate of; itself; or DROPPED.
        ("body_hash", np.int64),
        ("entry", np.uint8),
        ("works", np.bool_),
        ("broken", np.bool_),
        ("ours", np.bool_),  # In scope.
        ("requested", np.bool_),  # A crawl would see that it is gone.
        ("places_known", np.bool_),  # Its links' `in_content` is known.
        ("gone", np.bool_),  # By a change.
    ]
)
_LINK = np.dtype(
    [
        ("source", np.int32),
        ("target", np.int32),
        ("was", np.int32),  # Its target before any move.
        ("in_content", np.bool_),
        ("forms", np.uint8),  # Bits of HrefForm, or 0 if they are not known.
    ]
)


@dataclass(eq=False)
class SiteModel:
    settings: Settings
    usage: Usage
    urls: list[str]
    nodes: NDArray[Any]
    links: NDArray[Any]
    rules: list[RedirectRule] = field(default_factory=list)
    moved: dict[int, int] = field(default_factory=dict)  # New ids by old ones.
    removed_links: int = 0

    @classmethod
    async def load(cls, db: Database, settings: Settings) -> Self:
        size = await url_count(db)
        urls, nodes = [""] * size, np.zeros(size, _NODE)
        nodes["was"] = nodes["canonical"] = range(size)
        nodes["next"] = DROPPED
        async for id, url, state, status, canonical, *stored in scan(db, _NODES):
            urls[id], works = url, state in WORKING
            canonical = canonical if works and canonical is not None else id
            broken = is_penalty_page(state, status, settings.rank)
            ours, requested = state != State.EXTERNAL, state not in HELD_BACK
            nodes[id] = id, canonical, *stored, works, broken, ours, requested, False, False
        counts = np.zeros(size, np.int64)
        targets, places, forms = bytearray(), bytearray(), bytearray()
        async for id, state, packed, in_content, written in scan(db, _LINKS):
            nodes["places_known"][id] = in_content is not None
            if state in WITH_LINKS or state == State.DUPLICATE:
                counts[id] = count = len(packed) // 4
                targets += packed
                places += in_content or bytes(count)
                forms += written or bytes(count)
        links = np.zeros(counts.sum(), _LINK)
        links["source"] = np.repeat(np.arange(size), counts)
        links["target"] = links["was"] = np.frombuffer(targets, "<i4")
        links["in_content"] = np.frombuffer(places, np.uint8)
        links["forms"] = np.frombuffer(forms, np.uint8)
        return cls(settings, await without_assets(db, await read_usage(db)), urls, nodes, links)

    def changed(self, change: SiteChange) -> Self:
        """Return a copy with the change made."""
        after = replace(self, urls=list(self.urls), nodes=self.nodes.copy(), rules=[])
        for pattern in change.delete:
            after._remove(after._fitting(pattern))
        if move := change.move:
            after._move(move, redirects=change.redirects)
        for pattern in change.mend:
            is_on_page = np.isin(after.links["source"], after._fitting(pattern))
            is_removed = is_on_page & after.failing()[after.links["target"]]
            after.links = after.links[~is_removed]
            after.removed_links += int(is_removed.sum())
        return after

    @property
    def ids(self) -> Ids:
        return np.arange(len(self.urls), dtype=np.int32)

    def ends(self) -> Ids:
        """Return each URL's canonical URL, after all redirects and duplicates."""
        return resolve_aliases(self.nodes["next"])

    def failing(self) -> Mask:
        """Return the URLs that lead to one that is broken, or that a change has taken away."""
        ends = self.ends()
        return np.asarray((ends != DROPPED) & (self.nodes["broken"] | self.nodes["gone"])[ends])

    def reached(self) -> Mask:
        """Return what a crawl would find from its seeds, sitemaps and added URLs."""
        nodes, kept = self.nodes, self.nodes["next"] != DROPPED
        sources = np.concatenate([self.links["source"], self.ids[kept], self.ids])
        targets = np.concatenate([self.links["target"], nodes["next"][kept], nodes["canonical"]])
        matrix = Graph.from_edges(sources, targets, len(nodes)).matrix()
        return reached_from(matrix, nodes["entry"] != 0)

    def ranks(self, ranking: str, without: Mask | None = None) -> Floats:
        """Return the ranks, and below them the visits. One more column of 0 is for the id -1."""
        ends, nodes, rank = self.ends(), self.nodes, self.settings.rank
        if without is not None:
            ends[without] = DROPPED
        present = ends == self.ids
        links = self.links[present[self.links["source"]] & (ends[self.links["target"]] != DROPPED)]
        dead = np.flatnonzero(nodes["broken"] & present).tolist()
        sources, targets = links["source"].copy(), ends[links["target"]]
        known, in_content = self.ids[nodes["places_known"]], links["in_content"]
        web = replace(
            labelled(self.urls, sources, targets, dead=dead, keep_self_links=rank.keep_self_links),
            present=present,
            seeds=np.flatnonzero(nodes["entry"] & np.uint8(Entry.SEED)).tolist(),
            alias=ends,
            content_links=lambda: ContentLinks(known, sources[in_content], targets[in_content]),
            usage=lambda: self.usage,
        )
        ranked = publishable(web, ranking, all_rankings(rank, self.settings.rankings))
        visits = np.where(nodes["broken"], ranked.unpenalised, ranked.scores)
        return np.pad([ranked.scores, visits], ((0, 0), (0, 1)))

    def _move(self, move: PageMove, *, redirects: bool) -> None:
        """Move pages, with their seeds and sitemap entries. Their hrefs stay as they are."""
        addresses = self._new_addresses(move)
        old, new = np.array(list(addresses), np.int32), self._ids_for(list(addresses.values()))
        self.moved = dict(zip(old.tolist(), new.tolist(), strict=True))
        new_id = self.ids
        new_id[old] = new
        moving = self.nodes[old]
        moving["next"], moving["canonical"] = new_id[moving["next"]], new_id[moving["canonical"]]
        self.nodes[new] = moving
        self.nodes["entry"][old] = 0
        links = self.links[~np.isin(self.links["source"], new)]  # A page there is replaced.
        moves_along = np.isin(links["source"], old)
        self.links = np.concatenate([links[~moves_along], self._moved_links(links[moves_along])])
        if redirects:
            self.nodes["next"][old], self.nodes["canonical"][old] = new, old
            self.nodes["works"][old] = False
        else:
            self._remove(old)

    def _moved_links(self, links: NDArray[Any]) -> NDArray[Any]:
        """Return the links of moved pages, each resolved against its page's new address.

        A link whose form was not stored is taken to name its host, so no break is overlooked.
        """
        found: dict[tuple[int, str], int] = {}  # By new page and new target: the link's position.
        forms_in = cache(lambda bits: list(HrefForm(bits or HrefForm.WITH_HOST)))
        for n, (page, id, forms) in enumerate(links[["source", "target", "forms"]].tolist()):
            new_page = self.moved[page]
            for form in forms_in(forms) if self.urls[id] else ():  # A dropped URL has no text.
                url = moved_link(self.urls[id], form, self.urls[page], self.urls[new_page])
                found.setdefault((new_page, url), n)
        moved = links[list(found.values())]
        moved["source"] = [page for page, _ in found]
        moved["target"] = self._ids_for([url for _, url in found])
        return moved

    def _new_addresses(self, move: PageMove) -> dict[int, str]:
        rule_for, by_address = cache(move.rule_for), dict[str, int]()
        ids = np.flatnonzero(self.nodes["ours"] & ~self.nodes["broken"]).tolist()
        for id in sorted(ids, key=self.urls.__getitem__):  # So /a/ prevails over /a.
            url = self.urls[id]
            rule = rule_for(origin := origin_of(url))
            if rule and (rest := re.fullmatch(rule.pattern, url[len(origin) :])):
                by_address[rule.to + rest[1] + rest[2]] = id
                if rule not in self.rules:
                    self.rules.append(rule)
        if not by_address:
            place = move.old.host + move.old.path
            raise UsageError(f"the crawl has no page to move at {place}. `top` lists its pages.")
        if clash := by_address.keys() & {self.urls[id] for id in by_address.values()}:
            raise UsageError(f"{min(clash)} would both move and be moved to. Move less at once.")
        return {id: address for address, id in by_address.items()}

    def _ids_for(self, urls: list[str]) -> Ids:
        """Return the URLs' ids. One that the crawl does not know is added, as a dead URL."""
        known = {url: id for id, url in enumerate(self.urls)}
        unknown = [url for url in dict.fromkeys(urls) if url not in known]
        known |= {url: id for id, url in enumerate(unknown, len(self.urls))}
        added = np.zeros(len(unknown), _NODE)
        added["next"] = added["canonical"] = [known[url] for url in unknown]
        added["was"], added["broken"] = -1, True
        self.urls += unknown
        self.nodes = np.concatenate([self.nodes, added])
        return np.array([known[url] for url in urls], np.int32)

    def _fitting(self, pattern: str) -> Ids:
        fits = compile_pattern(pattern).search
        if ids := [id for id in np.flatnonzero(self.nodes["ours"]).tolist() if fits(self.urls[id])]:
            return np.array(ids, np.int32)
        raise UsageError(
            f"no URL of the crawl fits {pattern!r}. Write a pattern such as /howto/* or "
            "wiki.test/old/."
        )

    def _remove(self, ids: Ids) -> None:
        nodes = self.nodes
        nodes["gone"][ids], nodes["works"][ids] = True, False
        nodes["broken"][ids] |= nodes["requested"][ids]
        nodes["next"][ids] = nodes["canonical"][ids] = ids
        self.links = self.links[~np.isin(self.links["source"], ids)]
        # Of the duplicates of a page that is gone, the one with the shortest URL takes its place.
        firsts: dict[int, int] = {}
        freed = np.flatnonzero(nodes["works"] & np.isin(nodes["next"], ids)).tolist()
        for id in sorted(freed, key=lambda id: (len(self.urls[id]), self.urls[id])):
            nodes["next"][id] = firsts.setdefault(int(nodes["body_hash"][id]), id)
