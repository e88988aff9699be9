"""A crawl as arrays by URL id, with its links as written, and the changes to try on it."""

import re
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frontrank.common.errors import UsageError
from frontrank.config.patterns import compile_pattern
from frontrank.config.ranking import RankSettings
from frontrank.crawler.urls import origin_of
from frontrank.features.linkrot.whatif.moves import Move, Rule
from frontrank.features.linkrot.whatif.sql import every_url
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.ranker.graph.aliases import DROPPED, Aliases
from frontrank.ranker.graph.compact import Ids, Mask, offsets
from frontrank.ranker.graph.rows import spans
from frontrank.ranker.rankings.labelled import LabelledGraph, labelled
from frontrank.storage.database import Database
from frontrank.storage.records import HELD_BACK, WITH_LINKS, WORKING, Entry, State
from frontrank.storage.urls import url_count

_NODE = np.dtype(
    [
        ("was", np.int32),  # Its id before any move.
        ("next", np.int32),  # What it redirects to or is a duplicate of; itself; or DROPPED.
        ("canonical", np.int32),  # Itself, if it names none.
        ("body_hash", np.int64),
        ("entry", np.uint8),
        ("works", np.bool_),
        ("broken", np.bool_),
        ("ours", np.bool_),  # In scope.
        ("requested", np.bool_),  # A crawl would see that it is gone.
        ("gone", np.bool_),  # By a change.
    ]
)


@dataclass(eq=False)
class Model:
    urls: list[str]
    nodes: NDArray[np.void]
    sources: Ids
    targets: Ids
    rules: list[Rule] = field(default_factory=list)
    moved: dict[int, int] = field(default_factory=dict)  # New ids by old ones.

    @classmethod
    async def load(cls, db: Database, rank: RankSettings) -> Self:
        size = await url_count(db)
        urls, nodes, links = [""] * size, np.zeros(size, _NODE), dict[int, bytes]()
        nodes["next"], nodes["was"], nodes["canonical"] = DROPPED, range(size), range(size)
        async for rows in every_url(db):
            for id, url, state, status, dropped, entry, target, canonical, body, packed in rows:
                if dropped:
                    continue
                urls[id] = url
                nodes[id] = (
                    id,
                    id if target is None else target,
                    id if canonical is None or state not in WORKING else canonical,
                    body or 0,
                    entry,
                    state in WORKING,
                    is_penalty_page(state, status, rank),
                    state != State.EXTERNAL,
                    state not in HELD_BACK,
                    False,
                )
                if packed and (state in WITH_LINKS or state == State.DUPLICATE):
                    links[id] = packed
        lengths = [len(packed) // 4 for packed in links.values()]
        sources = np.repeat(np.array(list(links), np.int32), np.array(lengths, np.int64))
        return cls(urls, nodes, sources, np.frombuffer(b"".join(links.values()), "<i4"))

    def copy(self) -> Self:
        return replace(self, urls=list(self.urls), nodes=deepcopy(self.nodes), rules=[], moved={})

    @property
    def ids(self) -> Ids:
        return np.arange(len(self.urls), dtype=np.int32)

    def ends(self) -> Ids:
        """What each URL stands for in the end."""
        aliases = Aliases()
        aliases.grow(len(self.urls))
        aliases.point(self.ids, self.nodes["next"])
        aliases.resolve()
        return aliases.resolved

    def reached(self) -> Mask:
        """What a crawl would find from its seeds, sitemaps and added URLs."""
        linked = self.targets[np.argsort(self.sources, kind="stable")]
        lengths = np.bincount(self.sources, minlength=len(self.urls))
        starts, reached = offsets(lengths), self.nodes["entry"] > 0
        pages = np.flatnonzero(reached)
        while len(pages):
            onward = self.nodes["next"][pages], self.nodes["canonical"][pages]
            found = np.concatenate([linked[spans(starts[pages], lengths[pages])], *onward])
            pages = np.unique(found[(found != DROPPED) & ~reached[found]])
            reached[pages] = True
        return np.asarray(reached)

    def graph(self, rank: RankSettings, without: Mask | None = None) -> LabelledGraph:
        ends = self.ends()
        if without is not None:
            ends[without] = DROPPED
        present, targets = ends == self.ids, ends[self.targets]
        counted = present[self.sources] & (targets != DROPPED)
        web = labelled(
            self.urls,
            self.sources[counted],
            targets[counted],
            dead=np.flatnonzero(self.nodes["broken"] & present).tolist(),
            keep_self_links=rank.keep_self_links,
        )
        seeds = np.flatnonzero(self.nodes["entry"] & np.uint8(Entry.SEED)).tolist()
        return replace(web, present=present, seeds=seeds, alias=ends)

    def delete(self, pattern: str) -> None:
        self._remove(self._fitting(pattern))

    def mend(self, pattern: str) -> None:
        ends = self.ends()[self.targets]
        is_dead = (ends != DROPPED) & self.nodes["broken"][ends]
        self._keep_links(~(is_dead & np.isin(self.sources, self._fitting(pattern))))

    def move(self, move: Move, *, redirects: bool) -> None:
        """Links among the pages that move go along with them, and so do seeds and sitemaps."""
        addresses = self._new_addresses(move)
        old, new = np.array(list(addresses), np.int32), self._ids_for(list(addresses.values()))
        place = self.ids
        place[old] = new
        moving = self.nodes[old]
        moving["next"], moving["canonical"] = place[moving["next"]], place[moving["canonical"]]
        self._keep_links(~np.isin(self.sources, new))  # A page at a new address is replaced.
        self.targets = np.where(np.isin(self.sources, old), place[self.targets], self.targets)
        self.sources, self.nodes[new] = place[self.sources], moving
        self.moved |= zip(old.tolist(), new.tolist(), strict=True)
        self.nodes["entry"][old] = 0
        if redirects:
            self.nodes["next"][old], self.nodes["canonical"][old] = new, old
            self.nodes["works"][old] = False
        else:
            self._remove(old)

    def _new_addresses(self, move: Move) -> dict[int, str]:
        rules: dict[str, Rule | None] = {}
        addresses, used = dict[int, str](), dict[Rule, None]()
        for id in np.flatnonzero(self.nodes["ours"] & ~self.nodes["broken"]).tolist():
            url = self.urls[id]
            if (origin := origin_of(url)) not in rules:
                rules[origin] = move.rule_for(origin)
            rule = rules[origin]
            if rule and (rest := re.fullmatch(rule.pattern, url[len(origin) :])):
                addresses[id], used[rule] = rule.to + rest[1] + rest[2], None
        if not addresses:
            place = move.old.host + move.old.path
            raise UsageError(f"the crawl has no page to move at {place}. `top` lists its pages.")
        if clash := {self.urls[id] for id in addresses}.intersection(addresses.values()):
            raise UsageError(f"{min(clash)} would both move and be moved to. Move less at once.")
        self.rules += used
        return addresses

    def _ids_for(self, urls: Sequence[str]) -> Ids:
        known = {url: id for id, url in enumerate(self.urls)}
        unknown = [url for url in dict.fromkeys(urls) if url not in known]
        known |= {url: id for id, url in enumerate(unknown, len(self.urls))}
        self.urls += unknown
        self.nodes = np.concatenate([self.nodes, np.zeros(len(unknown), _NODE)])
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
        self._keep_links(~np.isin(self.sources, ids))
        # Duplicates of what is gone stand for themselves, or for the shortest with their bytes.
        firsts: dict[int, int] = {}
        freed = np.flatnonzero(nodes["works"] & np.isin(nodes["next"], ids)).tolist()
        for id in sorted(freed, key=lambda id: (len(self.urls[id]), self.urls[id])):
            nodes["next"][id] = firsts.setdefault(int(nodes["body_hash"][id]), id)

    def _keep_links(self, kept: Mask) -> None:
        self.sources, self.targets = self.sources[kept], self.targets[kept]
