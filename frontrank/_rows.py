"""Typed rows as plain JSON values."""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

from frontrank._text import timestamp

_SCALARS = (str, int, float, type(None))


def plain(value: Any) -> Any:
    """Dataclasses become dicts. A field named `at` or `…_at` is Unix time, and becomes RFC 3339."""
    if isinstance(value, _SCALARS):
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    kind: Any = type(value)
    if isinstance(value, dict):
        made = dict(value)
    elif (names := _field_names(kind)) is not None:
        made = {name: getattr(value, name) for name in names}
    else:
        return value
    for name, item in made.items():  # Most need no change, and a call for each would be dear.
        if not isinstance(item, _SCALARS):
            made[name] = plain(item)
        elif isinstance(item, float) and _is_time(name):
            made[name] = timestamp(item)
    return made


def _is_time(name: object) -> bool:
    return isinstance(name, str) and (name == "at" or name.endswith("_at"))


@cache
def _field_names(kind: Any) -> list[str] | None:
    return [field.name for field in fields(kind)] if is_dataclass(kind) else None
