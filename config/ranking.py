"""The `[rank]` table, which sets the published rank, and the `[rankings.NAME]` tables."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from frontrank.common.errors import ConfigError
from frontrank.config.patterns import UrlPattern
from frontrank.config.section import Section

DEFAULT = "default"
CONTENT = "content"
USAGE = "usage"

Method = Literal["pagerank", "hits", "stable-hits", "salsa", "spam-mass", "indegree"]
Teleport = Literal["crawled", "balanced", "roots", "seeds"]
Dangling = Literal["frontier", "uniform", "prune"]
Penalty = Literal["push-back", "jump", "self-loop", "bhits", "none"]
Loop = Literal["teleport", "lazy", "links"]
Level = Literal["page", "host", "dir", "domain"]
GroupWeight = Literal["links", "targets"]
Links = Literal["plain", "cross-host", "host-rank", "back-distance", "content", "usage"]
Damping = Literal["exponential", "linear", "total", "hyper", "custom", "measured"]


def _with_one_message(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError('should be a number above 0 and at most 1, or "auto"') from None


Alpha = Annotated[
    Annotated[float, Field(gt=0, le=1)] | Literal["auto"], WrapValidator(_with_one_message)
]


class RankOptions(Section):
    """One way to rank. Each option is also a flag of `frontrank rank`."""

    method: Method = Field(
        "pagerank", description="pagerank, hits, stable-hits, salsa, spam-mass or indegree."
    )
    alpha: Alpha = Field(
        0.85, description='The chance of following a link, or "auto" to suit the graph\'s size.'
    )
    teleport: Teleport = Field(
        "crawled", description="Where a jump lands: crawled, balanced, roots or seeds."
    )
    seeds: list[UrlPattern] = Field(
        [], description='URLs or URL patterns to jump to. Giving any implies teleport = "seeds".'
    )
    seeds_file: Path | None = Field(
        None, description="A file of URLs to jump to, each with a weight if you wish."
    )
    dangling: Dangling = Field(
        "frontier", description="How URLs without links are treated: frontier, uniform or prune."
    )
    penalty: Penalty | None = Field(
        None,
        description="How dead links lower a page: push-back, jump, self-loop, bhits or none. "
        "Unless set, push-back wherever a penalty has a meaning.",
    )
    loop: Loop = Field(
        "teleport", description="The form of the self-loop penalty: teleport, lazy or links."
    )
    gamma: float = Field(
        0.1, ge=0, lt=1, description="The self-loop penalty's chance of staying on a sound page."
    )
    level: Level = Field("page", description="What is ranked: page, host, dir or domain.")
    group_weight: GroupWeight = Field(
        "links", description="What a link between groups weighs: page links, or distinct targets."
    )
    links: Links = Field(
        "plain",
        description="How links are valued: plain, cross-host, host-rank, back-distance, content, "
        "or usage, which also jumps to where people enter.",
    )
    adaptive_jump: bool = Field(
        False, description="Jump less often from pages whose links have high values."
    )
    damping: Damping = Field(
        "exponential",
        description="How a path's weight falls with its length: exponential, linear, total, hyper, "
        "custom, or measured from the crawl's texts.",
    )
    length: int | None = Field(
        None,
        ge=1,
        le=100_000,
        description="Linear damping's L. Unless set, the L that best matches alpha.",
    )
    exponent: float | None = Field(
        None, gt=1, description="Hyper damping's exponent. Unless set, 2, or the match for alpha."
    )
    weights: list[Annotated[float, Field(ge=0)]] = Field(
        [], description="Custom damping's weights, for paths of 0, 1, 2, ... links."
    )
    tolerance: float | None = Field(
        None,
        ge=1e-13,
        lt=1,
        description="The L1 error to stop at. Unless set, 1e-8; total and hyper damping then "
        "settle for 1e-4 on a large graph.",
    )
    engine: Literal["local", "dask"] = Field(
        "local", description="What computes PageRank: local, or dask for links beyond one machine."
    )
    scheduler: str | None = Field(
        None, description="The Dask scheduler's address. Unless set, a local cluster is started."
    )


class RankSettings(RankOptions):
    """The published rank. The options added here shape the graph, so all rankings share them."""

    keep_self_links: bool = Field(False, description="Count a page's link to itself.")
    penalty_statuses: list[Annotated[int, Field(ge=100, le=599)]] = Field(
        [403, 404, 410], description="The HTTP statuses that make a link count as dead."
    )


class NamedRanking(RankOptions):
    """A further ranking. It takes the options of `[rank]`, starting from their defaults."""

    blend: dict[str, Annotated[float, Field(gt=0)]] = Field(
        {}, description="Other rankings and their weights, to mix in place of all other options."
    )


def all_rankings(rank: RankOptions, tables: Mapping[str, NamedRanking]) -> dict[str, NamedRanking]:
    """Return every ranking by name: `default`, `content`, `usage` and the user's.

    `content` and `usage` may be redefined. A blend comes after all its parts.
    """
    for name in tables:
        if name == DEFAULT:
            raise ConfigError("rankings.default is the [rank] table. Move its options there")
        if not re.fullmatch(r"\w[\w-]*", name):
            raise ConfigError(f"{name!r} cannot name a ranking. Use letters, digits, - and _ only")
    shared = {option: getattr(rank, option) for option in RankOptions.model_fields}
    built_in = {DEFAULT: shared, CONTENT: {"links": "content"}}
    built_in[USAGE] = {"links": "usage", "penalty": "none"}
    found = {name: NamedRanking.model_validate(table) for name, table in built_in.items()}
    found.update(tables)
    ordered: dict[str, NamedRanking] = {}

    def add(name: str, path: tuple[str, ...]) -> None:
        if name in path:
            circle = " -> ".join([*path, name])
            raise ConfigError(f"rankings blend each other in a circle ({circle}). Remove one part")
        if name not in found:
            raise ConfigError(
                f"rankings.{path[-1]}.blend names {name!r}, which is no ranking. "
                f"Choose from {', '.join(found)}"
            )
        if name not in ordered:
            for part in found[name].blend:
                add(part, (*path, name))
            ordered[name] = found[name]

    for name in found:
        add(name, ())
    return ordered


def named(name: str, rankings: Mapping[str, NamedRanking]) -> NamedRanking:
    if name not in rankings:
        raise ConfigError(f"no ranking is called {name!r}. Choose from {', '.join(rankings)}")
    return rankings[name]
