"""A crawl remembers its seeds and scope, so that a bare `frontrank crawl` goes on with it.

What was given on command lines adds up over the runs. What came from the config file is replaced
whenever the file is read again, so that removing a line there has its effect.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from frontrank.common.errors import UsageError
from frontrank.config.settings import Settings
from frontrank.crawler.urls import meanings_of, url_as_typed
from frontrank.storage.database import Database
from frontrank.storage.meta import Meta, get_meta, set_meta
from frontrank.storage.records import Dropped
from frontrank.storage.urls import rows_by_url

_Memory = dict[str, dict[str, list[str]]]  # The lists by their source, and then by their key.
_KINDS = {"seeds": "seed", "allow": "allow", "exclude": "exclude"}  # By key, as `rules` lists them.
_SOURCES = {"file": "config file", "flags": "command line"}


class Given(NamedTuple):
    """What one command line said."""

    seeds: tuple[str, ...] = ()
    allow: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    has_config_file: bool = False
    reset: bool = False  # Forget what earlier command lines said.


class Scoped(NamedTuple):
    settings: Settings  # With the whole scope in `crawl`.
    memory: _Memory


@dataclass(frozen=True)
class ScopeEntry:
    kind: str  # "seed", "allow" or "exclude".
    value: str
    source: str


def seeds_in(settings: Settings) -> list[str]:
    typed = list(settings.crawl.seeds)
    if settings.crawl.seeds_file:
        from frontrank.formats.lists import read_urls

        typed += read_urls(settings.crawl.seeds_file)
    return list(map(url_as_typed, typed))


async def with_remembered_scope(db: Database, settings: Settings, given: Given) -> Scoped:
    before = await _remembered(db)
    crawl = settings.crawl
    in_file = {"seeds": seeds_in(settings), "allow": crawl.allow, "exclude": crawl.exclude}
    memory: _Memory = {"flags": {}, "file": {}}
    for key in _KINDS:
        earlier = [] if given.reset else before["flags"].get(key, [])
        memory["flags"][key] = _united(earlier, list(getattr(given, key)))
        # A file without seeds is most likely about other things, and should not empty the crawl.
        is_replaced = in_file[key] or given.reset or (given.has_config_file and key != "seeds")
        memory["file"][key] = in_file[key] if is_replaced else before["file"].get(key, [])
    whole = {key: _united(memory["file"][key], memory["flags"][key]) for key in _KINDS}
    crawl = crawl.model_copy(update=whole | {"seeds_file": None})
    return Scoped(settings.model_copy(update={"crawl": crawl}), memory)


async def _remembered(db: Database) -> _Memory:
    return dict(await get_meta(db, Meta.SCOPE, {"flags": {}, "file": {}}))


async def save_scope(db: Database, scoped: Scoped) -> None:
    await set_meta(db, Meta.SCOPE, scoped.memory)


async def scope_entries(db: Database) -> list[ScopeEntry]:
    """Return the remembered seeds, hosts and exclusions, but for seeds that were forgotten."""
    memory = await _remembered(db)
    entries = [
        ScopeEntry(kind, value, source)
        for key, kind in _KINDS.items()
        for place, source in _SOURCES.items()
        for value in memory[place].get(key, [])
    ]
    seeds = await rows_by_url(db, [entry.value for entry in entries if entry.kind == "seed"])
    forgotten = {url for url, row in seeds.items() if row.dropped == Dropped.FORGOTTEN}
    return [entry for entry in entries if entry.value not in forgotten]


async def remove_from_scope(
    db: Database, settings: Settings, given: Given, values: Iterable[str]
) -> None:
    """Take seeds, hosts or exclusions out of what is remembered. If one is refused, none goes."""
    memory = await _remembered(db)
    in_file = [*seeds_in(settings), *settings.crawl.allow, *settings.crawl.exclude]
    lists = [each for place in memory.values() for each in place.values()]
    for typed in dict.fromkeys(values):
        known = {value for each in lists for value in each}
        meanings = [typed.strip()]
        if meanings[0] not in known:
            with suppress(UsageError):
                meanings = meanings_of(typed)
        value = next((meaning for meaning in meanings if meaning in known), None)
        if value is None:
            raise UsageError(
                "--remove was given something that the crawl does not remember. "
                "`frontrank rules --scope` lists its seeds, hosts and exclusions."
            )
        if value in in_file:
            raise UsageError(f"{value} comes from the config file. Delete it there.")
        for each in lists:
            each[:] = [other for other in each if other != value]
    has_seeds = any(place.get("seeds") for place in memory.values())
    if not (has_seeds or given.seeds or seeds_in(settings)):
        raise UsageError("that would remove the last seed. Give a URL to take its place.")
    await set_meta(db, Meta.SCOPE, memory)


def _united(first: list[str], second: list[str]) -> list[str]:
    return list(dict.fromkeys(first + second))
