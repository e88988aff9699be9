"""The config files that `frontrank init` writes: a short one, and one with every setting."""

import inspect
import json
import textwrap
from collections.abc import Iterator, Sequence
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from frontrank.config.complaints import section_in
from frontrank.config.settings import Settings

_HEADER = """\
# frontrank's settings, each at its default. Remove a "#" to change one.
# A time is a number of seconds, or text such as "15m", "2h" or "7d".
# A path starts at this file's folder.
"""


_STARTER = """\
# Remove a "#" to use a line. `frontrank init --stdout` shows every setting.
# db = "frontrank.db"

[crawl]
## Where the crawl starts. Only the seeds' hosts are requested.
# seeds = []
## More hosts to crawl, and URLs to leave alone.
# allow = ["*.example.com"]
# exclude = ["/archive/*"]
## Seconds between requests to one host.
# delay = 0.25

[content]
## Also read PDF and Office files. This needs the `documents` extra.
# documents = true

[serve]
## The daemon's budget. A nightly job uses `frontrank crawl --revisit all --max-pages N`.
# requests_per_day = 2000

## Single sign-on. Try it with `frontrank check URL`.
# [[credentials]]
# kind = "sso"
# origin = "https://login.example.com"
# username = "crawler"
# secret_file = "password"

## With an access log, what people read is ranked higher and kept fresher.
# [[usage]]
# origin = "https://wiki.example.com"
# log = "/var/log/nginx/access.log*"
"""


def template(seeds: Sequence[str] = (), db: str | None = None, *, whole: bool = True) -> str:
    """Return a config file with these values filled in, and all others commented out."""
    text = _STARTER
    if whole:
        text = "\n".join([_HEADER, *_lines(Settings, "", commented=False)]) + "\n"
    if db:
        text = text.replace('# db = "frontrank.db"', f"db = {_toml(db)}", 1)
    if seeds:
        text = text.replace("# seeds = []", f"seeds = {_toml(list(seeds))}", 1)
    return text


def _lines(model: type[BaseModel], prefix: str, *, commented: bool) -> Iterator[str]:
    """Yield a table's settings with their descriptions and defaults, and then its subtables."""
    fields = model.model_fields
    sections = {name: section_in(field.annotation) for name, field in fields.items()}
    for name, field in fields.items():
        if sections[name] is None:
            yield from _comment(f"{field.description or ''}{choices_of(field)}")
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            yield f"# {name} =" if default is None else f"# {name} = {_toml(default)}"
    for name, section in sections.items():
        if section is not None:
            path, kind = prefix + name, get_origin(fields[name].annotation)
            if kind is dict:
                heading = f"[{path}.NAME]"
            else:
                heading = f"[[{path}]]" if kind is list else f"[{path}]"
            optional = commented or kind is not None
            yield ""
            yield f"# {heading}" if optional else heading
            yield from _comment(inspect.cleandoc(section.__doc__ or "").partition("\n\n")[0])
            yield from _lines(section, f"{path}.", commented=optional)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="## ", subsequent_indent="## ")


def choices_of(field: FieldInfo) -> str:
    """Return the values that a setting allows, unless its description names them all."""
    kinds = [field.annotation, *get_args(field.annotation)]
    choices = [str(c) for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
    are_named = all(choice in (field.description or "") for choice in choices)
    return "" if are_named else f" ({', '.join(choices)})"


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, default=str, ensure_ascii=False)
