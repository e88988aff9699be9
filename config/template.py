"""The commented config file that `frontrank init` writes, drawn from the settings themselves."""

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


def template(seeds: Sequence[str] = (), db: str | None = None) -> str:
    text = "\n".join([_HEADER, *_lines(Settings, "", commented=False)]) + "\n"
    if db:
        text = text.replace('# db = "frontrank.db"', f"db = {_toml(db)}", 1)
    return text.replace("# seeds = []", f"seeds = {_toml(list(seeds))}", 1) if seeds else text


def _lines(model: type[BaseModel], prefix: str, *, commented: bool) -> Iterator[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    sections = {name: section_in(field.annotation) for name, field in fields.items()}
    for name, field in fields.items():
        if sections[name] is None:
            yield from _comment(f"{field.description or ''}{_choices(field)}")
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            yield f"# {name} =" if default is None else f"# {name} = {_toml(default)}"
    for name, section in sections.items():
        if section is not None:
            path, kind = prefix + name, get_origin(fields[name].annotation)
            heading = f"[[{path}]]" if kind is list else f"[{path}{'.NAME' * (kind is dict)}]"
            optional = commented or kind is not None
            yield ""
            yield "# " * optional + heading
            yield from _comment((inspect.getdoc(section) or "").partition("\n\n")[0])
            yield from _lines(section, f"{path}.", commented=optional)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="## ", subsequent_indent="## ")


def _choices(field: FieldInfo) -> str:
    kinds = [field.annotation, *get_args(field.annotation)]
    choices = [str(c) for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
    return f" ({', '.join(choices)})" if choices else ""


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, default=str, ensure_ascii=False)
