"""A crawl remembers its seeds and scope, so that a bare `frontrank crawl` goes on with it.

What was given on command lines adds up over the runs. What came from the config file is replaced
whenever the file is read again, so that removing a line there has its effect.
"""

from typing import NamedTuple

from frontrank.config.settings import Settings
from frontrank.crawler.urls import url_as_typed
from frontrank.storage.database import Database
from frontrank.storage.meta import Meta, get_meta, set_meta

_Lists = dict[str, list[str]]
_KEYS = ("seeds", "allow", "exclude")


class Given(NamedTuple):
    """What one command line said."""

    seeds: tuple[str, ...] = ()
    allow: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    has_config_file: bool = False
    reset: bool = False  # Forget what earlier command lines said.


class Scoped(NamedTuple):
    settings: Settings  # With the whole scope in `crawl`.
    memory: dict[str, _Lists]


def seeds_in(settings: Settings) -> list[str]:
    typed = list(settings.crawl.seeds)
    if settings.crawl.seeds_file:
        from frontrank.formats.lists import read_urls

        typed += read_urls(settings.crawl.seeds_file)
    return list(map(url_as_typed, typed))


async def with_remembered_scope(db: Database, settings: Settings, given: Given) -> Scoped:
    before: dict[str, _Lists] = await get_meta(db, Meta.SCOPE, {"flags": {}, "file": {}})
    in_file = dict(
        zip(_KEYS, (seeds_in(settings), settings.crawl.allow, settings.crawl.exclude), strict=True)
    )
    memory: dict[str, _Lists] = {"flags": {}, "file": {}}
    for key in _KEYS:
        earlier = [] if given.reset else before["flags"].get(key, [])
        memory["flags"][key] = _united(earlier, list(getattr(given, key)))
        # A file without seeds is most likely about other things, and should not empty the crawl.
        is_replaced = in_file[key] or given.reset or (given.has_config_file and key != "seeds")
        memory["file"][key] = in_file[key] if is_replaced else before["file"].get(key, [])
    whole = {key: _united(memory["file"][key], memory["flags"][key]) for key in _KEYS}
    crawl = settings.crawl.model_copy(update=whole | {"seeds_file": None})
    return Scoped(settings.model_copy(update={"crawl": crawl}), memory)


async def save_scope(db: Database, scoped: Scoped) -> None:
    await set_meta(db, Meta.SCOPE, scoped.memory)


def _united(first: list[str], second: list[str]) -> list[str]:
    return list(dict.fromkeys(first + second))
